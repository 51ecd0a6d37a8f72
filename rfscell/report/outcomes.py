"""Corrections in words: what else an answer changed, and the answers that a store already holds."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from rfscell.report.questions import named_detections
from rfscell.report.store import Store

Answer = dict[str, Any]
"""What the browser sends: the rows in `corrections`, with a `subject` and a `verdict`; or `undo`."""

_MOST_CHANGES = 30
_OF_DETECTIONS = {"false": "It is a false detection", "two": "It holds two cells"}


@dataclass
class Outcome:
    """What came of an answer.

    Attributes:
        changes: The first few of the changes that were not asked for, each with `text` and a `detection`.
        count: The number of all of them.
        refusal: Why the answer could not be applied, if so.
    """

    changes: list[dict[str, Any]] = field(default_factory=list)
    count: int = 0
    refusal: str = ""


def outcome_of(store: Store, changes: pd.DataFrame) -> Outcome:
    """Rows of `Result.changes`, with the cells named as the store now has them."""
    shown = changes.head(_MOST_CHANGES)
    found = _detections(store, [*shown["source"], *shown["target"]])

    def describe(change: str, source: int, target: int) -> dict[str, Any]:
        if target >= 0:
            text = f"{change.capitalize()}: {_name(found[source])} → {_name(found[target])}"
        else:
            text = f"{_name(found[source]).capitalize()} is now {_role(found[source])}"
        return {"text": text, "detection": found[source]}

    rows = shown[["change", "source", "target"]].itertuples(index=False)
    return Outcome([describe(*row) for row in rows], len(changes))


def saved_answers(store: Store) -> list[Answer]:
    """An answer for each correction that the store has been through."""
    steps = [step["added"] for step in store.attrs.get("correction_history", ())]
    found = _detections(store, [end for rows in steps for row in rows for end in row[:2]])

    def answer(rows: list[list[Any]]) -> Answer:
        if not rows:
            return {"subject": None, "verdict": "Repeated an earlier answer", "corrections": []}
        telling = [row for row in rows if row[2] != "forbid"] or rows
        source, _, action = telling[0]
        own = [row for row in telling if (row[0], row[2]) == (source, action)]
        ends = " and ".join(_name(found[target]) for _, target, _ in own if target >= 0)
        verdict = _OF_DETECTIONS.get(action) or f"{'Linked' if action == 'pin' else 'Not linked'} to {ends}"
        verdict += f", and {len(telling) - len(own):,} more" * (len(telling) > len(own))
        return {"subject": found[source], "verdict": verdict, "corrections": rows}

    return list(map(answer, steps))


def _detections(store: Store, wanted: list[int]) -> dict[int, dict[Any, Any]]:
    if not wanted:
        return {}
    return {row["detection"]: row for row in named_detections(store, wanted).to_dict("records")}


def _name(found: dict[Any, Any]) -> str:
    name = f"cell {found['id']}" if found["id"] > 0 else f"detection {found['detection']}"
    return f"{name} in frame {found['frame']}"


def _role(found: dict[Any, Any]) -> str:
    if found["id"] > 0:
        return "one cell"
    if found.get("cells"):
        return f"a clump of {found['cells']} cells"
    return f"a piece of cell {found['piece_of']}" if found.get("piece_of") else "a false detection"
