"""A mask as runs of equal pixels along x, so that work follows the objects' outlines and not their areas."""

from dataclasses import dataclass

import numpy as np

from rfscell.core.shapes import Overlaps
from rfscell.core.types import Floats, Integers


@dataclass(frozen=True)
class RunLengths:
    """The foreground of one mask. Neither time nor memory depends on how large the labels' values are.

    Attributes:
        labels: The objects' labels, in increasing order.
        starts: Where each run begins in the flattened mask, in increasing order.
        owners: Each run's object, as a place in `labels`.
    """

    shape: tuple[int, ...]
    labels: Integers
    starts: Integers
    lengths: Integers
    owners: Integers

    @classmethod
    def of(cls, mask: np.ndarray) -> "RunLengths":
        is_start = np.ones(mask.shape, bool)
        np.not_equal(mask[..., 1:], mask[..., :-1], out=is_start[..., 1:])
        starts = np.flatnonzero(is_start)
        values = mask.flat[starts]
        inside = values != 0
        labels, owners = np.unique(values[inside], return_inverse=True)
        return cls(mask.shape, labels, starts[inside], np.diff(starts, append=mask.size)[inside], owners)

    def total(self, values: Floats | Integers) -> Floats:
        """For each object, the sum of a value that every run has."""
        return np.bincount(self.owners, values, len(self.labels)).astype(float, copy=False)

    def total_of_image(self, image: np.ndarray) -> Floats:
        """For each object, the sum of an image's pixels under it."""
        bounds = np.column_stack([self.starts, self.starts + self.lengths]).ravel()
        sums = np.add.reduceat(image.ravel(), bounds[bounds < image.size], dtype=float)
        return self.total(sums[::2])

    def overlaps(self, later: "RunLengths") -> Overlaps:
        """The pixels that objects share with those of another mask, each named by its place in `labels`."""
        ends, later_ends = self.starts + self.lengths, later.starts + later.lengths
        firsts = np.searchsorted(later_ends, self.starts, "right")
        counts = np.searchsorted(later.starts, ends) - firsts
        mine = np.repeat(np.arange(len(counts)), counts)
        theirs = np.arange(len(mine)) + (firsts - np.cumsum(counts) + counts)[mine]
        shared = np.minimum(ends[mine], later_ends[theirs]) - np.maximum(
            self.starts[mine], later.starts[theirs]
        )
        source, target, pixels = sum_by_pair(self.owners[mine], later.owners[theirs], shared)
        return Overlaps(source, target, pixels.astype(np.int64))


def sum_by_pair(
    first: Integers, second: Integers, weights: Floats | Integers
) -> tuple[Integers, Integers, Floats]:
    """The distinct pairs in order, and each one's total weight."""
    base = second.max(initial=0) + 1
    pairs, which = np.unique(first * base + second, return_inverse=True)
    return pairs // base, pairs % base, np.bincount(which, weights).astype(float, copy=False)
