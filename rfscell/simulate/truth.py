"""True lineages, drawn from a model a frame at a time and all cells at once."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from rfscell.core.errors import InputError
from rfscell.core.types import Booleans, Floats, Integers
from rfscell.model import Model
from rfscell.model.section import per_axis
from rfscell.simulate.scenarios import Scenario

MOST_ROWS = 50_000_000
_REGULATION = 5  # in a regulated population, 1% more cells die 5% more often


class _Cells(NamedTuple):
    """The cells of one frame. `source` is a cell's place in the frame before, or -1 for a newcomer."""

    state: Floats
    mitotic: Booleans
    source: Integers


def draw_truth(scenario: Scenario, frames: int, rng: Generator) -> pd.DataFrame:
    """A row for each cell in each frame."""
    model, history = scenario.model, list(islice(_evolve(scenario, rng), frames))
    ids, parents = _name_tracks(history)
    states = np.concatenate([cells.state for cells in history])
    axes = list("xyz"[: len(model.field.upper)])
    if model.measurement.function is not None:  # it may measure any part of the state
        axes += [f"velocity_{axis}" for axis in axes]
    truth = pd.DataFrame(
        {
            "frame": np.repeat(np.arange(frames), [len(cells.state) for cells in history]),
            "id": ids,
            "parent": parents,
            **dict(zip(axes, states.T, strict=False)),
            "mitotic": np.concatenate([cells.mitotic for cells in history]),
        }
    )
    return truth.sort_values(["frame", "id"], ignore_index=True)


def peaks_within(bounds: range, scenario: Scenario, frames: int, rng: Generator) -> bool:
    """Whether the truth that `draw_truth` would draw has its largest population within the bounds."""
    peak = 0
    for cells in islice(_evolve(scenario, rng), frames):
        peak = max(peak, len(cells.state))
        if peak >= bounds.stop:
            break
    return peak in bounds


def uniform_points(model: Model, count: int, rng: Generator) -> Floats:
    """Points spread evenly over the field."""
    return rng.uniform(model.field.lower, model.field.upper, (count, len(model.field.upper)))


def _evolve(scenario: Scenario, rng: Generator) -> Iterator[_Cells]:
    """The cells inside the field, frame after frame."""
    model, founders = scenario.model, scenario.founders
    if model.birth.kind == "static":
        first = _birth_places(model, rng)
    else:
        count = rng.poisson(model.birth.initial_count) if founders is None else founders
        first = uniform_points(model, count, rng)
    cells, rows = _newcomers(model, first, rng), 0
    while rows <= MOST_ROWS:
        cells = _inside(model, cells)
        yield cells
        rows += len(cells.state)
        crowding = len(cells.state) / model.birth.initial_count if scenario.regulated else 1
        cells = _next_frame(model, cells, crowding**_REGULATION, rng)
    raise InputError(f"the population outgrew {MOST_ROWS:,} rows; ask for fewer frames or cells")


def _inside(model: Model, cells: _Cells) -> _Cells:
    positions = cells.state[:, : len(model.field.upper)]
    kept = ((positions >= model.field.lower) & (positions <= model.field.upper)).all(axis=1)
    return _Cells(cells.state[kept], cells.mitotic[kept], cells.source[kept])


def _next_frame(model: Model, cells: _Cells, mortality: float, rng: Generator) -> _Cells:
    fate = model.fate
    thresholds = np.cumsum([fate.normal, fate.mitotic], axis=1)[cells.mitotic.astype(int), :2] * [
        mortality,
        1,
    ]
    descendants = (rng.random((len(thresholds), 1)) >= thresholds).sum(axis=1)
    movers, mothers = np.flatnonzero(descendants == 1), np.flatnonzero(descendants == 2)
    mitotic_next = np.where(cells.mitotic[movers], fate.stays_mitotic, fate.becomes_mitotic)
    survivors = _Cells(_move(model, cells.state[movers], rng), rng.random(len(movers)) < mitotic_next, movers)
    daughters = _Cells(
        _divide(model, cells.state[mothers], rng),
        rng.random(2 * len(mothers)) < fate.born_mitotic,
        np.repeat(mothers, 2),
    )
    newcomers = _newcomers(model, _birth_places(model, rng), rng)
    return _Cells._make(map(np.concatenate, zip(survivors, daughters, newcomers, strict=True)))


