"""Find bright spots, such as fluorescent nuclei, in 2D or 3D images without settings.

Each frame is filtered with a difference of Gaussians, and its peaks are scored in standard deviations
of the local noise. The filter's width follows the typical blob in a sample of the movie. The threshold
is the score at which a peak has one chance in three of being a spot.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import spatial

from rfscell.core.errors import InputError
from rfscell.core.types import Booleans, Floats, Integers
from rfscell.detect.bandpass import Band, Peaks, Spectrum, values_at
from rfscell.detect.pixels import busiest_part, sample_frames, weighted_median, without_padding

_SAMPLED_FRAMES = 6
_SAMPLED_PIXELS = 2**20  # of each sampled frame
_SIGMA_STEP = math.sqrt(2)
_SIGMAS = 0.5 * _SIGMA_STEP ** np.arange(15)
_ENOUGH_BLOBS = 60  # to know their width
_DEFAULT_SIGMA = 2.0
_THRESHOLDS = np.arange(3, 8, 0.02)
_FAINT_STEPS = 20  # the thresholds between which peaks check the model of the noise
_CERTAIN_SCORE = 5.0
_BRIGHT_SCORE = 10.0
_FALSE_ALARM_COST = 0.5  # relative to a miss: a tracker can discard a detection, but not invent one
_FALSE_ALARMS = 0.001  # for each spot found; in pure noise, for the whole sample
_FAINTEST_SHARE = 0.15  # of the typical spot's score; fainter peaks are debris or the filter's ripples
_MOST_ELONGATION = 4.0  # longer peaks lie on edges


@dataclass(frozen=True)
class _Fit:
    """A filter for spots of some sigma, and how it did on the sample."""

    sigma: float
    band: Band
    spread: float
    threshold: float
    typical_score: float


def detect_spots(
    images: Any,
    *,
    scale: Sequence[float] | None = None,
    sigma: float | None = None,
    threshold: float | None = None,
) -> pd.DataFrame:
    """Detect the bright spots in a movie, reading one frame at a time.

    Args:
        images: An array over t, (z,) y, x, or any sequence of frames. Put a single image in a list.
        scale: The physical size of a pixel along x, y and z. Only its proportions matter.
        sigma: A spot's standard deviation, in pixels along x. By default it is estimated.
        threshold: The lowest score to keep. By default it is estimated.

    Returns:
        A row for each spot: `frame`, `x`, `y` and in 3D `z` in pixels from 0; `score`, its contrast in
        standard deviations of the noise; `intensity`, its height above the background; and `elongation`,
        1 for a round spot. The table's `attrs` hold the `sigma` and `threshold` used.
    """
    aspect = pixel_aspect(images, scale)
    if sigma is not None and not 0 < sigma < math.inf:
        raise InputError(f"The spots' sigma must be a positive number of pixels, not {sigma}.")
    fit = _fit_filter(images, aspect, sigma)
    threshold = fit.threshold if threshold is None else threshold
    spots = [_spots(images[frame], aspect, fit, threshold) for frame in range(len(images))]
    table = pd.DataFrame({name: np.concatenate([part[name] for part in spots]) for name in spots[0]})
    table.insert(0, "frame", np.repeat(np.arange(len(spots)), [len(part["score"]) for part in spots]))
    table.attrs.update(sigma=fit.sigma, threshold=threshold)
    return table


def pixel_aspect(images: Any, scale: Sequence[float] | None) -> Floats:
    """A pixel's length along each array axis, relative to its length along x."""
    shape = np.shape(images[0]) if len(images) else ()
    if len(shape) not in (2, 3) or min(shape) < 2:
        raise InputError(f"Frames of shape {shape} are not images. Give a movie over t, (z,) y, x.")
    steps = np.ones(len(shape)) if scale is None else np.array(scale, float)
    if steps.shape != (len(shape),) or not np.all((steps > 0) & np.isfinite(steps)):
        raise InputError(f"The scale must be {len(shape)} positive numbers, x first, not {scale}.")
    return steps[::-1] / steps[0]


def _fit_filter(images: Any, aspect: Floats, sigma: float | None) -> _Fit:
    numbers = sample_frames(images, _SAMPLED_FRAMES)
    sample = [Spectrum(busiest_part(images[number], _SAMPLED_PIXELS)[0], aspect) for number in numbers]
    sigma = sigma or _typical_sigma(sample)
    # A sharp filter parts close neighbours, but only bright spots have the signal to spare.
    sharp = _try_filter(sample, sigma, Band(0.7 * sigma, 1.4 * sigma))
    if sharp.typical_score > _BRIGHT_SCORE:
        return sharp
    return _try_filter(sample, sigma, Band(0.8 * sigma, 8 * sigma))


def _typical_sigma(sample: list[Spectrum]) -> float:
    """The median width of the clear blobs, where the stronger count for more."""
    blobs = np.empty((0, 2))
    for frame in reversed(sample):
        if len(blobs) < _ENOUGH_BLOBS:
            blobs = np.concatenate([blobs, _blobs(frame)])
    if not len(blobs):
        return _DEFAULT_SIGMA
    sigmas, strengths = blobs.T
    weights = np.minimum(strengths, np.quantile(strengths, 0.9)) ** 2
    return weighted_median(sigmas, weights)


