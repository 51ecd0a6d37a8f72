"""Tell fluorescence from transmitted light: fluorescent cells only add light to their background."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from rfscell.core.types import Booleans, Floats
from rfscell.detect.pixels import binned, robust_sd, trend, without_padding

_SIDE = 400  # pixels; larger frames are binned towards it
_LEAST_SIDE = 32
_LEAST_BACKGROUND = 400  # pixels; a smaller smooth patch may lie inside a cell
_STANDS_OUT = 12  # times the background's roughness
_DARK_PART = 0.2  # of an object's bright part
_DARK_OBJECTS = 0.3  # their share of all objects' contrast, above which the light is transmitted
_WHITE_ROUGHNESS = 0.15  # of white noise, relative to its finest detail
_CROWDED_NOISE, _CROWDED_RANGE = 3, 7
_MESH_HOLES, _MESH_SHARE = 8, 0.2  # the least number of holes, and their least share of the frame


class Lighting(NamedTuple):
    """What a frame looks like.

    Attributes:
        is_transmitted: Its objects have parts that are darker than the background.
        is_crowded: Even its smoothest parts are far rougher than noise, and nearly as rough as the rest.
        is_mesh: Its bright parts are one net with many holes, as stained membranes are.
    """

    is_transmitted: bool = False
    is_crowded: bool = False
    is_mesh: bool = False


def judge_lighting(frame: np.ndarray) -> Lighting:
    """Judge a frame; of a volume, its middle plane."""
    frame = without_padding(frame[len(frame) // 2] if frame.ndim == 3 else frame)[0]
    if min(frame.shape) < _LEAST_SIDE:
        return Lighting()
    pixels = binned(frame, max(1, min(frame.shape) // _SIDE))
    is_blank = ndimage.maximum_filter(pixels, 3) == ndimage.minimum_filter(pixels, 3)
    is_padding = is_blank & (pixels == pixels.min())
    smooth, level = ndimage.gaussian_filter(pixels, 1), pixels - trend(pixels)
    detail = ndimage.gaussian_filter(level, 1) - ndimage.gaussian_filter(level, 2)
    roughness = np.sqrt(ndimage.gaussian_filter(detail**2, 2))
    if is_padding.mean() > 0.5 or not roughness.any():
        return Lighting()  # a black field
    floor, peak = np.quantile(roughness[~is_padding], [0.1, 0.99])
    floor = max(floor, 1e-3 * peak)  # for images without noise
    noise = _WHITE_ROUGHNESS * robust_sd(pixels - smooth)
    level = ndimage.gaussian_filter(level, 1)
    # Steep shading makes dark parts that a smooth fit removes, and crowded cells bend that fit.
    is_transmitted = all(
        _dark_share(image, roughness <= 2 * floor, is_padding, floor) > _DARK_OBJECTS
        for image in (smooth, level)
    )
    is_crowded = bool(floor > _CROWDED_NOISE * noise and peak < _CROWDED_RANGE * floor)
    return Lighting(is_transmitted, is_crowded, _is_mesh(level))


def _is_mesh(level: Floats) -> bool:
    pieces = ndimage.label(level > np.quantile(level, [0.25, 0.9]).mean(), np.ones((3, 3)))[0]
    net = pieces == 1 + np.bincount(pieces.ravel(), minlength=2)[1:].argmax()
    holes = ndimage.binary_fill_holes(net) & ~net
    return bool(holes.mean() > _MESH_SHARE and ndimage.label(holes)[1] >= _MESH_HOLES and net.mean() < 0.5)


def _dark_share(smooth: Floats, is_quiet: Booleans, is_padding: Booleans, floor: float) -> float:
    """The share of objects with a dark part, where those of more contrast count for more."""
    patches = ndimage.label(ndimage.binary_erosion(is_quiet, border_value=1))[0]
    areas = np.bincount(patches.ravel())
    areas[0] = 0
    is_background = (areas >= np.clip(areas.max(), 1, _LEAST_BACKGROUND))[patches]
    objects, count = ndimage.label(~is_background)
    if not count or not is_background.any():
        return 0.0
    # The nearest background, not a smooth fit: a well's wall or a shadow must not darken what is beside it.
    level = ndimage.gaussian_filter(smooth * is_background, 3)
    level /= np.maximum(ndimage.gaussian_filter(is_background.astype(float), 3), 1e-6)
    nearest = ndimage.distance_transform_edt(objects, return_distances=False, return_indices=True)
    contrast = (smooth - level[tuple(nearest)]) / floor
    contrast[ndimage.maximum_filter(is_padding, 21)] = 0
    numbers = np.arange(1, count + 1)
    dark, bright = -ndimage.minimum(contrast, objects, numbers), ndimage.maximum(contrast, objects, numbers)
    weights = np.sqrt(ndimage.sum(contrast**2, objects, numbers)) * (np.maximum(dark, bright) > _STANDS_OUT)
    is_dark = dark > np.maximum(_DARK_PART * bright, _STANDS_OUT)
    return float(weights[is_dark].sum() / max(weights.sum(), 1))
