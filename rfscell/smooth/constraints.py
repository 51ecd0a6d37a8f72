"""What the user has laid down: limits, and links that are pinned or forbidden."""

from typing import Any

import numpy as np
import pandas as pd

from rfscell.core.errors import InputError
from rfscell.core.movie import Movie
from rfscell.core.types import Integers
from rfscell.model import Model

_LONGEST_GAP = 14
_MOST_EMPTY_FRAMES = 200


def rules(movie: Movie, model: Model, corrections: pd.DataFrame | None = None) -> dict[str, Any]:
    """The rules as `build_graph` takes them, and the `longest` span of any link."""
    limits, count = model.limits, len(movie.frame)
    pinned, pinned_source = np.full((count, 2), -1, np.intc), np.full(count, -1, np.intc)
    (source, target), forbidden = _corrections(movie, corrections, model)
    pinned[source, (np.diff(source, prepend=-1) == 0).astype(int)] = target
    pinned_source[target] = source
    empty_run = np.diff(np.flatnonzero(np.diff(movie.starts))).max(initial=1) - 1
    gap = (
        _LONGEST_GAP + min(2 * empty_run, _MOST_EMPTY_FRAMES)
        if limits.longest_gap is None
        else limits.longest_gap
    )
    return {
        "points": movie.steadied(model.motion.jolts),
        "largest_step": limits.largest_step or np.inf,
        "reach": gap + 1,
        "longest": int((movie.frame[target] - movie.frame[source]).max(initial=gap + 1)),
        "forbidden": np.sort(forbidden[0].astype(np.longlong) << 32 | forbidden[1]).astype(np.longlong),
        "pinned": pinned,
        "pinned_source": pinned_source,
    }


def _corrections(movie: Movie, corrections: pd.DataFrame | None, model: Model) -> tuple[Integers, Integers]:
    """The pinned and the forbidden links, each as sources over targets and sorted by source."""
    if corrections is None:
        return np.empty((2, 0), int), np.empty((2, 0), int)
    table = corrections[["source", "target", "action"]].drop_duplicates()
    ends = np.array([movie.table.index.get_indexer(table[end]) for end in ("source", "target")], int)
    pins = (table["action"] == "pin").to_numpy()
    repeats = table[pins].groupby("source").cumcount().reindex(table.index, fill_value=0).to_numpy()
    faults = [
        ((ends < 0).any(axis=0), "names a detection that the input does not have; rows count from 0"),
        (movie.frame[ends[0]] >= movie.frame[ends[1]], "does not lead to a later frame"),
        (table.duplicated(["source", "target"]).to_numpy(), "is both pinned and forbidden"),
        (pins & table.duplicated(["target", "action"]).to_numpy(), "gives its target a second pinned source"),
        (repeats > 1, "gives its source a third pinned target; a cell divides into two"),
        ((repeats > 0) & (not model.limits.divisions), "pins a division, but divisions are switched off"),
    ]
    for wrong, problem in faults:
        if wrong.any():
            source, target = table.iloc[wrong.argmax(), :2]
            raise InputError(f"corrections: the link from {source} to {target} {problem}")
    order = np.argsort(ends[0], kind="stable")
    return ends[:, order[pins[order]]], ends[:, ~pins]
