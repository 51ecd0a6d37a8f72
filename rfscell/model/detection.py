"""Missed and false detections."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from rfscell.core.types import Floats
from rfscell.model.section import NonNegative, Positive, Probability, Section


class Detection(Section):
    """How often a cell is detected.

    Attributes:
        probability: The detection probability, or the mean of its prior.
        known: If false, every cell carries its own Beta distribution (Mahler, Vo and Vo 2011).
        prior_strength: That prior's s + t: how many frames of evidence it is worth.
        forgetting: The share of s + t that is lost each frame, which widens the Beta and keeps its mean.
        by_frame: Estimate each frame's own probability around the mean (smoother).
        merges: The probability that a cell hides in the detection of a neighbour it touches (smoother).
        merge_distance: How near that neighbour must be.
        stays_merged: The probability that it hides for another frame.
        lasting_merges: The probability that a cell which touches another is lost in it for good.
        merged_share: The share of all misses that are due to merging.
    """

    probability: Annotated[float, Field(gt=0, le=1)] = 0.9
    known: bool = True
    prior_strength: Positive = 90.0
    forgetting: Annotated[float, Field(ge=0, lt=1)] = 0.0
    by_frame: bool = False
    merges: Annotated[float, Field(ge=0, le=0.9)] = 0.0
    merge_distance: Positive = 10.0
    stays_merged: Annotated[float, Field(ge=0, le=0.95)] = 0.6
    lasting_merges: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    merged_share: Annotated[float, Field(ge=0, lt=1)] = 0.0

    def plain_miss(self) -> float:
        """The probability that a cell which touches no other is missed."""
        return (1 - self.probability) * (1 - self.merged_share)

    def gap_shares(self, count: int) -> Floats:
        """The shares of links that skip 0, 1, 2, ... frames."""
        missed, plain, stays = np.arange(count), self.plain_miss(), self.stays_merged
        merging = min((1 - self.probability) * self.merged_share * (1 - stays) / self.probability, 1)
        merged = np.r_[0, (1 - stays) * stays ** missed[:-1]]
        return (1 - merging) * (1 - plain) * plain**missed + merging * merged


class Placement(Section):
    """Where the smoother expects something to appear. What these shares leave is spread over the field.

    Attributes:
        among_cells: The share that is as dense as the detections around it.
        beside_cells: The share that lies next to one detection, as when a cell is detected twice.
        beside_distance: The typical distance to that detection.
    """

    among_cells: Probability = 0.0
    beside_cells: Probability = 0.0
    beside_distance: Positive = 10.0

    @model_validator(mode="after")
    def _shares_fit(self) -> Self:
        if self.among_cells + self.beside_cells > 1 + 1e-9:
            raise ValueError("'among_cells' and 'beside_cells' must add up to 1 at most")
        return self


class Clutter(Placement):
    """False detections.

    Attributes:
        rate: Their expected number in a frame, if known.
        known: If false, they come from generators whose number is inferred (Punchihewa et al. 2018).
        candidates: How many generators may be born in a frame.
        birth: The probability that a candidate is born.
        survival: The probability that a generator lasts another frame.
        detection: The probability that a generator makes a detection.
    """

    rate: NonNegative = 1.0
    known: bool = True
    candidates: Annotated[int, Field(ge=1, le=1_000_000)] = 30
    birth: Annotated[float, Field(gt=0, le=1)] = 0.5
    survival: Probability = 0.9
    detection: Annotated[float, Field(gt=0, le=1)] = 0.9
