"""A simulated movie: a truth, and detections drawn over it."""

from dataclasses import dataclass
from itertools import count
from pathlib import Path

import pandas as pd
from numpy.random import default_rng

from rfscell.core.detections import axes_of
from rfscell.core.errors import InputError
from rfscell.core.types import Integers
from rfscell.model import Model
from rfscell.simulate.arguments import require_truth, require_whole
from rfscell.simulate.detector import draw_detections
from rfscell.simulate.scenarios import Scenario, find_scenario, resized
from rfscell.simulate.truth import MOST_ROWS, draw_truth, peaks_within

DEFAULT_FRAMES = 100  # as in the paper
_TRUTH_STREAM, _DETECTION_STREAM = range(2)


@dataclass(frozen=True, eq=False)
class Simulation:
    """Detections, with the truth and the model behind them.

    Attributes:
        truth: A row for each cell in each frame: `frame`, `id`, `parent`, `x`, `y`, in 3D `z`, `mitotic`.
        detections: `frame`, the position and any appearance columns, shuffled within each frame.
        origin: The true id behind each detection, or 0 for clutter.
        model: The complete model that the movie follows.
    """

    truth: pd.DataFrame
    detections: pd.DataFrame
    origin: Integers
    model: Model


def simulate(
    scenario: str | Path | Model, *, seed: int = 0, frames: int | None = None, cells: int | None = None
) -> Simulation:
    """Draw lineages and their detections.

    Args:
        scenario: `simulation` or `migration` (studies 1 and 2 of Nguyen et al. 2021), `steady` (a
            population of constant size), or a 2D or 3D model, its file or its preset's name.
        seed: The same seed gives the same movie.
        frames: The movie's length; 100 by default.
        cells: The cells in the first frame. The field, births and clutter grow in proportion.
    """
    frames = DEFAULT_FRAMES if frames is None else frames
    require_whole(0, seed=seed)
    require_whole(1, frames=frames)
    chosen = find_scenario(scenario)
    if cells is not None:
        require_whole(1, cells=cells)
        chosen = resized(chosen, cells)
    _require_room(chosen.model, frames)
    truth = draw_truth(chosen, frames, default_rng(_truth_seed(chosen, seed)))
    return _film(truth, chosen, range(frames), seed)


def observe(
    truth: pd.DataFrame, scenario: str | Path | Model, *, seed: int = 0, model: Model | None = None
) -> Simulation:
    """Draw new detections over a given truth, from its first frame to its last.

    Args:
        truth: `frame`, `id`, `parent`, `x`, `y` and in 3D `z`. Without a `mitotic` column, a cell is
            mitotic in the frame before it divides.
        scenario: As for `simulate`; it decides the detections' appearance and the model.
        seed: The same seed gives the same detections.
        model: Takes the place of the scenario's model, to change P_D, the clutter or the field.
    """
    require_whole(0, seed=seed)
    chosen = find_scenario(scenario)
    if model is not None:
        chosen = chosen._replace(model=model.completed())
    require_truth(truth)
    chosen.model.require_dimension(len(axes_of(truth)))
    if "mitotic" not in truth:
        truth = truth.assign(mitotic=_about_to_divide(truth))
    frames = range(int(truth["frame"].min()), int(truth["frame"].max()) + 1)
    _require_room(chosen.model, len(frames))
    return _film(truth, chosen, frames, seed)


def _film(truth: pd.DataFrame, scenario: Scenario, frames: range, seed: int) -> Simulation:
    rng = default_rng([seed, _DETECTION_STREAM])
    detections, origin = draw_detections(truth, scenario.model, scenario.looks, frames, rng)
    return Simulation(truth, detections, origin, scenario.model)


def _truth_seed(scenario: Scenario, seed: int) -> list[int]:
    """The first stream whose population has the study's size. Choosing whole truths bends no cell's rules."""
    streams = ([seed, _TRUTH_STREAM, attempt] for attempt in count())
    return next(
        stream
        for stream in streams
        if scenario.peak is None or peaks_within(scenario.peak, scenario, DEFAULT_FRAMES, default_rng(stream))
    )


def _about_to_divide(truth: pd.DataFrame) -> pd.Series:
    daughters = truth.groupby("parent")["id"].nunique()
    is_last = truth["frame"] == truth.groupby("id")["frame"].transform("max")
    return is_last & (truth["id"].map(daughters) > 1)


def _require_room(model: Model, frames: int) -> None:
    each_frame = 1 + model.birth.initial_count + model.clutter.rate
    if max(each_frame * frames, model.birth.rate * model.birth.edge_gain) > MOST_ROWS:
        raise InputError(f"the movie would exceed {MOST_ROWS:,} rows; ask for fewer frames, cells or clutter")
