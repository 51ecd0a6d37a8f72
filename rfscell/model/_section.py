"""The base of the model's sections, and the kinds of number they hold."""

from typing import Annotated

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from rfscell._types import Floats

Probability = Annotated[float, Field(ge=0, le=1)]
NonNegative = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
#: One length for every axis, or one each for x, y and z.
Lengths = Positive | Annotated[tuple[Positive, ...], Field(min_length=2, max_length=3)]


class Section(BaseModel):
    """An immutable group of parameters that refuses unknown keys and non-finite numbers."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def per_axis(lengths: float | tuple[float, ...], dimension: int) -> Floats:
    """A length for each axis."""
    return np.full(dimension, lengths, dtype=float)
