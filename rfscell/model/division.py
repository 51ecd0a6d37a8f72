"""Death, survival and division, and where the daughters appear."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from rfscell.core.types import Floats
from rfscell.model.section import (
    Lengths,
    NonNegative,
    Positive,
    Probability,
    Regression,
    Section,
    Tail,
    per_axis,
)

Outcomes = tuple[Probability, Probability, Probability]


class Fate(Section):
    """What becomes of a cell from one frame to the next, by mode (Nguyen et al. 2021, section III-C).

    Attributes:
        normal: The probabilities that a normal cell leaves 0, 1 or 2 cells.
        mitotic: The same for a mitotic cell.
        becomes_mitotic: The probability that a surviving normal cell, or a newcomer, is mitotic next.
        stays_mitotic: The same for a surviving mitotic cell.
        born_mitotic: The same for a daughter.
        exits: The probability that a cell on the field's edge leaves it (smoother).
        age_hazard: A factor on the chance to divide at each age, from a newborn's on (smoother).
        by_frame: Estimate each frame's own rates of death and division around the mean (smoother).
        missed_mothers: How often a mother is missed, relative to other cells (smoother).
        cues: Weights, in a cell's log odds to divide, of how it changed since the frame before (smoother).
    """

    normal: Outcomes = (0.01, 0.98, 0.01)
    mitotic: Outcomes = (0.01, 0.09, 0.90)
    becomes_mitotic: Probability = 0.03
    stays_mitotic: Probability = 0.03
    born_mitotic: Probability = 0.03
    exits: Probability = 0.0
    age_hazard: Annotated[tuple[Positive, ...], Field(max_length=1000)] = ()
    by_frame: bool = False
    missed_mothers: NonNegative = 1.0
    cues: dict[str, float] | None = None

    @model_validator(mode="after")
    def _outcomes_are_distributions(self) -> Self:
        for mode in ("normal", "mitotic"):
            if abs(sum(getattr(self, mode)) - 1) > 1e-6:
                raise ValueError(f"the three probabilities of '{mode}' must add up to 1")
        return self

    def typical(self) -> Floats:
        """The probabilities of 0, 1 and 2 descendants for a cell of unknown mode."""
        return np.add(self.normal, self.becomes_mitotic * np.subtract(self.mitotic, self.normal))


class Division(Section):
    """The daughters start at rest, on opposite sides of their mother.

    Attributes:
        distance: From the mother to each daughter.
        position_sd: Each daughter's scatter around that place.
        velocity_sd: Each daughter's velocity.
        directions: How many equally likely axes there are, over a half circle or a hemisphere.
        across_bearing: The daughters part at right angles to the mother's velocity instead.
        separation: The log of the daughters' distance, over twice `distance` (smoother).
        spacing: The spacing of cells at which `distance` holds (smoother).
        avoidance: How strongly the daughters' axis avoids the mother's close neighbours (smoother).
        elongation: How strongly it follows the long axis of the mother's mask (smoother).
        midpoint_spread, distance_spread, tail, spacing_exponent: The scatter of the daughters' centre in
            steps and that of their log distance, its degrees of freedom, and its slope on the log spacing.
            They stand for `links.mixtures` and `separation` where those are not given, and `position_sd`
            stands for them.
    """

    distance: Lengths = 10.0
    position_sd: Lengths = 3.0
    velocity_sd: Lengths = 3.0
    directions: Annotated[int, Field(ge=1, le=200)] = 9
    across_bearing: bool = False
    midpoint_spread: Positive | None = None
    distance_spread: Positive | None = None
    tail: Tail = 6.0
    spacing: Positive = 1.0
    spacing_exponent: Annotated[float, Field(ge=0, le=2)] = 0.0
    avoidance: NonNegative = 0.0
    elongation: float | None = None
    separation: Regression | None = None

    def axes(self, dimension: int) -> Floats:
        """Unit vectors toward the first daughter. Across the bearing, x stands for the bearing."""
        steps = np.arange(self.directions)
        if self.across_bearing:
            turn = np.pi * steps / self.directions
            ring = np.column_stack([0 * turn, np.cos(turn), np.sin(turn)])
            return ring if dimension == 3 else ring[:1, :2]
        if dimension == 2:
            turn = np.pi * steps / self.directions
            return np.column_stack([np.cos(turn), np.sin(turn)])
        height = (steps + 0.5) / self.directions  # a Fibonacci lattice: equal areas of the hemisphere
        turn, radius = steps * np.pi * (3 - np.sqrt(5)), np.sqrt(1 - height**2)
        return np.column_stack([radius * np.cos(turn), radius * np.sin(turn), height])

    def daughter_covariance(self, dimension: int) -> Floats:
        """The covariance of a daughter's state, given her mother's position and the axis."""
        sd = np.r_[per_axis(self.position_sd, dimension), per_axis(self.velocity_sd, dimension)]
        return np.diag(sd**2)
