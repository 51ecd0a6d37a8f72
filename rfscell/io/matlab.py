"""The `meas` and `truth` structures published with Nguyen et al. (2021)."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rfscell.core.errors import InputError
from rfscell.io.limits import check_table_size
from rfscell.io.mat5 import read_variables
from rfscell.io.table import Table, damage_reported, listed

_PER_DETECTION = {
    "Z_I": "intensity",
    "Z_normal": "likelihood_normal",
    "Z_spawn": "likelihood_mitotic",
    "Z_clutter": "likelihood_clutter",
}
# A state alternates position and velocity along each axis.
_POSITION_ROWS = {2: [0, 1], 3: [0, 1, 2], 4: [0, 2], 6: [0, 2, 4]}


def read_matlab(path: Path, *, truth: bool) -> Table:
    """Read `meas`. For `truth`, or where a file holds no measurements, read the true states."""
    with damage_reported(path.name, "a MATLAB file"):
        variables = read_variables(path)
        if not truth and (fields := _structure(variables, "meas", ["Z"])):
            table = _measurements(fields, path.name)
        elif fields := _structure(variables, "truth", ["X", "track_list"]):
            table = _true_states(fields, path.name)
        else:
            wanted = "truth with the cells X and track_list" if truth else "meas with the cells Z"
            raise InputError(
                f"{path.name}: it holds {listed(list(variables)) or 'nothing'}, and no structure {wanted}. "
                "Give the file with that structure, or save a table as CSV."
            )
    table.notes.append("Counted frames from 0, and kept the positions, whose pixels MATLAB counts from 1.")
    return table


def _structure(variables: dict[str, Any], name: str, required: list[str]) -> dict[str, list[Any]]:
    """The cell arrays, a cell for each frame, of the structure that has the required ones."""
    for structure in (variables.get(name), *variables.values()):
        if isinstance(structure, dict) and all(isinstance(structure.get(field), list) for field in required):
            return {field: cells for field, cells in structure.items() if isinstance(cells, list)}
    return {}


def _measurements(meas: dict[str, list[Any]], source: str) -> Table:
    table = _positions(meas["Z"], source, "Z")
    for field, role in _PER_DETECTION.items():
        if any(np.size(cell) for cell in meas.get(field, [])):
            table.data[role] = _per_column(table, meas[field], field)
    return table


def _true_states(truth: dict[str, list[Any]], source: str) -> Table:
    table = _positions(truth["X"], source, "X")
    table.data["id"] = _per_column(table, truth["track_list"], "track_list")
    mother_of = _mothers(truth, source)
    table.data["parent"] = [mother_of.get(cell, 0) for cell in table.data["id"]]
    return table


def _positions(cells: list[Any], source: str, field: str) -> Table:
    filled = {frame: cell for frame, cell in enumerate(cells) if np.size(cell)}
    height = len(np.atleast_1d(next(iter(filled.values()), np.empty(2))))
    allowed = _POSITION_ROWS if field == "X" else (2, 3)
    for frame, cell in filled.items():
        if np.ndim(cell) != 2 or len(cell) != height or height not in allowed:
            raise InputError(
                f"{source}, {field}{{{frame + 1}}}: not a matrix with a row for each coordinate. "
                f"Make {field} a cell array with one such matrix for each frame."
            )
    check_table_size(source, sum(cell.shape[1] for cell in filled.values()))
    positions = np.hstack([np.empty((height, 0)), *filled.values()])[_POSITION_ROWS[height]]
    frames = np.repeat(np.array(list(filled), int), [cell.shape[1] for cell in filled.values()])
    data = pd.DataFrame({"frame": frames, **dict(zip("xyz", positions, strict=False))})
    return Table(data, source, frames + 1, f"{field}, cell", frames=(0, len(cells) - 1))


def _per_column(table: Table, cells: list[Any], field: str) -> np.ndarray:
    """A field with one number for each column of the positions."""
    expected = np.bincount(table.data["frame"], minlength=len(cells))
    for frame, count in enumerate(expected):
        size = np.size(cells[frame]) if frame < len(cells) else 0
        if size != count:
            raise InputError(
                f"{table.source}, {field}{{{frame + 1}}}: {size} values for {count} positions. "
                "Give one for each."
            )
    return np.concatenate([np.ravel(cell).astype(float, casting="same_kind") for cell in cells])


def _mothers(truth: dict[str, list[Any]], source: str) -> dict[float, float]:
    """Each daughter's mother. A frame's daughters come in pairs, ordered as the mothers a frame before."""
    if not {"spawnNextTimeTrack", "newSpawn"} <= truth.keys():
        warnings.warn(
            f"{source} lacks spawnNextTimeTrack or newSpawn, so no cell has a parent.", stacklevel=2
        )
        return {}
    mother_of: dict[float, float] = {}
    pairs = zip(truth["spawnNextTimeTrack"], truth["newSpawn"][1:], strict=False)
    for cell, (mothers, daughters) in enumerate(pairs, 2):
        if daughters.size != 2 * mothers.size:
            raise InputError(
                f"{source}, newSpawn{{{cell}}}: {daughters.size} daughters for the {mothers.size} mothers in "
                "spawnNextTimeTrack. List two for each."
            )
        mother_of.update(
            zip(daughters.ravel(order="F").tolist(), mothers.ravel(order="F").repeat(2).tolist(), strict=True)
        )
    return mother_of
