"""A small experiment as a microscope would save it: the movies of the manual's walk-through."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from rfscell.simulate.culture import grow_culture
from rfscell.simulate.images import render_images

LAYOUT = {"A1": "control", "A2": "control", "A3": "control", "B1": "drug", "B2": "drug", "B3": "drug"}
CHANNELS = ("nuclei", "GFP")
PIXEL_SIZE = 1.3  # µm

_CONDITIONS = {"control": (32, 2.5), "drug": (42, 1.7)}  # the frames of a cycle, and a step in pixels
_SCATTER = 0.04  # of those between wells
_ROOM = 72  # pixels; the side of a square for each cell of the first frame
_MARGIN = 8  # pixels


def film_wells(*, frames: int = 100, cells: int = 12, seed: int = 0) -> Iterator[tuple[str, np.ndarray]]:
    """Each well of `LAYOUT` with its images over frame, channel, y and x.

    The drug slows the cells and lengthens their cycle. GFP builds up through each cycle.
    """
    for number, (well, condition) in enumerate(LAYOUT.items()):
        rng = np.random.default_rng([seed, number])
        cycle, step = _CONDITIONS[condition] * rng.normal(1, _SCATTER, 2)
        side = round(_ROOM * max(cells, 1) ** 0.5)
        truth = grow_culture(
            cells=cells, frames=frames, side=side, cycle=cycle, step=step, seed=[seed, number]
        )
        truth[["x", "y"]] += _MARGIN
        reporter = truth.assign(brightness=0.1 + truth["phase"] ** 2, mitotic=False)
        yield (
            well,
            np.stack([_film(own, side + 2 * _MARGIN, frames, rng) for own in (truth, reporter)], axis=1),
        )


def _film(truth: pd.DataFrame, side: int, frames: int, rng: np.random.Generator) -> np.ndarray:
    light: dict[str, Any] = {"sigma": 3.2, "brightness": 80, "background": 20, "bit_depth": 8}
    seed = int(rng.integers(2**31))
    return np.stack(list(render_images(truth, shape=(side, side), frames=range(frames), seed=seed, **light)))
