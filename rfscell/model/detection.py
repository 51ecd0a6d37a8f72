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
        stays_missed: How much likelier a miss is after 1, 2, ... misses, from 0 to 1 (smoother).
        dark_divisions: The share of divisions around which the cell is unseen for a spell (smoother).
        merges: The probability that two cells which touch share a detection next (smoother).
        merge_distance: How near two cells of the usual size are when they touch.
        stays_merged: The probability that they share one for another frame.
        merged_share: The share of all misses that are due to merging.
        lasting_merges: Format 1's rate of merging for good, which adds to `merges`.
    """

    probability: Annotated[float, Field(gt=0, le=1)] = 0.9
    known: bool = True
    prior_strength: Positive = 90.0
    forgetting: Annotated[float, Field(ge=0, lt=1)] = 0.0
    by_frame: bool = False
    stays_missed: tuple[Annotated[float, Field(ge=0, lt=1)], ...] | None = None
    dark_divisions: Probability | None = None
    merges: Annotated[float, Field(ge=0, le=0.9)] = 0.0
    merge_distance: Positive = 10.0
    stays_merged: Annotated[float, Field(ge=0, le=0.995)] = 0.6
    lasting_merges: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    merged_share: Annotated[float, Field(ge=0, lt=1)] = 0.0

    def plain_miss(self) -> float:
        """The probability that a cell which touches no other is missed."""
        return (1 - self.probability) * (1 - self.merged_share)

    def persistence(self, count: int) -> Floats:
        """`stays_missed` after 0, 1, 2, ... misses; its last value holds for all longer runs."""
        given = np.array([0, *(self.stays_missed or ())])
        return given[np.minimum(np.arange(count), len(given) - 1)]

    def gap_shares(self, count: int) -> Floats:
        """The shares of links that skip 0, 1, 2, ... frames."""
        missed, stays = np.arange(count), self.stays_merged
        seen = (1 - self.plain_miss()) * (1 - self.persistence(count))
        merging = min((1 - self.probability) * self.merged_share * (1 - stays) / self.probability, 1)
        merged = np.r_[0, (1 - stays) * stays ** missed[:-1]]
        return (1 - merging) * seen * np.cumprod(np.r_[1, 1 - seen[:-1]]) + merging * merged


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
