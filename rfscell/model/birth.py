"""The field of view, and the cells that enter it."""

from functools import reduce
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from rfscell.core.types import Floats
from rfscell.model.detection import Placement
from rfscell.model.section import Lengths, NonNegative, Positive, Section

Point = Annotated[tuple[float, ...], Field(min_length=2, max_length=3)]
OpenProbability = Annotated[float, Field(ge=0, lt=1)]


class FieldOfView(Section):
    """The box in which cells and clutter appear, from its `lower` to its `upper` corner."""

    lower: Point = (0.0, 0.0)
    upper: Point = (1000.0, 1000.0)

    @model_validator(mode="before")
    @classmethod
    def _lower_defaults_to_origin(cls, given: object) -> object:
        if isinstance(given, dict) and isinstance(given.get("upper"), list | tuple):
            return {"lower": [0.0] * len(given["upper"]), **given}
        return given

    @model_validator(mode="after")
    def _is_a_box(self) -> Self:
        if len(self.lower) != len(self.upper) or np.any(np.less_equal(self.upper, self.lower)):
            raise ValueError("'upper' must exceed 'lower' on every axis")
        return self

    @property
    def volume(self) -> float:
        return float(np.prod(np.subtract(self.upper, self.lower)))

    def nearness_to_edge(self, points: Floats, width: float) -> Floats:
        """1 on and beyond the edge, falling by a factor e with every `width` inward."""
        axes = zip(points.T, self.lower, self.upper, strict=True)
        depth = reduce(np.minimum, (np.minimum(along - lower, upper - along) for along, lower, upper in axes))
        return np.exp(-np.maximum(depth, 0) / width)


class BirthSite(Section):
    """One term of a static labeled multi-Bernoulli birth density."""

    position: Point
    probability: OpenProbability


class Birth(Placement):
    """Cells that appear without a mother.

    Attributes:
        kind: `uniform` and `adaptive` give every detection a birth label; `static` uses the `sites`.
        rate: The expected newcomers in a frame, before the edges raise it.
        initial_count: The expected cells in the first frame (`uniform`).
        probability: The cap on a detection's share of the rate (`adaptive`).
        first_frame_probability: Each detection's birth probability in the first frame (`adaptive`).
        position_sd: A newcomer's spread around its detection or site.
        velocity_sd: The spread of its velocity around 0.
        edge_gain: How many times likelier births are on the field's edge than deep inside.
        edge_width: How far inward the edge is felt.
    """

    kind: Literal["uniform", "adaptive", "static"] = "uniform"
    rate: NonNegative = 0.1
    initial_count: NonNegative = 20.0
    probability: OpenProbability = 0.01
    first_frame_probability: OpenProbability = 0.03
    position_sd: Lengths = 10.0
    velocity_sd: Lengths = 10.0
    edge_gain: Annotated[float, Field(ge=1)] = 1.0
    edge_width: Positive = 20.0
    sites: tuple[BirthSite, ...] = ()

    @model_validator(mode="after")
    def _static_birth_has_sites(self) -> Self:
        if (self.kind == "static") != bool(self.sites):
            raise ValueError("'sites' go with kind = \"static\", which needs at least one")
        return self

    def edge_factor(self, field: FieldOfView, points: Floats) -> Floats:
        return 1 + (self.edge_gain - 1) * field.nearness_to_edge(points, self.edge_width)
