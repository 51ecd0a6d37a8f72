"""What label masks say about their objects beyond a table's columns."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from rfscell.core.types import Booleans, Floats, Integers


class Overlaps(NamedTuple):
    """Pairs of objects in successive frames, the earlier one first, and how many pixels they share."""

    source: Integers
    target: Integers
    pixels: Integers


class Contacts(NamedTuple):
    """Pairs of objects in one frame that touch or are at most two pixels apart, with `first < second`.

    `boundary` is what they share, as a part of the shorter of their two outlines.
    """

    first: Integers
    second: Integers
    boundary: Floats


@dataclass(frozen=True, eq=False)
class Shapes:
    """Objects are named by their input row, which is the index of the table of detections.

    Attributes:
        covariance: Second moments over (object, axis, axis) in physical units, with axes x, y and z.
        neck: How far the object narrows along its major axis: 0 if it is convex, toward 1 for a dumbbell.
        border: Whether it touches the image's edge.
    """

    covariance: Floats
    neck: Floats
    border: Booleans
    overlaps: Overlaps
    contacts: Contacts

    def take(self, rows: Integers) -> Self:
        """The shapes of some objects, which are then named by their place in `rows`."""
        place = np.full(len(self.neck), -1)
        place[rows] = np.arange(len(rows))

        def among(one: Integers, other: Integers, values: np.ndarray) -> tuple[np.ndarray, ...]:
            kept = (place[one] >= 0) & (place[other] >= 0)
            return place[one[kept]], place[other[kept]], values[kept]

        one, other, boundary = among(*self.contacts)
        contacts = Contacts(np.minimum(one, other), np.maximum(one, other), boundary)
        overlaps = Overlaps(*among(*self.overlaps))
        return type(self)(self.covariance[rows], self.neck[rows], self.border[rows], overlaps, contacts)
