"""The time from birth to division, when many cells are not followed for all of it (Kaplan and Meier 1958)."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from rfscell.core.types import Booleans, Floats, Integers

# With more than this share of the cells undivided at the greatest age seen, a mean is only a lower bound.
MOST_UNDIVIDED = 0.1


class Lives(NamedTuple):
    """Cells whose birth was seen, by the age at which they divided or were last seen undivided."""

    age: Floats
    divided: Integers
    censored: Integers

    @classmethod
    def of(cls, ages: Floats, divides: Booleans) -> Self:
        """From one age for each cell."""
        age, which = np.unique(np.round(ages, 9), return_inverse=True)
        return cls(age, *(np.bincount(which[kind], minlength=len(age)) for kind in (divides, ~divides)))

    @classmethod
    def pooled(cls, parts: Iterable[Self]) -> Self:
        """All the cells of several movies."""
        ages, *counts = map(np.concatenate, zip(*parts, strict=True))
        age, which = np.unique(ages, return_inverse=True)
        return cls(age, *(np.bincount(which, own, len(age)).astype(int) for own in counts))

    @property
    def at_risk(self) -> Integers:
        """The cells that were followed up to each age."""
        return np.cumsum((self.divided + self.censored)[::-1])[::-1]

    @property
    def undivided(self) -> Floats:
        """The survival curve: the share of cells that have not divided by each age."""
        return np.cumprod(1 - self.divided / self.at_risk)

    @property
    def unfinished(self) -> float:
        """The share still undivided at the greatest age.

        One more cell is put at risk, or the curve would end at 0 whenever the one oldest cell divides.
        """
        return float(np.prod(1 - self.divided / (self.at_risk + 1)))

    def restricted_mean(self) -> float:
        """The area under the curve, up to the greatest age; NaN without a cell."""
        return float(self._areas(self.undivided)) if len(self.age) else np.nan

    def plausible_means(self, count: int, random: np.random.Generator, cautious: bool) -> Floats:
        """Restricted means of populations from which these cells could have come.

        `cautious` allows for a division that chance has hidden, which makes the means' lower quantiles
        confidence bounds however few the cells are (Fay, Brittain and Proschan 2013).
        """
        shape, at_risk = (count, len(self.age)), self.at_risk
        dividing = random.standard_gamma(self.divided, shape)
        staying = random.standard_gamma(at_risk - self.divided + cautious, shape)
        caution = random.random((count, 1)) ** (1 / at_risk) if cautious else 1.0
        return self._areas(np.cumprod(staying / (staying + dividing), axis=1), caution)

    def _areas(self, undivided: Floats, factor: Floats | float = 1.0) -> Floats:
        before = np.concatenate([np.ones_like(undivided[..., :1]), undivided[..., :-1]], axis=-1)
        return (before * factor) @ np.diff(self.age, prepend=0)

    def curve(self, level: float = 0.9) -> pd.DataFrame:
        """The curve with Greenwood's confidence band, on the log-log scale."""
        from scipy.special import ndtri  # slow to load, and a run does not come here

        undivided, at_risk = self.undivided, self.at_risk
        with np.errstate(divide="ignore", invalid="ignore"):
            variance = np.cumsum(self.divided / at_risk / (at_risk - self.divided))
            power = np.exp(ndtri((1 + level) / 2) * np.sqrt(variance) / -np.log(undivided))
            power = np.where((undivided > 0) & (undivided < 1), power, 1)
        columns = {"age": self.age, "undivided": undivided}
        columns |= {"lower": undivided**power, "upper": undivided ** (1 / power)}
        return pd.DataFrame(columns | {"at_risk": at_risk, "divisions": self.divided})
