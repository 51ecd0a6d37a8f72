"""Choose the detector that fits a movie, or say why none does."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from rfscell.core.errors import InputError
from rfscell.detect.diameter import typical_diameter
from rfscell.detect.lighting import judge_lighting
from rfscell.detect.pixels import sample_frames
from rfscell.detect.spots import detect_spots, pixel_aspect
from rfscell.detect.transmitted import detect_bodies

_SAMPLED_FRAMES = 5
_LEAST_DIAMETER = 2  # pixels
_DIAMETER_IN_SIGMAS = 3
_RIDGE_ELONGATION = 1.8  # of the median peak, where peaks lie on haloes or membranes
_MESH_ELONGATION = 1.5  # the same in a net, whose knots are round
_SEGMENT = "Segment the cells first, with Cellpose for example, and give rfscell the masks"


def detect_cells(
    images: Any,
    *,
    scale: Sequence[float] | None = None,
    diameter: float | None = None,
    kind: str | None = None,
) -> tuple[pd.DataFrame, str]:
    """Detect the cells in a movie of raw images, reading one frame at a time.

    Args:
        images: An array over t, (z,) y, x, or any sequence of frames.
        scale: The physical size of a pixel along x, y and z. Only its proportions matter.
        diameter: A typical cell's width in pixels; of a long cell, its short side. By default, estimated.
        kind: "spots" for fluorescence, or "transmitted" for phase contrast, bright field and DIC. By default
            the pixels decide, and images that fit neither are refused.

    Returns:
        A row for each detection, with `frame` and its position in pixels from 0; and a sentence that says
        what was done. The table's `attrs` hold the `diameter` used.
    """
    if kind not in (None, "spots", "transmitted"):
        raise InputError(f"The kind of raw images is 'spots' or 'transmitted', not {kind!r}.")
    dimensions = len(pixel_aspect(images, scale))
    if diameter is not None:
        _require_fitting(diameter, max(np.shape(images[0])[-2:]))
    numbers = [] if kind else sample_frames(images, _SAMPLED_FRAMES)
    sample = [judge_lighting(np.asarray(images[number])) for number in numbers]
    crowded = [number for number, lighting in zip(numbers, sample, strict=True) if lighting.is_crowded]
    is_crowded = 2 * len(crowded) > len(sample)
    if kind != "transmitted" and 2 * sum(lighting.is_transmitted for lighting in sample) <= len(sample):
        is_mesh = 2 * sum(lighting.is_mesh for lighting in sample) > len(sample)
        return _fluorescent(images, scale, diameter, is_crowded, is_mesh)
    if dimensions == 3:
        raise InputError(
            "Cells in transmitted light can be detected in 2D only. Give the plane that is in focus, or "
            "masks. If the images show fluorescence, say so with --kind spots."
        )
    if is_crowded:
        raise InputError(
            f"The cells seem to cover the field, so the detector cannot tell them apart. {_SEGMENT}. To try "
            "it all the same, give --kind transmitted (or spots, for fluorescence) and check the --preview."
        )
    table, note = _transmitted(images, diameter)
    if crowded:
        note += f" The cells cover the field in frame {crowded[0]}, where many may be missed. {_SEGMENT}."
    return table, note


def _require_fitting(diameter: object, side: int) -> None:
    if not isinstance(diameter, Real) or not _LEAST_DIAMETER <= float(diameter) <= side:
        raise InputError(
            f"The diameter is a cell's width in pixels, from {_LEAST_DIAMETER} to the image's {side}, "
            f"not {diameter!r}."
        )


def _fluorescent(
    images: Any, scale: Sequence[float] | None, diameter: float | None, is_crowded: bool, is_mesh: bool
) -> tuple[pd.DataFrame, str]:
    table = detect_spots(images, scale=scale, sigma=diameter and diameter / _DIAMETER_IN_SIGMAS)
    elongation = table["elongation"].median()
    if (is_crowded and elongation > _RIDGE_ELONGATION) or (is_mesh and elongation > _MESH_ELONGATION):
        raise InputError(
            "The bright parts of these images are lines, such as haloes or membranes, and not one spot for "
            f"each cell. {_SEGMENT}. To detect spots all the same, give --kind spots."
        )
    width = _DIAMETER_IN_SIGMAS * table.attrs["sigma"]
    note = (
        f"Detected bright spots about {width:.0f} pixels wide, with a "
        f"score over {table.attrs['threshold']:.2g}: {_count(table, images)}."
    )
    table.attrs = {"diameter": width}
    return table, note


def _transmitted(images: Any, given: float | None) -> tuple[pd.DataFrame, str]:
    diameter = given or typical_diameter(images)
    if diameter is None:
        raise InputError(
            "The images seem to show transmitted light, but no one size of cell stands out in them. Give a "
            "typical cell's width in pixels with --diameter, or --kind spots if they show fluorescence. "
            f"Do the cells overlap? {_SEGMENT}."
        )
    table = detect_bodies(images, diameter).drop(columns=["width", "region_width"])
    if table.empty:
        raise InputError(
            f"No cells about {diameter:.0f} pixels wide were found in transmitted light. Check --diameter, "
            "which is in pixels, or give --kind spots if the images show fluorescence."
        )
    table.attrs = {"diameter": diameter}
    note = f"Detected cells about {diameter:.0f} pixels wide in transmitted light: {_count(table, images)}."
    return table, note if given else f"{note} If that width is wrong, give --diameter."


def _count(table: pd.DataFrame, images: Any) -> str:
    return f"{len(table) / len(images):,.0f} in an average frame"
