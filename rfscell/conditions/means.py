"""Means over wells and their differences, with intervals."""

import math
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from rfscell.result import MOST_UNDIVIDED, in_words, rounded


class Mean(NamedTuple):
    """A mean over wells, and whether the truth may lie any distance above or below it."""

    value: float
    variance: float
    freedom: float
    open_above: bool = False
    open_below: bool = False

    @classmethod
    def of(cls, wells: pd.DataFrame) -> Self:
        """The true values scatter as the wells' posterior means do, plus each one's posterior variance."""
        count, scatter = len(wells), wells["value"].var() + wells["variance"].mean()
        unfinished = bool(wells["unfinished"].mean() > MOST_UNDIVIDED)
        return cls(wells["value"].mean(), scatter / max(count, 1), count - 1, unfinished)

    def minus(self, other: Self) -> Self:
        """With the degrees of freedom of Welch (1947)."""
        variance, freedom = self.variance + other.variance, 1.0
        if variance > 0:
            freedom = 1 / sum((mean.variance / variance) ** 2 / mean.freedom for mean in (self, other))
        return type(self)(self.value - other.value, variance, freedom, self.open_above, other.open_above)

    def bounds(self, level: float) -> tuple[float, float, float]:
        """The estimate with Student's interval, or with the one side of it that is known."""
        half = stdtrit(self.freedom, (1 + level) / 2) * math.sqrt(self.variance)
        if self.open_above and self.open_below:
            return np.nan, np.nan, np.nan
        return (
            np.nan if self.open_above or self.open_below else self.value,
            -np.inf if self.open_below else self.value - half,
            np.inf if self.open_above else self.value + half,
        )


def difference_in_words(difference: float, lower: float, upper: float) -> str:
    """A difference with its interval, or the one bound that is known."""
    if math.isnan(difference) and math.isfinite(lower) != math.isfinite(upper):
        return f"at least {rounded(lower)}" if math.isfinite(lower) else f"at most {rounded(upper)}"
    return "+" * bool(difference > 0) + in_words(difference, lower, upper)
