"""Cells in a dish, with a cell cycle: a truth of known biology that follows no tracker's model."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.spatial import KDTree

from rfscell.core.detections import axes_of
from rfscell.core.errors import InputError
from rfscell.core.types import Booleans, Floats, Integers
from rfscell.simulate.arguments import require_truth, require_whole, require_within
from rfscell.simulate.balls import SIZE_COLUMN, directions, newborn_size, radius_of
from rfscell.simulate.truth import MOST_ROWS

_CYCLE_SHAPE = 25  # of a gamma law, so that cycles vary by a fifth
_STIFFNESS = 0.6  # the share of two cells' overlap that one frame undoes
_SWELLING_HALF_LIFE = 1.5  # frames


class _Cells(NamedTuple):
    """The cells of one frame. `age`, `cycle` and `cling` are in frames."""

    id: Integers
    parent: Integers
    age: Floats
    cycle: Floats
    cling: Floats
    birth_size: Floats
    step: Floats
    place: Floats
    velocity: Floats

    def where(self, chosen: Booleans | Integers) -> "_Cells":
        return _Cells._make(column[chosen] for column in self)

    def size(self) -> Floats:
        """Whatever its size at birth, a cell divides at twice a newborn's."""
        final = 2 * newborn_size(self.place.shape[1])
        return self.birth_size * (final / self.birth_size) ** (self.age / self.cycle)


def grow_culture(
    *,
    cells: int = 20,
    frames: int = 60,
    side: float = 500,
    dimension: int = 2,
    cycle: float = 30,
    step: float | Sequence[float] = 2.5,
    persistence: float = 0.5,
    death: float = 0.002,
    gap: float = 8,
    cling: float = 0,
    bud: float = 0.5,
    swelling: float = 0,
    arrivals: float = 0,
    seed: int | list[int] = 0,
) -> pd.DataFrame:
    """A truth with `area` (in 3D `volume`), `step`, and `phase`, the part of its cycle that a cell has done.

    Cells are 12 to 17 pixels wide.

    Args:
        cells: The cells in the first frame, at random phases.
        frames: The movie's length.
        side: The side of the field, whose walls turn cells back.
        dimension: 2 or 3.
        cycle: The mean frames from birth to division.
        step: The standard deviation of a step along each axis; 0 for still cells. Several values are
            dealt to the cells in turn, and inherited.
        persistence: The correlation between a cell's successive steps.
        death: The probability that a cell dies in a frame.
        gap: Cells push each other away when their edges are nearer than this. At 0 they touch.
        cling: The mean frames for which sisters stay in touch and move as one.
        bud: The smaller daughter's share of her mother. Their centre of mass stays where the mother's was.
        swelling: The share of her size that a newborn seems to lack, as nuclei do. It halves in 1.5 frames.
        arrivals: The probability in each frame that a stranger enters beside a cell, as from out of focus.
        seed: The same seed gives the same culture.
    """
    require_whole(1, cells=cells, frames=frames)
    require_within(1, side=side, cycle=cycle)
    require_within(0, gap=gap, cling=cling, step=min(np.ravel(step).tolist(), default=None))
    require_within(0, 1, persistence=persistence, death=death, arrivals=arrivals)
    require_within(0, 0.9, swelling=swelling)
    require_within(0.01, 0.5, bud=bud)
    if dimension not in SIZE_COLUMN:
        raise InputError(f"'dimension' must be 2 or 3, not {dimension!r}")
    rng = np.random.default_rng(seed)
    now = _strangers(rng.uniform(0, side, (cells, dimension)), np.resize(step, cells), cycle, rng)
    tables, named, rows = [], 0, 0
    for frame in range(frames):
        is_new = now.id == 0
        now.id[is_new] = named + 1 + np.arange(is_new.sum())
        named, rows = named + is_new.sum(), rows + len(is_new)
        if rows > MOST_ROWS:
            raise InputError(f"the culture outgrew {MOST_ROWS:,} rows; ask for fewer frames or cells")
        now = now._replace(place=side - np.abs(side - (now.place + _pushes(now, gap)) % (2 * side)))
        tables.append(_table(now, frame, swelling))
        now = now._replace(age=now.age + 1).where(rng.random(len(is_new)) >= death)
        divides = now.age >= now.cycle
        parts = (
            now.where(~divides),
            _daughters(now.where(divides), bud, cycle, cling, rng),
            _neighbours(now.where(rng.random(len(divides)) < arrivals), gap, cycle, rng),
        )
        now = _moved(_Cells._make(map(np.concatenate, zip(*parts, strict=True))), persistence, rng)
    return pd.concat(tables, ignore_index=True)


