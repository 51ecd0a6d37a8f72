"""What the filter or the smoother concludes about a movie. Detections are numbered as in `Movie`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from rfscell.core.scratch import Scratch, blocks, by_blocks, kept
from rfscell.core.types import Booleans, Floats, Integers

_ESTIMATES = ("state", "mitotic", "detection_probability")


def follow(pointers: Integers, stop: Booleans) -> Integers:
    """Where each row ends up by following `pointers` until a row that is a `stop`, in log time."""
    reached = np.where(stop, np.arange(len(pointers), dtype=pointers.dtype), pointers)
    while not np.array_equal(further := reached[reached], reached):
        reached = further
    return reached


def sum_by(index: Integers, weights: ArrayLike, size: int = 0) -> Floats:
    """The weights added up by their index; floats even when there are none."""
    return np.bincount(index, weights, size).astype(float, copy=False)


def sum_vectors(index: Integers, vectors: Floats, size: int) -> Floats:
    """The same for rows of vectors, in single precision."""
    return np.stack([sum_by(index, column, size) for column in vectors.T], axis=1).astype(np.float32)


def child_counts(previous: Integers) -> Integers:
    """How many rows follow each row."""
    return np.bincount(previous[previous >= 0], minlength=len(previous))


@dataclass(frozen=True)
class Steps:
    """A lineage forest with a row for each cell in each frame.

    Attributes:
        previous: The cell's row, or its mother's, in the frame before; -1 for none.
        detection: -1 where the cell was missed.
        state: Position and velocity.
        shared: The detection that the cell shares with others, or -1.
    """

    frame: Integers
    previous: Integers
    detection: Integers
    state: Floats
    mitotic: Floats
    detection_probability: Floats
    shared: Integers | None = None

    def take(self, rows: Integers, scratch: Scratch | None = None) -> Self:
        """Some of the rows, with all their predecessors among them, in a new order.

        With a `scratch`, the estimates are kept there.
        """
        new_row = np.full(len(self.frame) + 1, -1, self.previous.dtype)
        new_row[rows] = np.arange(len(rows))
        columns = {
            name: kept(values, scratch, rows) if name in _ESTIMATES else values[rows]
            for name, values in vars(self).items()
            if values is not None
        }
        columns["previous"] = new_row[columns["previous"]]
        return type(self)(**columns)


class Links(NamedTuple):
    """Pairs of detections that may follow each other on a branch, sorted by target, then source."""

    source: Integers
    target: Integers
    probability: Floats

    @classmethod
    def summed(cls, source: Integers, target: Integers, probability: Floats) -> "Links":
        """The links, with the probabilities of repeated ones added up."""
        keys, which = np.unique(_keys(source, target), return_inverse=True)
        return cls(keys & 0xFFFFFFFF, keys >> 32, np.minimum(sum_by(which, probability), 1))

    @classmethod
    def joined(cls, parts: list["Links"]) -> "Links":
        """The same for several tables, which are taken from the list. Lean if they are nearly in order."""
        done: list[Links] = []
        while parts:
            part = parts.pop(0)
            while len(part.target) and done and done[-1].target[-1] >= part.target[0]:
                last = done.pop()
                first = np.searchsorted(last.target, part.target[0])
                part = cls.summed(*(np.r_[one[first:], other] for one, other in zip(last, part, strict=True)))
                done += [cls._make(column[:first] for column in last)] if first else []
            done += [part] if len(part.target) else []
        return cls._make(map(np.concatenate, zip(*done or [part], strict=True)))

    def find(self, source: Integers, target: Integers) -> Integers:
        """The place of each given link, or -1."""
        keys = by_blocks(lambda rows: _keys(self.source[rows], self.target[rows]), len(self.target))
        if not len(keys):
            return np.full(len(target), -1)

        def places(rows: slice) -> Integers:
            wanted = _keys(source[rows], target[rows])
            place = np.searchsorted(keys[:-1], wanted)
            return np.where(keys[place] == wanted, place, -1)

        return by_blocks(places, len(target))

    def probability_of(self, source: Integers, target: Integers) -> Floats:
        """The probability of each given link; 0 for one that was never a candidate."""
        places = self.find(source, target)
        return np.append(self.probability[:], 0)[places]


def _keys(source: Integers, target: Integers) -> Integers:
    return target.astype(np.int64) << 32 | source


class Intensity(NamedTuple):
    """The intensity, as weighted Gaussians."""

    frame: Integers
    weight: Floats
    state: Floats
    variance: Floats
    detection_probability: Floats

    def in_blocks(self) -> Iterator["Intensity"]:
        """A few of the Gaussians at a time."""
        return (Intensity._make(part[rows] for part in self) for rows in blocks(len(self.frame)))


class Segments(NamedTuple):
    """What only the smoother says of each detection.

    Attributes:
        piece_of: A detection of the cell that it is a piece of, or -1.
        ends, dies, leaves: The probabilities that its cell is never detected again, dies, and leaves.
        spans: If its cell divides next, the earliest and the latest frame that may be her last; else -1.
    """

    piece_of: Integers
    ends: Floats
    dies: Floats
    leaves: Floats
    spans: Integers


@dataclass(frozen=True)
class Posterior:
    """A forest and the probabilities around it.

    Attributes:
        clutter: The probability that each detection is false.
        division: The probability that each detection's cell divides before it is detected again.
        cardinality: The distribution of the cell count, a row for each frame.
        divisions: The same for divisions.
        cumulative_divisions_std: The spread of the number of divisions up to each frame.
        clutter_count: The expected false detections in each frame.
        sampled_divisions: The divisions in each of the smoother's samples and each frame.

    For a large movie, arrays with a row for each detection, link or step may be a `DiskArray`: take `[:]`.
    """

    steps: Steps
    links: Links
    clutter: Floats
    division: Floats
    cardinality: Floats
    divisions: Floats
    cumulative_divisions_std: Floats
    clutter_count: Floats
    intensity: Intensity
    segments: Segments | None = None
    sampled_divisions: Integers | None = None

    def blank(self) -> Self:
        """A posterior of the same movie that knows nothing."""
        detections, frames, none = (
            np.full(len(self.clutter), np.nan),
            np.full(len(self.cardinality), np.nan),
            np.arange(0),
        )
        links, intensity = Links(none, none, none * 1.0), Intensity._make(part[:0] for part in self.intensity)
        counts = frames[:, None], frames[:, None], frames, frames
        return type(self)(self.steps.take(none), links, detections, detections, *counts, intensity)


def moments(distributions: Floats) -> tuple[Floats, Floats]:
    """The mean and standard deviation of each row, a distribution over 0, 1, 2, ..."""
    counts = np.arange(distributions.shape[1])
    mean = distributions @ counts
    return mean, np.sqrt(np.einsum("ij,ij->i", distributions, (counts - mean[:, None]) ** 2))


def count_distributions(counts: Integers) -> Floats:
    """For each frame, the share of the samples with each count. `counts` has a row for each sample."""
    width, frames = counts.max() + 1, counts.shape[1]
    tally = np.bincount((np.arange(frames) * width + counts).ravel(), minlength=frames * width)
    return tally.reshape(frames, width) / len(counts)


def stack_distributions(lowest: Sequence[int] | Integers, probabilities: Sequence[Floats]) -> Floats:
    """Distributions that start at different counts, as the rows of one matrix."""
    width = max((low + len(row) for low, row in zip(lowest, probabilities, strict=True)), default=1)
    matrix = np.zeros((len(lowest), width))
    for target, low, row in zip(matrix, lowest, probabilities, strict=True):
        target[low : low + len(row)] = row / row.sum()
    return matrix
