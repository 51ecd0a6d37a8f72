"""Cells in a dish, with a cell cycle: a truth of known biology that follows no tracker's model."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from rfscell.core.types import Floats

_NEWBORN_AREA = 110.0
_CYCLE_SHAPE = 25  # of a gamma law, so that cycles vary by a fifth
_ROOM = 22.0  # Cells that are nearer than this push each other away.


def grow_culture(
    *,
    cells: int = 20,
    frames: int = 60,
    side: float = 500,
    cycle: float = 30,
    step: float = 2.5,
    persistence: float = 0.5,
    death: float = 0.002,
    seed: int | list[int] = 0,
) -> pd.DataFrame:
    """A truth with the columns `area` and `phase`, the part of its cycle that a cell has gone through.

    Args:
        cells: The cells in the first frame, at random phases.
        frames: The movie's length.
        side: The side of the square field, whose walls turn cells back.
        cycle: The mean frames from birth to division.
        step: The standard deviation of a step along each axis.
        persistence: The correlation between a cell's successive steps.
        death: The probability that a cell dies in a frame.
        seed: The same seed gives the same culture.
    """
    random = np.random.default_rng(seed)

    def cycles(count: int) -> Floats:
        return np.maximum(random.gamma(_CYCLE_SHAPE, cycle / _CYCLE_SHAPE, count).round(), 1)

    ids, parents, length = np.arange(1, cells + 1), np.zeros(cells, int), cycles(cells)
    age, named = np.floor(random.random(cells) * length), cells
    place, velocity = random.uniform(0, side, (cells, 2)), random.normal(0, step, (cells, 2))
    rows = []
    for frame in range(frames):
        place = side - np.abs(side - np.abs(place + _pushes(place)))
        columns = {"frame": frame, "id": ids, "parent": parents, "x": place[:, 0], "y": place[:, 1]}
        rows.append(
            pd.DataFrame(columns | {"area": _NEWBORN_AREA * 2 ** (age / length), "phase": age / length})
        )
        alive, age = random.random(len(ids)) >= death, age + 1
        staying, mothers = np.flatnonzero(alive & (age < length)), np.flatnonzero(alive & (age >= length))
        source, born = np.r_[staying, mothers, mothers], 2 * len(mothers)
        ids, parents = (
            np.r_[ids[staying], named + 1 + np.arange(born)],
            np.r_[parents[staying], ids[mothers], ids[mothers]],
        )
        age, length, named = (
            np.r_[age[staying], np.zeros(born)],
            np.r_[length[staying], cycles(born)],
            named + born,
        )
        noise = random.normal(0, step * np.sqrt(1 - persistence**2), (len(ids), 2))
        velocity = persistence * velocity[source] + noise
        angle = random.uniform(0, np.pi, len(mothers))
        parting = _ROOM / 3 * np.column_stack([np.cos(angle), np.sin(angle)])
        place = place[source] + velocity + np.r_[np.zeros((len(staying), 2)), parting, -parting]
    return pd.concat(rows, ignore_index=True)


def _pushes(place: Floats) -> Floats:
    first, second = KDTree(place).query_pairs(_ROOM, output_type="ndarray").T
    apart = place[first] - place[second]
    push, total = (
        0.3 * apart * (_ROOM / np.linalg.norm(apart, axis=1, keepdims=True) - 1),
        np.zeros_like(place),
    )
    np.add.at(total, first, push)
    np.add.at(total, second, -push)
    return total


def detect_culture(
    truth: pd.DataFrame, *, missed: float = 0.05, false: float = 0.05, seed: int | list[int] = 0
) -> pd.DataFrame:
    """`frame`, `x`, `y` and `area` from a detector that misses and invents these shares of the cells."""
    random, table = np.random.default_rng(seed), truth[["frame", "x", "y", "area"]]
    invented = table.sample(frac=false, random_state=random)
    places = {axis: random.uniform(table[axis].min(), table[axis].max(), len(invented)) for axis in "xy"}
    table = pd.concat([table.sample(frac=1 - missed, random_state=random), invented.assign(**places)])
    table["area"] *= random.lognormal(0, 0.05, len(table))
    return table.sort_values("frame", ignore_index=True)