def move_field(
    truth: pd.DataFrame, *, shifts: Mapping[int, Sequence[float]] | None = None, turn: float = 0
) -> pd.DataFrame:
    """The truth as seen when the whole field moves.

    Args:
        truth: Any truth.
        shifts: For a frame, the stage's jump since the frame before, along x, y and in 3D z.
        turn: Degrees in each frame, from x toward y, about the middle of the field.
    """
    require_truth(truth)
    require_within(-180, 180, turn=turn)
    axes, frame = axes_of(truth), truth["frame"].to_numpy()
    place = truth[axes].to_numpy(float, copy=True)
    offsets = place[:, :2] - (place.min(axis=0) + place.max(axis=0))[:2] / 2
    chords = (offsets @ [1, 1j]) * np.expm1(1j * np.radians(turn) * (frame - frame.min()))
    place[:, :2] += np.column_stack([chords.real, chords.imag])
    for first, shift in (shifts or {}).items():
        if np.shape(shift) != (len(axes),):
            raise InputError(f"the shift in frame {first} needs {len(axes)} numbers, not {shift!r}")
        place[frame >= first] += shift
    return truth.assign(**dict(zip(axes, place.T, strict=True)))


def _table(cells: _Cells, frame: int, swelling: float) -> pd.DataFrame:
    lacking = swelling * 0.5 ** (cells.age / _SWELLING_HALF_LIFE)
    return pd.DataFrame(
        {
            "frame": frame,
            "id": cells.id,
            "parent": cells.parent,
            **dict(zip("xyz", cells.place.T, strict=False)),
            SIZE_COLUMN[cells.place.shape[1]]: cells.size() * (1 - lacking),
            "phase": cells.age / cells.cycle,
            "step": cells.step,
        }
    )


def _cycles(mean: float, count: int, rng: Generator) -> Floats:
    return np.maximum(rng.gamma(_CYCLE_SHAPE, mean / _CYCLE_SHAPE, count).round(), 1)


def _strangers(place: Floats, step: Floats, cycle: float, rng: Generator) -> _Cells:
    """Cells with no mother and no id yet, at random phases."""
    count, dimension = place.shape
    cycles = _cycles(cycle, count, rng)
    return _Cells(
        id=np.zeros(count, np.int64),
        parent=np.zeros(count, np.int64),
        age=np.floor(rng.random(count) * cycles),
        cycle=cycles,
        cling=np.zeros(count),
        birth_size=np.full(count, newborn_size(dimension)),
        step=step.astype(float),
        place=place,
        velocity=rng.normal(0, step[:, None], place.shape),
    )


def _neighbours(hosts: _Cells, gap: float, cycle: float, rng: Generator) -> _Cells:
    """A stranger beside each of these cells."""
    count, dimension = hosts.place.shape
    distance = 2 * radius_of(hosts.size(), dimension) + gap
    place = hosts.place + distance[:, None] * directions(count, dimension, rng)
    return _strangers(place, hosts.step, cycle, rng)


def _daughters(mothers: _Cells, bud: float, cycle: float, cling: float, rng: Generator) -> _Cells:
    """Sisters that touch, with no ids yet."""
    count, dimension = mothers.place.shape
    twice, shares = np.repeat(np.arange(count), 2), np.array([1 - bud, bud])
    sizes = 2 * newborn_size(dimension) * shares
    offsets = np.tile(radius_of(sizes, dimension).sum() * np.array([-bud, 1 - bud]), count)
    return mothers.where(twice)._replace(
        id=np.zeros(2 * count, np.int64),
        parent=mothers.id[twice],
        age=np.zeros(2 * count),
        cycle=_cycles(cycle, 2 * count, rng),
        cling=np.repeat(rng.poisson(cling, count), 2).astype(float),
        birth_size=np.tile(sizes, count),
        place=mothers.place[twice] + offsets[:, None] * directions(count, dimension, rng)[twice],
    )


def _moved(cells: _Cells, persistence: float, rng: Generator) -> _Cells:
    noise = rng.normal(0, cells.step[:, None] * np.sqrt(1 - persistence**2), cells.place.shape)
    velocity = persistence * cells.velocity + noise
    clinging = np.flatnonzero(cells.age < cells.cling)
    _, elder, pair = np.unique(cells.parent[clinging], return_index=True, return_inverse=True)
    velocity[clinging] = velocity[clinging[elder[pair]]]
    return cells._replace(place=cells.place + velocity, velocity=velocity)


def _pushes(cells: _Cells, gap: float) -> Floats:
    """Cells that are too near give way, the smaller one more. Clinging sisters also pull."""
    place, size = cells.place, cells.size()
    radius = radius_of(size, place.shape[1])
    first, second = KDTree(place).query_pairs(3 * radius.max(initial=0) + gap, output_type="ndarray").T
    apart = place[first] - place[second]
    distance = np.linalg.norm(apart, axis=1)
    overlap = radius[first] + radius[second] - distance
    cling = (cells.parent[first] == cells.parent[second]) & (cells.age < cells.cling)[first]
    push = _STIFFNESS * np.where(cling, overlap, np.maximum(overlap + gap, 0))
    push = apart * (push / distance / (size[first] + size[second]))[:, None]
    total = np.zeros_like(place)
    np.add.at(total, first, push * size[second, None])
    np.add.at(total, second, -push * size[first, None])
    return total
