"""Transmitted-light images of label masks: cells delay the light, and the optics turn delay into contrast."""

from typing import Literal, get_args

import numpy as np
from scipy import fft, ndimage

from rfscell.core.errors import InputError
from rfscell.core.types import Floats

Optics = Literal["phase contrast", "bright field", "DIC"]

_DELAY = 0.9  # radians, through the middle of a typical cell
_GRANULES = 0.12  # the organelles' share of the delay
_RESOLUTION = 0.8  # pixels


def render_transmitted(
    mask: np.ndarray, optics: Optics, *, photons: float = 4000.0, debris: int = 0, seed: int = 0
) -> np.ndarray:
    """A camera's 16-bit image of unstained cells.

    Args:
        mask: A 2D label image.
        optics: Phase contrast gives dark cells in bright haloes, bright field (a little out of focus)
            their outlines, and DIC their relief.
        photons: The light in a pixel of the background.
        debris: How many specks of dirt lie in the field.
        seed: The same seed gives the same image.
    """
    if optics not in get_args(Optics) or np.ndim(mask) != 2:
        raise InputError(f"Give a 2D label image, and one of these optics: {', '.join(get_args(Optics))}.")
    rng = np.random.default_rng(seed)
    delay, radius = _delay(mask, debris, rng)
    wave = np.exp(1j * delay)
    frequency = 2 * np.pi * np.hypot(fft.fftfreq(mask.shape[0])[:, None], fft.fftfreq(mask.shape[1]))
    if optics == "phase contrast":
        # The phase ring dims and advances the direct light, and with it the coarsest detail: hence haloes.
        ring = np.exp(-((frequency * radius / 1.5) ** 2) / 2)
        wave = fft.ifft2(fft.fft2(wave) * (1 + ring * (-0.7j - 1)))
    elif optics == "bright field":
        wave = fft.ifft2(fft.fft2(wave) * np.exp(-0.08j * radius * frequency**2))
    else:
        wave = np.sin(np.pi / 4 + radius / 10 * np.add(*np.gradient(delay)))
    light = ndimage.gaussian_filter(np.abs(wave) ** 2, _RESOLUTION)
    lamp = np.linspace(0.85, 1.15, mask.shape[1])
    return rng.poisson(photons * lamp * light / np.median(light)).clip(0, 2**16 - 1).astype(np.uint16)


def _delay(mask: np.ndarray, debris: int, rng: np.random.Generator) -> tuple[Floats, float]:
    """The phase of the light behind dome-shaped, grainy cells; and their typical radius."""
    is_inside = (mask > 0) & (ndimage.maximum_filter(mask, 2) == ndimage.minimum_filter(mask, 2))
    depth = ndimage.distance_transform_edt(is_inside)
    labels, cell = np.unique(mask, return_inverse=True)
    radii = np.maximum(ndimage.maximum(depth, mask, labels), 1)
    radius = float(np.median(radii[labels > 0])) if labels.any() else 10.0
    domes = np.sqrt(1 - (1 - depth / radii[cell]) ** 2) * rng.lognormal(0, 0.2, len(labels))[cell]
    grains = ndimage.gaussian_filter(rng.normal(size=mask.shape), max(radius / 12, 1))
    specks = np.zeros(mask.shape)
    specks.flat[rng.integers(mask.size, size=debris)] = rng.uniform(0.3, 1, debris)
    width = max(radius / 10, 0.8)
    specks = ndimage.gaussian_filter(specks, width) * 2 * np.pi * width**2
    delay = _DELAY * (domes * (1 + _GRANULES * grains / grains.std()) + specks)
    return ndimage.gaussian_filter(delay, _RESOLUTION), radius
