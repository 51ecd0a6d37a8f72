"""Missed and false detections."""

from typing import Annotated

from pydantic import Field

from rfscell.model._section import NonNegative, Positive, Probability, Section


class Detection(Section):
    """How often a cell is detected.

    Attributes:
        probability: The detection probability, or the mean of its prior.
        known: If false, every cell carries its own Beta distribution (Mahler, Vo and Vo 2011).
        prior_strength: That prior's s + t: how many frames of evidence it is worth.
        forgetting: The share of s + t that is lost each frame, which widens the Beta and keeps its mean.
    """

    probability: Annotated[float, Field(gt=0, le=1)] = 0.9
    known: bool = True
    prior_strength: Positive = 90.0
    forgetting: Annotated[float, Field(ge=0, lt=1)] = 0.0


class Clutter(Section):
    """False detections, spread evenly over the field.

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
