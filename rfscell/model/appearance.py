"""What a detection's looks say about it (Nguyen et al. 2021, section III-C)."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import Field, model_validator

from rfscell.core.errors import InputError
from rfscell.core.types import Floats
from rfscell.model.section import NonNegative, Positive, Probability, Section

if TYPE_CHECKING:
    import pandas as pd

KINDS = ("normal", "mitotic", "clutter")
MOST_FEATURES = 8  # that carry over along a track
Vectors = tuple[tuple[float, ...], ...]
# No kind of detection is ruled out by its looks alone.
_SMALLEST_RATIO = 1e-12
_BLOCK = 4096


class Examples(Section):
    """Feature vectors of detections whose kind is known, as in the paper's third study.

    Attributes:
        columns: The table's columns that make up a vector.
        normal: Vectors of normal cells.
        mitotic: Vectors of mitotic cells.
        clutter: Vectors of false detections. Without any, clutter looks like the average cell.
    """

    columns: tuple[str, ...] = Field(min_length=1)
    normal: Vectors = Field(min_length=1)
    mitotic: Vectors = Field(min_length=1)
    clutter: Vectors = ()

    @model_validator(mode="after")
    def _vectors_match_columns(self) -> Self:
        if any(len(vector) != len(self.columns) for kind in KINDS for vector in getattr(self, kind)):
            raise ValueError(f"every vector needs {len(self.columns)} numbers, one for each column")
        return self

    def likelihoods(self, table: "pd.DataFrame") -> Floats:
        """A kernel density for each kind, which falls exponentially with the distance to its examples."""
        from scipy.spatial.distance import cdist

        sets = [np.array(vectors) for kind in KINDS if (vectors := getattr(self, kind))]
        pooled = np.vstack(sets)
        unit = np.where(pooled.std(axis=0) > 0, pooled.std(axis=0), 1)
        spread = np.sqrt(np.mean([(vectors / unit).var(axis=0).sum() for vectors in sets])) or 1
        width = spread * len(pooled) ** (-1 / (len(self.columns) + 4)) / np.sqrt(len(self.columns))
        vectors, log = numbers(table, self.columns) / unit, np.zeros((len(table), len(sets)))
        for start in range(0, len(table), _BLOCK):
            for kind, examples in enumerate(sets):
                distances = np.nan_to_num(cdist(vectors[start : start + _BLOCK], examples / unit))
                log[start : start + _BLOCK, kind] = np.logaddexp.reduce(-distances / width, axis=1)
        log -= np.log([len(examples) for examples in sets])
        likelihoods = np.exp(log - log.max(axis=1, keepdims=True))
        return likelihoods if self.clutter else np.column_stack([likelihoods, likelihoods.mean(axis=1)])


class Profile(Section):
    """How one feature tells the kinds apart, as log likelihood ratios to a normal cell.

    Attributes:
        feature: A column; `area` and `volume` count relative to their frame's median, and a likelihood as
            the log of its ratio to `likelihood_normal`.
        values: Rising values of the feature, between which the ratios are interpolated.
        dying: The ratios for a cell in its last frame (smoother).
    """

    feature: str
    values: tuple[float, ...] = Field(min_length=1)
    mitotic: tuple[float, ...]
    clutter: tuple[float, ...]
    dying: tuple[float, ...]

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        if not len(self.values) == len(self.mitotic) == len(self.clutter) == len(self.dying) or any(
            np.diff(self.values) <= 0
        ):
            raise ValueError("'values' must rise, with a 'mitotic', a 'clutter' and a 'dying' ratio each")
        return self


class Continuity(Section):
    """How a feature carries over along a track (smoother). All spreads are scales of Student's t.

    Attributes:
        feature: A column.
        logarithmic: The rest describes the feature's logarithm.
        mean: Its mean among cells.
        sd: Its spread among them.
        memory: The share of a departure from the mean that is left in the next frame.
        growth: Its change in a frame, beyond that.
        step_sd: The spread of that change.
        coupling: Its variance is multiplied by 1 plus this times the squared, standardised step.
        outliers: The share of links across which it tells nothing.
        sum_shift: For a size, the log of the daughters' sum, less the mean, for an average mother.
        sum_memory: How that rises with the mother's size.
        sum_stretch: How it rises with the daughters' relative distance.
        sum_sd: The spread of that.
        asymmetry_sd: The spread of the log of one daughter over the other.
        split_outliers: The share of divisions across which it tells nothing; 1 for any feature but a size.
    """

    feature: str
    logarithmic: bool
    mean: float
    sd: Positive
    memory: float = 1.0
    growth: float = 0.0
    step_sd: Positive
    coupling: NonNegative = 0.0
    outliers: Probability
    sum_shift: float = 0.0
    sum_memory: float = 1.0
    sum_stretch: float = 0.0
    sum_sd: Positive = 1.0
    asymmetry_sd: Positive = 1.0
    split_outliers: Probability = 1.0

    def _values(self, table: "pd.DataFrame") -> Floats:
        values = numbers(table, (self.feature,))[:, 0]
        return np.log(np.where(values > 0, values, np.nan)) if self.logarithmic else values


class Appearance(Section):
    """Likelihoods of a detection's looks for a normal cell, a mitotic cell and clutter.

    They come from `function`, else `examples`, else the table's `likelihood_*` columns. `profiles` multiply
    them. Features without a likelihood are ignored.

    Attributes:
        function: Maps a table of detections to an array (n, 3): normal, mitotic, clutter.
    """

    function: Callable[[Any], Any] | None = Field(default=None, exclude=True)
    examples: Examples | None = None
    profiles: tuple[Profile, ...] = ()
    continuity: tuple[Continuity, ...] = Field(default=(), max_length=MOST_FEATURES)

    def likelihoods(self, table: "pd.DataFrame") -> Floats:
        """An array (n, 3), scaled so that each row's largest is 1."""
        return self.with_profiles(self.given_likelihoods(table), lambda name: feature_values(table, name))[
            :, :3
        ]

    def with_profiles(self, given: Floats, values_of: Callable[[str], Floats]) -> Floats:
        """The given likelihoods times the profiles; a fourth column is the ratio for a dying cell."""
        log = np.zeros((4, len(given)))
        for profile in self.profiles:
            values = values_of(profile.feature)
            for total, ratios in zip(log[1:], (profile.mitotic, profile.clutter, profile.dying), strict=True):
                total += np.where(np.isnan(values), 0, np.interp(values, profile.values, ratios))
        likelihoods = np.exp(log)
        likelihoods[:3] *= given.T
        likelihoods[:3] = np.maximum(likelihoods[:3] / likelihoods[:3].max(axis=0), _SMALLEST_RATIO)
        return likelihoods.T

    def given_likelihoods(self, table: "pd.DataFrame") -> Floats:
        if self.function is not None and len(table):
            likelihoods = np.array(self.function(table), float)
            valid = likelihoods.shape == (len(table), 3) and np.isfinite(likelihoods).all()
            if not (valid and (likelihoods >= 0).all() and likelihoods.any(axis=1).all()):
                raise InputError(
                    "appearance.function must return a row of three finite likelihoods for each detection "
                    "(normal, mitotic, clutter), none below 0 and not all 0"
                )
            return likelihoods
        if self.examples is not None and len(table):
            return self.examples.likelihoods(table)
        likelihoods = np.ones((len(table), 3))
        for column, kind in enumerate(KINDS):
            if f"likelihood_{kind}" in table:
                likelihoods[:, column] = table[f"likelihood_{kind}"]
        return likelihoods


def numbers(table: "pd.DataFrame", columns: tuple[str, ...]) -> Floats:
    """Some columns of a table of detections, which the model names."""
    for name in columns:
        if name not in table or table[name].dtype.kind not in "biuf":
            raise InputError(f"the model's appearance needs a numeric column '{name}', which the input lacks")
    return table[list(columns)].to_numpy(float, na_value=np.nan)


def feature_values(table: "pd.DataFrame", feature: str) -> Floats:
    """A feature as profiles see it. Sizes are relative, because a population's cells shrink and grow."""
    if feature not in table:
        return np.full(len(table), np.nan)
    values = numbers(table, (feature,))[:, 0]
    if feature in ("area", "volume"):
        typical = table[feature].groupby(table["frame"].to_numpy()).transform("median").to_numpy(float)
        return values / np.where(typical > 0, typical, np.nan)
    if feature.startswith("likelihood_"):
        normal = numbers(table, ("likelihood_normal",))[:, 0]
        return np.log(values + _SMALLEST_RATIO * (values + normal) + 1e-300) - np.log(
            normal + _SMALLEST_RATIO * (values + normal) + 1e-300
        )
    return values