def _move(model: Model, states: Floats, rng: Generator) -> Floats:
    transitions = model.motion.transitions(states.shape[1] // 2)
    branches = rng.choice(len(transitions), len(states), p=[transition.weight for transition in transitions])
    moved = np.empty_like(states)
    for branch in np.unique(branches):
        chosen, transition = branches == branch, transitions[branch]
        if branch == 0 and model.motion.function is not None:
            means = model.motion.function(states[chosen])
        else:
            means = states[chosen] @ transition.matrix.T
        moved[chosen] = _scatter(means, transition.noise, rng)
    return moved


def _divide(model: Model, mothers: Floats, rng: Generator) -> Floats:
    """The daughters' states, sisters next to each other."""
    if not len(mothers):
        return mothers
    positions, velocities = np.hsplit(mothers, 2)
    division, dimension = model.division, positions.shape[1]
    axes = rng.choice(division.axes(dimension), len(mothers))
    if division.across_bearing:
        axes = _turn_to_bearing(axes, velocities)
    offsets = axes * per_axis(division.distance, dimension)
    places = np.stack([positions + offsets, positions - offsets], axis=1).reshape(-1, dimension)
    return _scatter(np.hstack([places, np.zeros_like(places)]), division.daughter_covariance(dimension), rng)


def _turn_to_bearing(axes: Floats, velocities: Floats) -> Floats:
    """Reflect each axis in the mirror that takes x onto the line of the velocity."""
    normals = velocities.copy()
    normals[:, 0] += np.copysign(np.linalg.norm(velocities, axis=1), velocities[:, 0])
    lengths = np.maximum(np.vecdot(normals, normals), np.finfo(float).tiny)
    return axes - 2 * normals * (np.vecdot(normals, axes) / lengths)[:, None]


def _birth_places(model: Model, rng: Generator) -> Floats:
    birth = model.birth
    if birth.kind == "static":
        sites = np.array([site.position for site in birth.sites])
        fertile = rng.random(len(sites)) < [site.probability for site in birth.sites]
        return rng.normal(sites[fertile], birth.position_sd)
    # Thin a Poisson process that is as dense everywhere as births are on the edge.
    places = uniform_points(model, rng.poisson(birth.rate * birth.edge_gain), rng)
    return places[rng.random(len(places)) * birth.edge_gain < birth.edge_factor(model.field, places)]


def _newcomers(model: Model, places: Floats, rng: Generator) -> _Cells:
    states = np.hstack([places, rng.normal(0, model.birth.velocity_sd, places.shape)])
    return _Cells(states, rng.random(len(places)) < model.fate.becomes_mitotic, np.full(len(places), -1))


def _scatter(means: Floats, covariance: Floats, rng: Generator) -> Floats:
    """Add Gaussian noise. The motion's covariances are singular, which rules out Cholesky."""
    zero = np.zeros(len(covariance))
    return means + rng.multivariate_normal(zero, covariance, len(means), method="eigh", check_valid="ignore")


def _name_tracks(history: list[_Cells]) -> tuple[Integers, Integers]:
    """Each row's id and parent. A daughter whose sister fell outside the field continues her mother."""
    names = [np.zeros((0, 2), dtype=np.int64)]
    tracks = 0
    for cells in history:
        before = np.vstack([names[-1], [0, 0]])  # newcomers point at this last row
        continues = (cells.source >= 0) & (np.bincount(cells.source + 1)[cells.source + 1] == 1)
        now = before[cells.source]
        started = np.count_nonzero(~continues)
        now[~continues] = np.column_stack([tracks + 1 + np.arange(started), now[~continues, 0]])
        tracks += int(started)
        names.append(now)
    ids, parents = np.concatenate(names).T
    return ids, parents
