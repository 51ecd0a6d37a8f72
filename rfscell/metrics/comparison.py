"""What all scores start from: the two forests and their near pairs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rfscell.core.errors import InputError
from rfscell.core.types import Booleans, Integers
from rfscell.metrics.forest import Forest
from rfscell.metrics.matching import Pairs, best_matching, near_pairs


@dataclass(frozen=True)
class Comparison:
    """Found and true cells, which may stand for each other when less than the radius apart."""

    found: Forest
    true: Forest
    radius: float

    def __post_init__(self) -> None:
        if not 0 < self.radius < np.inf:
            raise InputError(f"the radius or cut-off must be a positive number, not {self.radius}")

    @cached_property
    def near(self) -> Pairs:
        return near_pairs(self.found.frame, self.found.points, self.true.frame, self.true.points, self.radius)

    @cached_property
    def matches(self) -> Pairs:
        return self.match(self.near)

    def match(self, pairs: Pairs, order: float = 1) -> Pairs:
        """The one-to-one pairs of least total distance, an unmatched cell counting as the radius."""
        gains = 1 - (pairs.distance / self.radius) ** order
        return pairs.take(best_matching(pairs.found, pairs.true, gains))

    def partners(self, matches: Pairs) -> Integers:
        """The true cell of each found cell, or -1."""
        partner = np.full(len(self.found), -1)
        partner[matches.found] = matches.true
        return partner

    def joins_matched_cells(self, partner: Integers) -> Booleans:
        """For each found cell, whether it and the cell it follows both have a partner."""
        return (self.found.previous >= 0) & (partner >= 0) & (partner[self.found.previous] >= 0)

    def follows_truly(self, partner: Integers) -> Booleans:
        """For each found cell, whether the link into it is a true link."""
        right = self.joins_matched_cells(partner)
        right[right] = self.true.previous[partner[right]] == partner[self.found.previous[right]]
        return right


def f1(right: int, found: int, true: int) -> float:
    """The harmonic mean of precision and recall; 1 where there was nothing to find and nothing found."""
    return 2 * right / (found + true) if found + true else 1.0
