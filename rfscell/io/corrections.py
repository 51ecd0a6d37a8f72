"""The table in which a user pins or forbids links, and says that a detection is false or two cells."""

from typing import Any

import numpy as np
import pandas as pd

from rfscell.core.types import Booleans, Integers
from rfscell.io.numbers import numeric, texts
from rfscell.io.sources import open_table
from rfscell.io.table import Table, listed, quoted

_COLUMNS = ("source", "target", "action")
_ON_DETECTIONS = ("false", "two")
_ACTIONS = ("pin", "forbid", *_ON_DETECTIONS)
# The readers know a header by the three columns that they are told to look for.
_HEADER = dict(zip(("frame", "x", "y"), _COLUMNS, strict=True))


def read_corrections(source: Any) -> pd.DataFrame:
    """Read `source,target,action` from a DataFrame or a file. Detections are named by their data row.

    The actions `pin` and `forbid` are about a link. `false` and `two` are about the source alone, and
    their target is -1 or empty.

    Raises:
        InputError: The table has the wrong form, or contradicts itself.
    """
    table = open_table(source, _HEADER)
    if table.units:
        raise table.error("the row under the header names no detection. Give two row numbers and an action.")
    first, second, action = (_column(table, name) for name in _COLUMNS)
    actions = _actions(table, action)
    alone = np.isin(actions, _ON_DETECTIONS)
    corrections = pd.DataFrame(
        {"source": _rows(table, first), "target": _rows(table, second, alone), "action": actions}
    ).drop_duplicates()
    repeated, is_link = corrections.duplicated(["source", "target"]), corrections["target"] >= 0
    false = corrections["source"][corrections["action"] == "false"]
    pins_false = (corrections["action"] == "pin") & corrections[["source", "target"]].isin(set(false)).any(
        axis=1
    )
    for faulty, problem in (
        (corrections["source"] == corrections["target"], "a detection cannot follow itself"),
        (repeated & is_link, "this link is both pinned and forbidden"),
        (repeated & ~is_link, "this detection is called both false and two cells"),
        (pins_false, "this pinned link has a detection that another row calls false"),
    ):
        if faulty.any():
            raise table.error(f"{problem}. Correct or remove the row.", faulty.idxmax())
    return corrections.reset_index(drop=True)


def _column(table: Table, wanted: str) -> str:
    names = [name for name in table.data if name.strip().casefold() == wanted]
    if len(names) != 1:
        raise table.error(
            f"it needs one column called {wanted}, and has {listed(list(table.data))}. "
            f"A table of corrections has {', '.join(_COLUMNS)}."
        )
    return names[0]


def _rows(table: Table, name: str, unused: Booleans | bool = False) -> Integers:
    """The detections that a column names, and -1 where it is `unused`."""
    values = numeric(table, name)
    if (needless := unused & (values != -1) & ~np.isnan(values)).any():
        raise table.error(
            f"this action is about the source alone. Write -1 under {quoted(name)}.", needless.argmax()
        )
    wrong = np.flatnonzero(~(unused | (values >= 0) & (values < 2**53) & (values == np.floor(values))))
    if len(wrong):
        cell = texts(table.data[name])[wrong[0]]
        raise table.error(
            f"{quoted(name)} is {quoted(cell) if cell else 'empty'}. "
            "Give a detection's data row in the input, counted from 0.",
            wrong[0],
        )
    return np.where(unused, -1, values).astype(np.int64)


def _actions(table: Table, name: str) -> list[str]:
    actions = [action.casefold() for action in texts(table.data[name]).tolist()]
    for position, action in enumerate(actions):
        if action not in _ACTIONS:
            raise table.error(
                f"{quoted(name)} is {quoted(action)}. Write pin, forbid, false or two.", position
            )
    return actions
