"""What a detection's looks say about it (Nguyen et al. 2021, section III-C)."""

from collections.abc import Callable
from functools import cache, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import Field, model_validator

from rfscell.core.errors import InputError
from rfscell.core.numerics import piecewise_linear
from rfscell.core.types import Floats
from rfscell.model.section import NonNegative, Positive, Probability, Regression, Section, Shares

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
        newcomer: The ratios for a cell in its first frame, if it has no mother (smoother).
        clump: The ratios for a detection of several cells (smoother).
        missed: The ratios for a cell that the next frame misses (smoother).
    """

    feature: str
    values: tuple[float, ...] = Field(min_length=1)
    mitotic: tuple[float, ...]
    clutter: tuple[float, ...]
    dying: tuple[float, ...]
    newcomer: tuple[float, ...] = ()
    clump: tuple[float, ...] = ()
    missed: tuple[float, ...] = ()

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        optional = (ratios or self.values for ratios in (self.newcomer, self.clump, self.missed))
        ratios = (self.mitotic, self.clutter, self.dying, *optional)
        if {*map(len, ratios)} != {len(self.values)} or any(np.diff(self.values) <= 0):
            raise ValueError("'values' must rise, with a 'mitotic', a 'clutter' and a 'dying' ratio each")
        return self


class Continuity(Section):
    """How a feature carries over along a track, and is shared out in a division (smoother).

    Attributes:
        feature: A column.
        logarithmic: The rest describes the feature's logarithm.
        mean, sd: Its centre and spread among single cells.
        marginal: Its density among them, at even steps from 8 spreads below the mean to 8 above.
        laws: Its change from one detection to the next, by the event and by what came before.
        contrasts: The difference between two cells that come of one detection, by the event.
        memory, growth, step_sd, coupling, outliers: Format 1's law of a link, which stands for absent `laws`.
        sum_shift, sum_memory, sum_stretch, sum_sd, asymmetry_sd, split_outliers: The same of a division.
    """

    feature: str
    logarithmic: bool
    mean: float
    sd: Positive
    marginal: Shares | None = None
    laws: dict[str, Regression] = Field(default_factory=dict)
    contrasts: dict[str, Shares] = Field(default_factory=dict)
    memory: float = 1.0
    growth: float = 0.0
    step_sd: Positive | None = None
    coupling: NonNegative = 0.0
    outliers: Probability = 0.05
    sum_shift: float | None = None
    sum_memory: float = 1.0
    sum_stretch: float = 0.0
    sum_sd: Positive = 0.25
    asymmetry_sd: Positive | None = None
    split_outliers: Probability = 0.05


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
        return self.with_profiles(self.given_likelihoods(table), cache(partial(feature_values, table)))

    def with_profiles(self, given: Floats, values_of: Callable[[str], Floats]) -> Floats:
        """The given likelihoods times the profiles."""
        normal, mitotic, clutter = given.T
        likelihoods = np.stack(
            [normal, mitotic * self.ratio("mitotic", values_of), clutter * self.ratio("clutter", values_of)]
        )
        return np.maximum(likelihoods / likelihoods.max(axis=0), _SMALLEST_RATIO).T

    def ratio(self, kind: str, values_of: Callable[[str], Floats]) -> Floats | float:
        """The profiles' likelihood ratio of one kind of detection to a normal cell."""
        tables = [(profile, getattr(profile, kind)) for profile in self.profiles]
        return np.exp(
            sum(
                piecewise_linear(values_of(profile.feature), profile.values, ratios)
                for profile, ratios in tables
                if any(ratios)
            )
        )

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
    return np.array([table[name].to_numpy(float, na_value=np.nan) for name in columns]).T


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
