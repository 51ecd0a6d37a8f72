"""The position, size, shape and brightness of each label in a mask."""

import numpy as np

from rfscell.core.types import Floats


def measure_labels(mask: np.ndarray, image: np.ndarray | None, scale: Floats) -> dict[str, np.ndarray]:
    """A column for each measurement, with a row for each label in increasing order.

    Sums are taken over runs of equal pixels along x, so neither time nor memory depends on how large
    the labels' values are. Lengths are in pixels along x; `scale` makes the other axes comparable.
    """
    is_start = np.ones(mask.shape, bool)
    np.not_equal(mask[..., 1:], mask[..., :-1], out=is_start[..., 1:])
    all_starts = np.flatnonzero(is_start)
    inside = mask.flat[all_starts] != 0
    starts, lengths = all_starts[inside], np.diff(all_starts, append=mask.size)[inside].astype(float)
    labels, owner = np.unique(mask.flat[starts], return_inverse=True)
    sizes = np.bincount(owner, lengths)

    def mean(run_means: Floats) -> Floats:
        return np.bincount(owner, run_means * lengths) / sizes

    middles = np.array(np.unravel_index(starts, mask.shape)[::-1], float)
    middles[0] += (lengths - 1) / 2
    centres = np.array([mean(middle) for middle in middles])
    offsets = middles - centres[:, owner]
    covariances = np.array([[mean(first * second) for first in offsets] for second in offsets]).T
    # Pixels are unit boxes, not points, which gives even a single one a width.
    covariances = covariances + np.eye(mask.ndim) / 12
    covariances[:, 0, 0] += mean((lengths**2 - 1) / 12)

    columns: dict[str, np.ndarray] = dict(zip("xyz", centres, strict=False))
    columns["label"] = labels if labels.dtype == np.uint64 else labels.astype(np.int64)
    columns["area" if mask.ndim == 2 else "volume"] = sizes.astype(np.int64)
    columns |= _ellipsoid(covariances * np.outer(scale, scale) / scale[0] ** 2)
    if image is not None:
        columns["intensity"] = mean(np.add.reduceat(image.ravel(), all_starts, dtype=float)[inside] / lengths)
    return columns


def _ellipsoid(covariances: Floats) -> dict[str, Floats]:
    """The axes of the solid ellipses or ellipsoids with these second moments."""
    axes = 2 * np.sqrt((covariances.shape[-1] + 2) * np.linalg.eigvalsh(covariances))
    return {"major_axis": axes[:, -1], "minor_axis": axes[:, 0], "elongation": axes[:, -1] / axes[:, 0]}
