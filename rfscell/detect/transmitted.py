"""Find unstained cells in phase contrast, bright field or DIC.

Whatever the optics, a cell is rougher than the glass around it. Within the rough regions, an image of the
cells' thickness tells their bodies from their haloes and from the seams between them. It is the band-passed
frame, its negative, or in DIC its integral along the shear: whichever is highest deep inside the regions.
A watershed then parts bodies at their necks.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import fft, ndimage

from rfscell.core.extras import import_extra
from rfscell.core.types import Booleans, Floats, Integers
from rfscell.detect.pixels import binned, busiest_part, sample_frames, trend, weighted_median

_SAMPLED_FRAMES = 3
_WORKING_DIAMETER = 14  # pixels; frames are binned as far as leaves a cell this wide
# Lengths, in cell diameters.
_DETAIL, _GRAIN, _SURROUND = 0.04, 0.06, 0.5  # Gaussians' standard deviations
_NECK = 0.08  # by which a neck's radius is less than those of the bodies that it joins
_LEAST_RADIUS = 0.12
_HALO = 0.25
_LEAST_REGION = 0.4  # the radius of the regions from which the optics are judged
_ROUNDED_RADIUS = 0.27

_LEAST_AREA = 0.12  # square diameters; what is smaller is debris
_LEAST_ROUGHNESS, _ROUNDED_ROUGHNESS = 0.25, 0.7  # of a typical cell's
_RELIEF = 1.5  # DIC has at least so much more slope along its shear than across it


class _Frame:
    """A frame binned and evenly lit, with its roughness at the scale of cells of some diameter."""

    def __init__(self, image: np.ndarray, diameter: float, most_pixels: float) -> None:
        image, self.origin = busiest_part(image, most_pixels)
        self.binning = max(1, min(int(diameter / _WORKING_DIAMETER), min(image.shape) // 2))
        self.diameter = diameter / self.binning
        pixels = binned(image, self.binning)
        lamp = trend(pixels)
        dimmest = np.abs(pixels).mean() / 2 or 1.0
        self.pixels = ((pixels - lamp) / np.maximum(lamp, dimmest)).astype(np.float32)
        finest = max(_DETAIL * self.diameter, 0.7)
        self.detail = self._blurred(finest) - self._blurred(2 * finest)
        self.roughness = np.sqrt(ndimage.gaussian_filter(self.detail**2, max(_GRAIN * self.diameter, 1)))

    def regions(self, least_roughness: float) -> Booleans:
        """Where it is rough, or enclosed by what is."""
        return ~_without_specks(self.roughness <= least_roughness, self.diameter**2)

    def thickness(self, shear: Floats | None) -> Floats:
        """The cells' thickness, but for a factor of either sign."""
        band = self._blurred(max(_GRAIN * self.diameter, 0.7)) - self._blurred(_SURROUND * self.diameter)
        if shear is None:
            return band
        # A damped integral, since the slope says nothing of stripes that run along the shear.
        shape = [fft.next_fast_len(length + int(2 * self.diameter), real=True) for length in band.shape]
        along = np.add.outer(shear[0] * fft.fftfreq(shape[0]), shear[1] * fft.rfftfreq(shape[1]))
        along *= 2 * np.pi * self.diameter
        integral = fft.irfft2(fft.rfft2(band, shape) * along / (1j * (along**2 + 1)), shape)
        return integral[: band.shape[0], : band.shape[1]]

    def _blurred(self, sigma: float) -> Floats:
        return ndimage.gaussian_filter(self.pixels, sigma)


@dataclass(frozen=True)
class _Optics:
    """How a movie shows its cells. A body is where `sign` times the thickness exceeds `level`."""

    glass_roughness: float
    least_roughness: float = math.inf
    cell_roughness: float = math.inf
    shear: Floats | None = None
    sign: float = 1.0
    level: float = math.inf


def detect_bodies(images: Any, diameter: float, most_pixels: float = math.inf) -> pd.DataFrame:
    """A row for each cell of about this many pixels across, in frames over y and x.

    Beside the columns for users it has `width`, of the widest disc inside the body, and `region_width`, the
    same of the rough region around it. Of frames over `most_pixels`, only the busiest part is searched.
    """
    sample = {at: _Frame(images[at], diameter, most_pixels) for at in sample_frames(images, _SAMPLED_FRAMES)}
    optics = _fit_optics(list(sample.values()))
    frames = (
        sample.pop(at) if at in sample else _Frame(images[at], diameter, most_pixels)
        for at in range(len(images))
    )
    parts = [_cells(frame, optics) for frame in frames]
    table = pd.concat(parts, ignore_index=True)
    table.insert(0, "frame", np.repeat(np.arange(len(parts)), [len(part) for part in parts]))
    return table


