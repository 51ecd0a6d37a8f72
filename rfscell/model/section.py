"""The base of the model's sections, and the kinds of number they hold."""

from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from rfscell.core.errors import InputError
from rfscell.core.types import Floats

Probability = Annotated[float, Field(ge=0, le=1)]
NonNegative = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
#: One length for every axis, or one each for x, y and z.
Lengths = Positive | Annotated[tuple[Positive, ...], Field(min_length=2, max_length=3)]
Tail = Annotated[float, Field(ge=1, le=1000)]
#: The weights of a mixture's parts.
Shares = Annotated[tuple[NonNegative, ...], Field(min_length=1, max_length=100)]


class Section(BaseModel):
    """An immutable group of parameters that refuses unknown keys and non-finite numbers."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Regression(Section):
    """Student's t, whose mean and log scale are weighted sums of named clues. The clue `constant` is 1.

    Attributes:
        tail: The degrees of freedom.
        outliers: The share of cases in which the value is that of an unrelated cell.
    """

    mean: dict[str, float] = {}
    log_scale: dict[str, float] = {}
    tail: Tail = 4.0
    outliers: Probability = 0.0


class Settings(Section):
    """A section that users build themselves, and whose faults are therefore input errors."""

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InputError(f"invalid {type(self).__name__}: {_explain(error)}") from None


def per_axis(lengths: float | tuple[float, ...], dimension: int) -> Floats:
    """A length for each axis."""
    return np.full(dimension, lengths, dtype=float)


def _explain(error: ValidationError) -> str:
    """The first complaint about each key."""
    complaints: dict[str, str] = {}
    for problem in error.errors():
        key = ".".join(str(part) for part in problem["loc"] if str(part).isidentifier())
        message = "unknown key" if problem["type"] == "extra_forbidden" else problem["msg"]
        complaints.setdefault(key, message.removeprefix("Value error, "))
    return "; ".join(f"{key}: {message}" if key else message for key, message in complaints.items())