def _blobs(frame: Spectrum) -> Floats:
    """A row of sigma and strength for each clear maximum over both place and filter width."""
    found = []
    layers: list[Peaks] = []
    for sigma in _SIGMAS[: max(3, int(np.searchsorted(_SIGMAS, min(frame.shape[-2:]) / 5)))]:
        layers = [*layers[-2:], frame.peaks(Band(sigma / _SIGMA_STEP, sigma * _SIGMA_STEP), _CERTAIN_SCORE)]
        if len(layers) < 3:
            continue
        places = layers[1].places
        finer, strength, coarser = (values_at(layer.response, places) for layer in layers)
        is_blob = (strength > finer) & (strength >= coarser) & (strength > 0)
        # In 3D a Gaussian spot responds most to a filter a little narrower than itself.
        widths = (
            sigma * _SIGMA_STEP ** (_vertex(finer, strength, coarser) - 1) * math.sqrt(len(frame.shape) / 2)
        )
        found.append(np.column_stack([places * frame.aspect, widths, strength * frame.unit])[is_blob])
    blobs = np.concatenate(found)
    return blobs[_is_strongest_around(blobs[:, :-2], 2 * blobs[:, -2], blobs[:, -1]), -2:]


def _is_strongest_around(points: Floats, radii: Floats, strengths: Floats) -> Booleans:
    """Of two blobs, one inside the other, only the stronger: not a nucleus's texture, nor a cluster."""
    keep = np.ones(len(points), bool)
    for outer, inside in enumerate(spatial.KDTree(points).query_ball_point(points, radii)):
        if strengths[inside].max() > strengths[outer]:
            keep[outer] = False
        else:
            keep[[inner for inner in inside if inner != outer]] = False
    return keep


def _vertex(before: Floats, peak: Floats, after: Floats) -> Floats:
    """Where the parabola through three evenly spaced values is highest, relative to the middle one."""
    return np.clip((after - before) / np.maximum(2 * (2 * peak - before - after), 1e-30), -0.5, 0.5)


def _try_filter(sample: list[Spectrum], sigma: float, band: Band) -> _Fit:
    # One spread for the whole movie keeps the scores comparable as the field fills with cells.
    spread = float(np.quantile([frame.peaks(band, _CERTAIN_SCORE).spread for frame in sample], 0.3))
    scores = np.sort(np.concatenate([frame.peaks(band, _THRESHOLDS[0], spread).scores for frame in sample]))
    false = len(sample) * sample[0].expected_noise_peaks(band, _THRESHOLDS)
    threshold = _best_threshold(len(scores) - np.searchsorted(scores, _THRESHOLDS), false)
    certain = scores[scores > _CERTAIN_SCORE]
    typical = float(np.median(certain)) if len(certain) else 0.0
    return _Fit(sigma, band, spread, max(threshold, _FAINTEST_SHARE * typical), typical)


def _best_threshold(found: Integers, false: Floats) -> float:
    """The threshold with the most spots less false alarms, from the counts above each."""
    # The faintest peaks are nearly all noise. If there are fewer than expected, its tail is shorter.
    faint_found, faint_false = found[0] - found[_FAINT_STEPS], false[0] - false[_FAINT_STEPS]
    if faint_false > 100:
        false = false * np.clip(faint_found / faint_false, 0.5, 1) ** (_THRESHOLDS / _THRESHOLDS[0]) ** 2
    # Going no higher than where false alarms are rare leaves room for spots fainter than the sample's.
    highest = np.count_nonzero((false > _FALSE_ALARMS * np.maximum(found, 1))[:-1])
    net_spots = (found - (1 + _FALSE_ALARM_COST) * false)[: highest + 1]
    shows_spots = found[highest] > 0 or np.any(found > 2 * false + 5 * np.sqrt(false) + 3)
    best = net_spots.argmax() if shows_spots else highest
    return float(_THRESHOLDS[best])


def _spots(image: np.ndarray, aspect: Floats, fit: _Fit, threshold: float) -> dict[str, Floats]:
    pixels, origin = without_padding(image)
    frame = Spectrum(pixels, aspect)
    peaks = frame.peaks(fit.band, threshold, fit.spread)
    response, places = peaks.response, peaks.places
    heights = values_at(response, places)
    offsets = [
        _vertex(values_at(response, places - step), heights, values_at(response, places + step))
        for step in np.eye(response.ndim, dtype=int)
    ]
    centres = origin + np.clip(places + np.transpose(offsets), 0, np.array(response.shape) - 1)
    kept_by_centre, kept_by_surround = (
        (1 + (width / fit.sigma) ** 2) ** (-response.ndim / 2)
        for width in (fit.band.centre, fit.band.surround)
    )
    columns = dict(zip("xyz", centres.T[::-1], strict=False))
    columns["score"] = peaks.scores
    columns["intensity"] = heights * frame.unit / (kept_by_centre - kept_by_surround)
    columns["elongation"] = _elongation(response, places, frame.aspect, fit.sigma)
    is_spot = columns["elongation"] < _MOST_ELONGATION
    return {name: column[is_spot] for name, column in columns.items()}


def _elongation(response: Floats, places: Integers, aspect: Floats, sigma: float) -> Floats:
    """From the peak's curvatures over y and x. Along z the optics stretch every spot alike."""
    reach = np.maximum(np.round(sigma / 2 / aspect), 1).astype(int)
    steps, lengths = np.diag(reach)[-2:], (reach * aspect)[-2:]
    bends = np.zeros((len(places), 2, 2))
    for first, second, sign in product((0, 1), (0, 1), (-1, 1)):
        bends[:, first, second] += values_at(response, places + sign * (steps[first] - steps[second]))
        bends[:, first, second] -= values_at(response, places + sign * (steps[first] + steps[second]))
    least, most = np.maximum(np.linalg.eigvalsh(bends / np.outer(lengths, lengths)), 1e-30).T
    return np.sqrt(most / least)
