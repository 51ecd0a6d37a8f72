"""From a result and a change of its verdicts to the corrected result."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rfscell.core.errors import InputError
from rfscell.correct.groups import corrected_groups
from rfscell.correct.ids import first_detections
from rfscell.correct.patch import patch_around
from rfscell.correct.samples import Samples
from rfscell.correct.solving import solve
from rfscell.correct.splice import Splice
from rfscell.correct.stored import Stored
from rfscell.correct.verdicts import Verdict, as_table, overruled, verdicts_in
from rfscell.io import read_corrections
from rfscell.metrics import evaluate
from rfscell.result import Result, read_columns, reading_from
from rfscell.smooth import Verdicts

_HISTORY = "correction_history"


def correct(result: Result, corrections: Any) -> Result:
    """The result under some more verdicts."""
    if "samples" not in result.tree.children:
        raise InputError("corrections need the smoother; track again without --no-smooth (smooth=False)")
    new, earlier = verdicts_in(read_corrections(corrections).to_numpy(object)), _standing(result)
    if not new:
        return result
    lost, known = overruled(earlier, new), set(earlier)
    added = [verdict for verdict in new if verdict not in known]
    fixed, retired = _solved(result, [*_without(earlier, lost), *added], [*new, *lost])
    step = {"added": _rows(added), "overruled": _rows(lost), "retired_ids": retired}
    fixed.tree.attrs[_HISTORY] = [*result.tree.attrs.get(_HISTORY, ()), step]
    return fixed


def undo(result: Result) -> Result:
    """The result under the verdicts that stood before its last correction."""
    if not result.tree.attrs.get(_HISTORY):
        raise InputError("there is nothing to undo: this result has not been corrected since it was tracked")
    *history, last = result.tree.attrs[_HISTORY]
    added, lost = verdicts_in(last["added"]), verdicts_in(last["overruled"])
    if added:
        undone, _ = _solved(result, [*_without(_standing(result), added), *lost], [*added, *lost])
    else:
        undone = Result(result.tree.copy())
    undone.tree.attrs[_HISTORY] = history
    return undone


def _standing(result: Result) -> list[Verdict]:
    return verdicts_in(result.tree.attrs["options"].get("corrections", ()))


def _without(verdicts: list[Verdict], others: list[Verdict]) -> list[Verdict]:
    unwanted = set(others)
    return [verdict for verdict in verdicts if verdict not in unwanted]


def _rows(verdicts: list[Verdict]) -> list[list[Any]]:
    return [list(verdict) for verdict in verdicts]


def _solved(
    result: Result, standing: list[Verdict], changed: list[Verdict]
) -> tuple[Result, list[list[int]]]:
    """Solved again around the `changed` verdicts; and the ids that went, each after its first detection."""
    with reading_from(result.tree):
        stored, samples = (
            Stored(result),
            Samples.of(result.tree.children["samples"].to_dataset(inherit=False)),
        )
    _check(stored, result, standing)
    ruling, asked = (_in_rows(stored, verdicts) for verdicts in (standing, changed))
    named = np.setdiff1d([verdict[:2] for verdict in asked], [-1])
    patch = patch_around(stored, named)
    solved = solve(stored, result.model, patch, ruling)
    gone = [pair for step in result.tree.attrs.get(_HISTORY, ()) for pair in step["retired_ids"]]
    detection, former = np.array(gone, np.int64).reshape(-1, 2)[::-1].T
    splice = Splice(stored, patch, solved, named, pd.Series(former, stored.rows(detection)))
    groups = corrected_groups(stored, samples, patch, solved, splice, ruling, asked)
    attributes = result.tree.attrs
    groups["/"].attrs = attributes | {"options": attributes["options"] | {"corrections": _rows(standing)}}
    fixed = Result(xr.DataTree.from_dict(groups))
    fixed.tree.encoding = dict(result.tree.encoding)  # the groups that did not change are read when used
    if "metrics" in attributes:
        truth = read_columns(fixed.tree, "truth")
        fixed.tree.attrs["metrics"] = evaluate(fixed.tracks, truth, attributes["metrics"]["radius"])
    retired = first_detections(patch.reported)[lambda ids: ~ids.isin(splice.ids)]
    return fixed, np.c_[stored.names[retired.index], retired].tolist()


def _in_rows(stored: Stored, verdicts: list[Verdict]) -> list[Verdict]:
    table = as_table(verdicts)
    return verdicts_in(
        zip(stored.rows(table["source"]), stored.rows(table["target"]), table["action"], strict=True)
    )


def _check(stored: Stored, result: Result, standing: list[Verdict]) -> None:
    """Refuse what a whole run would refuse, in the same words."""
    table = as_table(standing)
    rows = np.union1d(stored.rows(table[["source", "target"]]).clip(0), [0])
    movie = stored.movie(rows)
    Verdicts.of(replace(movie, table=movie.table.set_axis(stored.names[rows])), result.model, table)
