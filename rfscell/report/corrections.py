"""Solving again after each answer of the review, and saving the result in its store."""

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import pandas as pd

from rfscell.core.errors import InputError
from rfscell.report.questions import reported_links
from rfscell.report.store import Store, version_of
from rfscell.result import Result, open_tree, reading

Answer = dict[str, Any]
"""What the browser sends: the rows in `corrections`, with words for the list of answers; or `undo`."""

_MOST_CHANGES = 30
_MOST_RESULTS_KEPT = 20
_DETECTIONS_KEPT = 1_000_000
# One thread, so that answers are applied in their order and no two saves meet. It finishes them at exit.
_SOLVER = ThreadPoolExecutor(1, "corrections")


@dataclass
class Outcome:
    """What came of an answer.

    Attributes:
        changes: The first of the other links that were made or cut, each with `text` and a `detection`.
        count: The number of all of them.
        refusal: Why the answer could not be applied, if so.
    """

    changes: list[dict[str, Any]] = field(default_factory=list)
    count: int = 0
    refusal: str = ""


class Editor:
    """The corrections of one movie, shared by all the pages that show it.

    Attributes:
        earlier: The corrections that the store held at first.
        answers: Those given since, and not undone.
        unsaved: Why the store lags behind the answers, if it does.
    """

    def __init__(self, store: Store) -> None:
        self.earlier = store.attrs["options"].get("corrections", [])
        self.answers: list[Answer] = []
        self.unsaved = ""
        self._store, self._original = store, store.result  # loaded, and so set again, by the first answer
        room = _DETECTIONS_KEPT // max(store.rows("detections"), 1)
        self._before: deque[Result] = deque(maxlen=min(room, _MOST_RESULTS_KEPT))

    def submit(self, answer: Answer) -> Future[Outcome]:
        """Apply an answer after those that wait, while the pages stay responsive."""
        return _SOLVER.submit(self._apply, answer)

    def _apply(self, answer: Answer) -> Outcome:
        store = self._store
        try:
            with reading(store.path):
                # Saving replaces the files. `DataTree.load` would skip a column that is named like a group.
                for node in store.tree.subtree:
                    node.to_dataset(inherit=False).load()
            before = Store(store.tree, store.path)
            store.tree = (self._undo() if answer.get("undo") else self._correct(answer)).tree
        except InputError as error:
            return Outcome(refusal=str(error))
        try:
            _save(store)
            self.unsaved = ""
        except (InputError, OSError) as error:
            self.unsaved = str(error)
        return _outcome(before, store, answer.get("corrections", []))

    def _correct(self, answer: Answer) -> Result:
        current = self._store.result
        corrected = current.correct(_table(answer))  # type: ignore[attr-defined]
        self._original = self._original if self.answers else current
        self._before.append(current)
        self.answers = [*self.answers, answer]
        return corrected

    def _undo(self) -> Result:
        remaining = self.answers[:-1]
        if self._before:
            result = self._before.pop()
        else:
            result = self._original
            for answer in remaining:
                result = result.correct(_table(answer))  # type: ignore[attr-defined]
        self.answers = remaining
        return result


editor_of = cache(Editor)


def _save(store: Store) -> None:
    """Replace the store, unless something else has: that work would be lost."""
    root = store.plate or store
    if root.version != version_of(root.path):
        raise InputError(f"{store.path} was replaced or removed while it was open")
    if store.plate is None:
        store.result.save(store.path, overwrite=True)
    else:
        from rfscell.runner.replace import replace_movie  # here, because it loads the tracker

        replace_movie(store.path, store.name, store.result)
        root.tree = open_tree(root.path)
        vars(root).pop("comparison", None)
        for name, movie in root.movies.items():
            if movie is not store and not editor_of(movie).unsaved:
                movie.tree = root.movie_tree(name)
    root.version = version_of(root.path)


def _table(answer: Answer) -> pd.DataFrame:
    return pd.DataFrame(answer["corrections"], columns=["source", "target", "action"])


def _outcome(before: Store, after: Store, asked: list[list[Any]]) -> Outcome:
    """The links that changed, other than those that the answer itself pinned or forbade."""
    links = reported_links(before).merge(reported_links(after), how="outer", indicator="side")
    named = {(source, target) for source, target, _ in asked}
    changed = [
        (source, target, side == "right_only")
        for source, target, side in links[links["side"] != "both"].itertuples(index=False)
        if (source, target) not in named
    ]
    columns = ["detection", "frame", "id", *after.axes]
    old, new = (
        store.table("detections", columns).set_index("detection", drop=False) for store in (before, after)
    )

    def describe(source: int, target: int, is_new: bool) -> dict[str, Any]:
        ends = (new if is_new else old).loc[[source, target]].to_dict("records")
        first, second = (f"{_name(end)} in frame {end['frame']}" for end in ends)
        text = f"{'Linked' if is_new else 'Cut'}: {first} → {second}"
        return {"text": text, "detection": new.loc[[target]].to_dict("records")[0]}

    return Outcome([describe(*change) for change in changed[:_MOST_CHANGES]], len(changed))


def _name(detection: dict[Any, Any]) -> str:
    return f"cell {detection['id']}" if detection["id"] > 0 else f"detection {detection['detection']}"
