"""Band-pass filtering of a frame, with its peaks scored against the frame's own noise."""

import math
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product

import numpy as np
from scipy import fft, ndimage

from rfscell.core.types import Booleans, Floats, Integers
from rfscell.detect.pixels import finite_pixels, robust_sd, trend

_NOISE_WINDOW_PIXELS = 10_000
_PROBES = 40_000  # pixels from which a frame's statistics are taken
_MOST_HOT_SHARE = 0.003
_STANDS_OUT = 6.0  # standard deviations


@dataclass(frozen=True)
class Band:
    """A difference of two Gaussians with these standard deviations, in pixels along x."""

    centre: float
    surround: float


@dataclass(frozen=True)
class Peaks:
    """The local maxima of a filtered frame.

    Attributes:
        response: The filtered frame.
        places: A row of indices for each peak.
        scores: Each peak's height, in standard deviations of Gaussian noise.
        spread: The filtered noise, as a multiple of what white noise would give.
    """

    response: Floats
    places: Integers
    scores: Floats
    spread: float


class Spectrum:
    """A frame in the cosine basis, where a filter of any width costs the same.

    `aspect` is a pixel's length along each array axis over its length along x. Responses are in
    multiples of `unit` grey levels.
    """

    def __init__(self, frame: np.ndarray, aspect: Floats) -> None:
        pixels = finite_pixels(frame)
        pixels -= pixels.mean()
        self.shape, self.aspect = pixels.shape, aspect
        self.unit = float(np.abs(pixels).max()) or 1.0
        pixels = (pixels / self.unit).astype(np.float32)
        self._noise, is_exposed = _local_noise(pixels)
        if _remove_hot_pixels(pixels, self._noise):
            self._noise, is_exposed = _local_noise(pixels)
        exposed = np.flatnonzero(np.broadcast_to(is_exposed, self.shape))
        self._probes = exposed[:: len(exposed) // _PROBES | 1].copy()
        self._coefficients = fft.dctn(pixels - trend(pixels))

    def peaks(self, band: Band, lowest_score: float, spread: float | None = None) -> Peaks:
        """The peaks above a score. The noise's `spread` is measured unless it is given."""
        response = self._filter(band)
        heights = response / self._white_noise(band)
        heights -= np.median(heights.flat[self._probes])
        spread = spread or self._noise_spread(band, heights)
        # The Cornish-Fisher expansion undoes the long upper tail of photon counts and clipped noise.
        bend = max(self._skewness(band) / 6, 1e-6)
        lowest = spread * (lowest_score + bend * (lowest_score**2 - 1))
        places = _local_maxima(response, np.flatnonzero(heights > lowest))
        skewed = np.maximum(values_at(heights, places) / spread, 0)
        return Peaks(response, places, (np.sqrt(1 + 4 * bend * (skewed + bend)) - 1) / (2 * bend), spread)

    def expected_noise_peaks(self, band: Band, scores: Floats) -> Floats:
        """The peaks that noise alone has above each score: the expected Euler characteristic."""
        power = self._transfer(band) ** 2
        power /= max(float(power.sum()), 1e-30)
        extents = []
        for axis, length in enumerate(self.shape):
            along = np.moveaxis(power, axis, 0).reshape(length, -1).sum(axis=1)
            extents.append(math.sqrt(along @ (np.pi * np.arange(length)) ** 2 / (2 * np.pi)))
        # The frame's edges, faces and volume each add a term.
        terms = np.polynomial.hermite_e.hermeval(scores, np.poly(-np.array(extents))[1:])
        return terms * np.exp(-(scores**2) / 2) / math.sqrt(2 * np.pi)

    def _gains(self, sigma: float) -> list[Floats]:
        """A Gaussian's gain at each frequency of each axis, kept clear of slow subnormal numbers."""
        phases = [
            np.pi * np.arange(n) / n * sigma / step for n, step in zip(self.shape, self.aspect, strict=True)
        ]
        return [np.exp(-np.minimum(phase**2 / 2, 14)).astype(np.float32) for phase in phases]

    def _transfer(self, band: Band) -> Floats:
        return _outer(self._gains(band.centre)) - _outer(self._gains(band.surround))

    def _filter(self, band: Band) -> Floats:
        return fft.idctn(self._coefficients * self._transfer(band), overwrite_x=True)

    def _white_noise(self, band: Band) -> Floats:
        """The response's standard deviation at each pixel, were the frame white noise."""
        pairs = list(zip(self._gains(band.centre), self._gains(band.surround), strict=True))
        centre, both, surround = (
            math.prod(float(np.mean(pair[first] * pair[second], dtype=float)) for pair in pairs)
            for first, second in ((0, 0), (0, 1), (1, 1))
        )
        edges = []
        for length, sigma in zip(self.shape, max(band.centre, 0.01) / self.aspect, strict=True):
            # Near an edge the filter meets each pixel and its mirror image.
            depth = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
            edges.append(np.sqrt(1 + np.exp(-((depth / sigma) ** 2))).astype(np.float32))
        edges[0] *= math.sqrt(max(centre - 2 * both + surround, 1e-12))
        return _outer(edges) * self._noise

    def _probe(self, band: Band) -> Floats:
        return self._filter(band).flat[self._probes] / self._white_noise(band).flat[self._probes]

    def _noise_spread(self, band: Band, heights: Floats) -> float:
        probed = heights.flat[self._probes]
        spread = robust_sd(probed)
        # Where nothing stands out, the cells may be so crowded that they themselves are the spread.
        if np.quantile(probed, 0.999) < _STANDS_OUT * spread:
            leans_upward = np.mean(probed.clip(-3 * spread, 3 * spread)) > 0.05 * spread
            if leans_upward and self._is_noise_white:
                spread = min(spread, 1.2 * robust_sd(self._probe(Band(band.centre / 4, band.centre / 2))))
            spread = min(spread, self._most_spread)
        # In an image without noise, rounding errors must not pass for spots.
        return max(spread, 1.0, 1e-3 * float(heights.max()))

    @cached_property
    def _is_noise_white(self) -> bool:
        return robust_sd(self._probe(Band(0, 0.7))) < 1.2

    @cached_property
    def _most_spread(self) -> float:
        """Noise that is blurred over about a pixel spreads wide filters more, but only so much more."""
        excess_variance = max(robust_sd(self._probe(Band(1, 2))) ** 2 - 1, 0)
        return math.sqrt(1.3 + 9 * excess_variance)

    @cached_property
    def _pixel_skewness(self) -> float:
        """The skewness of the noise in single pixels, leaving out the spots."""
        contrast = np.abs(self._probe(Band(1.5, 4)))
        detail = self._probe(Band(0, 1.5))[contrast <= max(_STANDS_OUT, np.median(contrast))].astype(float)
        detail -= detail.mean()
        return float(np.mean(detail**3) / max(np.mean(detail**2) ** 1.5, 1e-30))

    def _skewness(self, band: Band) -> float:
        """Filtering sums many pixels, which leaves their noise less skewed."""
        halves = [fft.idct(gain, type=1) for gain in self._gains(band.centre)]
        kernels = [np.concatenate([half, half[1:]]) for half in halves]
        return self._pixel_skewness * math.prod(float(np.sum(k**3) / np.sum(k**2) ** 1.5) for k in kernels)


def values_at(image: Floats, places: Integers) -> Floats:
    """The pixels at rows of indices; past an edge, the pixel on the edge."""
    return image[tuple(np.clip(places, 0, np.array(image.shape) - 1).T)].astype(float)


def _outer(vectors: list[Floats]) -> Floats:
    return reduce(np.multiply.outer, vectors)


def _local_noise(pixels: Floats) -> tuple[Floats, Booleans]:
    """The noise over y and x, from differences between neighbours, and where the frame is not padding."""
    roughness = np.diff(np.diff(pixels, axis=-1), axis=-2) ** 2 / 4
    roughness = np.pad(roughness.reshape(-1, *roughness.shape[-2:]).mean(axis=0), (0, 1), mode="edge")
    window = max(24, round(math.sqrt(_NOISE_WINDOW_PIXELS * roughness.size / pixels.size)))
    variance = ndimage.uniform_filter(roughness, window)
    is_exposed = varies = ndimage.maximum_filter(roughness > 0, 7)
    if not varies.all():
        coverage = ndimage.uniform_filter(varies, window, output=np.float32)
        is_exposed = varies & (coverage > 0.7)
        if is_exposed.mean() > 0.05:
            variance = np.where(varies, variance / np.maximum(coverage, 0.1), np.median(variance[is_exposed]))
        else:
            is_exposed[:] = True  # not a padded frame, but one without noise
    typical = max(float(np.median(variance[is_exposed][::7])), 1e-10)
    return np.sqrt(variance.clip(typical / 9, typical * 9)), is_exposed


def _remove_hot_pixels(pixels: Floats, noise: Floats) -> bool:
    """Level single pixels that tower over neighbours which are not raised; say if there were any."""
    inner = pixels[..., 1:-1, 1:-1]
    sides = [pixels[..., :-2, 1:-1], pixels[..., 2:, 1:-1], pixels[..., 1:-1, :-2], pixels[..., 1:-1, 2:]]
    highest, corner = reduce(np.maximum, sides), pixels[..., :-2, :-2]
    is_hot = inner - highest > np.maximum(_STANDS_OUT * noise[1:-1, 1:-1], 4 * (highest - corner))
    if np.count_nonzero(is_hot) > _MOST_HOT_SHARE * is_hot.size:
        return False  # so many are single photons on a dark field
    inner[is_hot] = highest[is_hot]
    return bool(is_hot.any())


def _local_maxima(response: Floats, candidates: Integers) -> Integers:
    """The indices of the candidates that no neighbour tops. Of equal neighbours, the first."""
    places = np.transpose(np.unravel_index(candidates, response.shape))
    origin = (0,) * response.ndim
    for step in sorted(product((-1, 0, 1), repeat=response.ndim), key=np.count_nonzero)[1:]:
        rise = values_at(response, places + step) - response[tuple(places.T)]
        is_outside = np.any((places + step < 0) | (places + step >= response.shape), axis=1)
        places = places[is_outside | (rise < 0 if step < origin else rise <= 0)]
    return places