def _fit_optics(frames: Sequence[_Frame]) -> _Optics:
    roughness = np.concatenate([frame.roughness.ravel()[::7] for frame in frames]).astype(float)
    glass, most = np.quantile(roughness, [0.1, 0.999])
    if most <= glass:
        return _Optics(1.0)
    cell = weighted_median(roughness, (roughness.clip(glass, most) - glass) ** 2)
    least = max(_LEAST_ROUGHNESS * cell, min(2 * glass, 0.7 * cell))
    regions = [frame.regions(least) for frame in frames]
    wide = [_region_radii(at) > _LEAST_REGION * f.diameter for f, at in zip(frames, regions, strict=True)]
    regions = wide if any(region.any() for region in wide) else regions
    depths = np.concatenate([ndimage.distance_transform_edt(region)[region] for region in regions])
    depths = depths.clip(max=0.4 * frames[0].diameter)
    depths -= depths.mean()

    def candidate(shear: Floats | None) -> tuple[float, _Optics]:
        inside = np.concatenate([f.thickness(shear)[at] for f, at in zip(frames, regions, strict=True)])
        agreement = float(inside @ depths / max(inside.std(), 1e-30))
        sign = math.copysign(1, agreement)
        level = float(np.mean(np.quantile(sign * inside, [0.1, 0.9])))
        return abs(agreement), _Optics(max(glass, 1e-3 * cell), least, cell, shear, sign, level)

    slopes = np.hstack(
        [np.array(np.gradient(f.detail))[:, at] for f, at in zip(frames, regions, strict=True)]
    )
    (across, along), directions = np.linalg.eigh(slopes @ slopes.T)
    shears = [None, directions[:, 1]] if along > _RELIEF * across else [None]
    return max(map(candidate, shears), key=lambda pair: pair[0])[1]


def _cells(frame: _Frame, optics: _Optics) -> pd.DataFrame:
    regions = frame.regions(optics.least_roughness)
    labels, depth = _bodies(frame, optics, regions)
    places = np.array(np.nonzero(labels))
    cell, depth = labels[tuple(places)] - 1, depth[tuple(places)]
    areas = np.bincount(cell)

    def mean(values: Floats) -> Floats:
        return np.bincount(cell, values) / np.maximum(areas, 1)

    # The thick of a body is near its nucleus, and steadier than its protrusions.
    y, x = (mean(along * depth**2) / mean(depth**2) for along in places)
    dy, dx = (along - mean(along)[cell] for along in places)
    middle, swing = (mean(dy**2 + dx**2) + 1 / 6) / 2, np.hypot(mean(dy**2 - dx**2) / 2, mean(dy * dx))
    radii = np.zeros(len(areas))
    np.maximum.at(radii, cell, depth)
    return pd.DataFrame(
        {
            "x": frame.origin[1] + (x + 0.5) * frame.binning - 0.5,
            "y": frame.origin[0] + (y + 0.5) * frame.binning - 0.5,
            "score": mean(frame.roughness[tuple(places)]) / optics.glass_roughness,
            "area": areas * frame.binning**2,
            "elongation": np.sqrt((middle + swing) / (middle - swing)),
            "width": 2 * radii * frame.binning,
            "region_width": 2 * mean(_region_radii(regions)[tuple(places)]) * frame.binning,
        }
    )


def _bodies(frame: _Frame, optics: _Optics, regions: Booleans) -> tuple[Integers, Floats]:
    """The labelled bodies, and each pixel's distance from their outline."""
    least_area, halo = _LEAST_AREA * frame.diameter**2, _HALO * frame.diameter
    bodies = regions & (optics.sign * frame.thickness(optics.shear) > optics.level)
    depth = ndimage.distance_transform_edt(~_without_specks(~bodies, least_area))
    labels = _parted(depth, frame.diameter)
    labels[(np.bincount(labels.ravel()) <= least_area)[labels]] = 0
    # A cell that rounds up to divide may have the opposite contrast: a very rough region without a body.
    unclaimed = frame.regions(_ROUNDED_ROUGHNESS * optics.cell_roughness) & ~_widened(labels > 0, halo)
    rounded = _widened(ndimage.distance_transform_edt(unclaimed) > _ROUNDED_RADIUS * frame.diameter, halo)
    if rounded.any():
        labels[rounded] = labels.max() + ndimage.label(rounded)[0][rounded]
        depth[rounded] = ndimage.distance_transform_edt(rounded)[rounded]
    return np.cumsum(np.bincount(labels.ravel(), minlength=1) > 0)[labels] - 1, depth


def _region_radii(regions: Booleans) -> Floats:
    """At each pixel, the radius of the widest disc inside its region."""
    pieces, count = ndimage.label(regions)
    radii = np.zeros(count + 1)
    np.maximum.at(radii, pieces[regions], ndimage.distance_transform_edt(regions)[regions])
    return radii[pieces]


def _parted(depth: Floats, diameter: float) -> Integers:
    """Label the bodies, given each pixel's distance from their outline."""
    morphology = import_extra("skimage.morphology", "images")
    segmentation = import_extra("skimage.segmentation", "images")
    height = ndimage.gaussian_filter(depth, _NECK * diameter)
    is_high = (height > _LEAST_RADIUS * diameter) & (depth > 0)
    summits = is_high & (height == ndimage.maximum_filter(height, 3))
    bodies = ndimage.label(depth)[0]
    boxes = ndimage.find_objects(bodies)
    # Summits with no deep neck between them become one plateau. This is slow, so it is done body by body.
    for body in np.flatnonzero(np.bincount(bodies[summits]) > 1):
        box = boxes[body - 1]
        is_own = bodies[box] == body
        relief = height[box] * is_own
        levelled = morphology.reconstruction(relief - _NECK * diameter, relief)
        summits[box][is_own] = (morphology.local_maxima(np.pad(levelled, 1))[1:-1, 1:-1] & is_high[box])[
            is_own
        ]
    return segmentation.watershed(-height, ndimage.label(summits, np.ones((3, 3)))[0], mask=depth > 0)


def _without_specks(mask: Booleans, least_area: float) -> Booleans:
    pieces = ndimage.label(mask)[0]
    return mask & (np.bincount(pieces.ravel()) > least_area)[pieces]


def _widened(mask: Booleans, margin: float) -> Booleans:
    return ndimage.distance_transform_edt(~mask) <= margin if mask.any() else mask
