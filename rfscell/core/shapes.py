"""What label masks say about their objects beyond a table's columns."""

from dataclasses import dataclass
from typing import NamedTuple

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
