"""The position, size, shape and neighbours of each object in a mask."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from rfscell.core.shapes import Contacts
from rfscell.core.types import Booleans, Floats
from rfscell.io.images.run_lengths import RunLengths, sum_by_pair

# Segmenters often leave a line of background between cells that touch.
_WIDEST_GAP_PIXELS = 2
# Where an object is cut across its major axis, in standard deviations. An ellipse ends at 2.
_CUTS = np.linspace(-1.65, 1.65, 12)
_TRIPLES = np.array(list(combinations(range(len(_CUTS) - 1), 3)))


@dataclass(frozen=True)
class Objects:
    """The objects of one mask, in increasing order of label. See `Shapes` for the fields after `columns`."""

    columns: dict[str, np.ndarray]
    covariance: Floats
    neck: Floats
    border: Booleans
    contacts: Contacts


def measure_objects(mask: np.ndarray, runs: RunLengths, scale: Floats) -> Objects:
    """Measure a mask. The columns' lengths are in pixels along x; `scale` makes the other axes comparable."""
    lengths = runs.lengths.astype(float)
    sizes = runs.total(lengths)

    def mean(run_means: Floats) -> Floats:
        return runs.total(run_means * lengths) / sizes

    middles = np.array(np.unravel_index(runs.starts, mask.shape)[::-1], float)
    at_edge = (middles == 0).any(axis=0) | (middles[0] + lengths == mask.shape[-1])
    at_edge |= (np.array(mask.shape[-2::-1]) - 1 == middles[1:].T).any(axis=1)
    middles[0] += (lengths - 1) / 2
    centres = np.array([mean(middle) for middle in middles])
    offsets = middles - centres[:, runs.owners]
    covariance = np.array([[mean(first * second) for first in offsets] for second in offsets]).T
    # Pixels are unit boxes, not points, which gives even a single one a width.
    covariance = covariance + np.eye(mask.ndim) / 12
    covariance[:, 0, 0] += mean((lengths**2 - 1) / 12)
    covariance *= np.outer(scale, scale)
    variances, directions = np.linalg.eigh(covariance)
    # The axes of the solid ellipse or ellipsoid with these second moments.
    axes = 2 * np.sqrt((mask.ndim + 2) * variances) / scale[0]

    columns: dict[str, np.ndarray] = dict(zip("xyz", centres, strict=False))
    columns["label"] = runs.labels if runs.labels.dtype == np.uint64 else runs.labels.astype(np.int64)
    columns["area" if mask.ndim == 2 else "volume"] = sizes.astype(np.int64)
    columns |= {"major_axis": axes[:, -1], "minor_axis": axes[:, 0], "elongation": axes[:, -1] / axes[:, 0]}
    neck = _neck(runs, offsets, directions[:, :, -1] * scale / np.sqrt(variances[:, -1:]))
    return Objects(columns, covariance, neck, runs.total(at_edge) > 0, _contacts(mask, runs, scale))


def _neck(runs: RunLengths, offsets: Floats, major: Floats) -> Floats:
    """How far the width along the major axis falls below a straight line between two other widths.

    A convex body's width never does (Brunn's theorem). `major` turns each object's offsets in pixels
    into standard deviations along that axis.
    """
    steps = major.T[:, runs.owners]
    middles = (steps * offsets).sum(axis=0)
    steps[0] *= runs.lengths
    spans = np.sqrt((steps**2).sum(axis=0))
    below = [runs.total(np.clip((cut - middles) / spans + 0.5, 0, 1) * runs.lengths) for cut in _CUTS]
    widths = np.diff(below, axis=0).clip(0) ** (1 / (len(offsets) - 1))
    left, middle, right = _TRIPLES.T
    along = ((middle - left) / (right - left))[:, None]
    chords = widths[left] * (1 - along) + widths[right] * along
    return ((chords - widths[middle]).max(axis=0) / widths.max(axis=0)).clip(0, 1)


def _contacts(mask: np.ndarray, runs: RunLengths, scale: Floats) -> Contacts:
    """Look outward from each pixel face of the outlines, along every axis, for the next object."""
    pixels = mask.ravel()
    outlines = np.zeros(len(runs.labels))
    found = []
    for axis, step in enumerate(scale[::-1]):
        stride, face = math.prod(mask.shape[axis + 1 :]), scale.prod() / step
        is_last = mask != 0
        layers = np.moveaxis(mask, axis, 0)
        np.moveaxis(is_last, axis, 0)[:-1] &= layers[:-1] != layers[1:]
        places = np.flatnonzero(is_last)
        owners = np.searchsorted(runs.labels, pixels[places])
        outlines += 2 * face * np.bincount(owners, minlength=len(outlines))
        room = mask.shape[axis] - 1 - places // stride % mask.shape[axis]
        beyond = np.zeros(len(places), mask.dtype)
        for distance in range(1, 2 + round(_WIDEST_GAP_PIXELS * scale.min() / step)):
            searching = (beyond == 0) & (room >= distance)
            beyond[searching] = pixels[places[searching] + distance * stride]
        meets = (beyond != 0) & (beyond != pixels[places])
        pairs = np.sort([owners[meets], np.searchsorted(runs.labels, beyond[meets])], axis=0)
        found.append((*pairs, np.full(pairs.shape[1], face)))
    first, second, shared = sum_by_pair(*map(np.concatenate, zip(*found, strict=True)))
    return Contacts(first, second, shared / np.minimum(outlines[first], outlines[second]))
