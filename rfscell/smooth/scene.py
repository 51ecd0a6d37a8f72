"""What the smoother needs to know of a movie's layout, whatever the model."""

from functools import cached_property

import numpy as np

from rfscell._ext.contacts import PairTable, mean_radii
from rfscell._ext.steps import squared_lengths
from rfscell._ext.surroundings import crowding, frame_neighbours, lopsidedness, neighbour_sums
from rfscell.core.detections import SIZE_COLUMNS
from rfscell.core.movie import Movie
from rfscell.core.posterior import Links, sum_by
from rfscell.core.types import Floats, Integers
from rfscell.model.appearance import Appearance, feature_values, numbers

NEIGHBOURS = 10
_SPACING_NEIGHBOURS, _TOUCHING_NEIGHBOURS = 4, 3
SHAPE_FEATURES = ("neck", "border")
PLACE_FEATURES = ("rim", "crowding", "clearance")


def ball_volume(radius: Floats, dimension: int) -> Floats:
    """Of a disc in 2D."""
    return (np.pi if dimension == 2 else 4 / 3 * np.pi) * radius**dimension


def squares(vectors: Floats) -> Floats:
    """The squared length of each row."""
    return squared_lengths(np.ascontiguousarray(vectors, float))


class Scene:
    """A movie's detections with their neighbours in the same frame. Only frames with detections count.

    Attributes:
        points: The positions, less the stage's jolts if those count.
        strain: What a sudden turn of the field adds to each detection's next step.
        times: The frames that have detections.
        slot: Each detection's place among those.
        has_next: Whether one of those follows its own, so that its fate can show.
        neighbours: Each detection's nearest others; itself, at an infinite distance, where they run out.
    """

    def __init__(self, movie: Movie, jolts: bool) -> None:
        self.movie, self.frame, self.dimension = movie, movie.frame, movie.dimension
        self.times, self.counts = np.unique(movie.frame, return_counts=True)
        self.starts = np.r_[0, np.cumsum(self.counts)].astype(np.longlong)
        self.slot = np.repeat(np.arange(len(self.times), dtype=np.longlong), self.counts)
        self.has_next = self.slot < len(self.times) - 1
        shifts, self.strain = movie.registration if jolts else (np.zeros((movie.frames, 1)), 0 * movie.points)
        self.stage = np.cumsum(shifts, axis=0) + np.zeros(self.dimension)
        # Ties between distances on a pixel grid would otherwise be broken by rounding, and so by the unit.
        extent = np.ptp(np.quantile(movie.points, [0.01, 0.99], axis=0), axis=0).max()
        self.points = (
            movie.points
            - self.stage[movie.frame]
            + extent * np.random.default_rng(0).uniform(-1e-8, 1e-8, movie.points.shape)
        )
        self.neighbours, self.distances = frame_neighbours(self.points, self.starts, NEIGHBOURS)
        self.nearest = self.distances[:, 0].copy()
        self._features: dict[str, Floats] = {}
        self._given_likelihoods: Floats | None = None

    def __len__(self) -> int:
        return len(self.frame)

    @cached_property
    def spacing(self) -> Floats:
        """The typical distance to the nearest few, averaged over the neighbourhood; NaN if there are none."""
        near = self.distances[:, :_SPACING_NEIGHBOURS]
        known = np.isfinite(near)
        own = np.where(known, near, 0).sum(axis=1) / np.where(known[:, 0], known.sum(axis=1), np.nan)
        return own[self.neighbours].mean(axis=1)

    @cached_property
    def _density(self) -> Floats:
        return (NEIGHBOURS - 1) / ball_volume(np.maximum(self.distances[:, -1], 1e-100), self.dimension)

    def density(self, volume: float) -> Floats:
        """Of the frame's detections around each one; even, where they are too few to tell."""
        return np.where(self._density > 0, self._density, self.counts[self.slot] / volume)

    @cached_property
    def crowding(self) -> Floats:
        """A traceless tensor whose quadratic form is larger toward close neighbours."""
        return crowding(self.points, self.neighbours, self.distances)[:, : self.dimension, : self.dimension]

    @cached_property
    def size_name(self) -> str | None:
        """The column of sizes, if one counts as evidence."""
        return next((name for name in SIZE_COLUMNS if name in self.movie.features), None)

    @cached_property
    def size(self) -> Floats:
        """Each detection's size over the median of the frames around it; 1 where that is not known."""
        if self.size_name is None:
            return np.ones(len(self))
        relative = self.feature(self.size_name)
        return np.where(relative > 0, relative, 1)

    @cached_property
    def log_size(self) -> Floats:
        """The log of each detection's size; 0 if none counts."""
        if self.size_name is None:
            return np.zeros(len(self))
        sizes = self.column(self.size_name)
        usual = np.median(sizes[sizes > 0]) if (sizes > 0).any() else 1
        return np.log(np.where(sizes > 0, sizes, usual))

    @cached_property
    def long_axes(self) -> Floats | None:
        """The masks' second moments at a trace of 1, less those of a ball."""
        if self.movie.shapes is None:
            return None
        moments = self.movie.shapes.covariance
        trace = np.einsum("nii->n", moments)[:, None, None]
        ball = np.eye(self.dimension) / self.dimension
        return np.divide(moments, trace, out=np.zeros_like(moments) + ball, where=trace > 0) - ball

    @cached_property
    def close_pairs(self) -> tuple[Integers, Integers]:
        """Each detection, with each of the few that it may touch."""
        one, rank = np.nonzero(np.isfinite(self.distances[:, :_TOUCHING_NEIGHBOURS]))
        return one, self.neighbours[one, rank].astype(np.int64)

    @cached_property
    def relative_radius(self) -> Floats:
        """Each detection's, over that of the median size."""
        return self.size ** (1 / self.dimension)

    def mean_radii(self, one: Integers, other: Integers, offset: Floats) -> Floats:
        """The mean of two detections' relative radii, along an offset."""
        if self.long_axes is None:
            return (self.relative_radius.take(one) + self.relative_radius.take(other)) / 2
        return mean_radii(self.relative_radius, self.long_axes, one, other, offset)

    def shared_boundary(self, one: Integers, other: Integers) -> Floats | float:
        """The share of their outlines along which the masks of one frame touch."""
        return self._contacts.of(np.minimum(one, other), np.maximum(one, other)) if self._contacts else 0.0

    def shared_pixels(self, source: Integers, target: Integers) -> Floats | float:
        """The overlap of masks in successive frames, as a share of the smaller."""
        return self._overlaps.of(source, target) if self._overlaps else 0.0

    @cached_property
    def _contacts(self) -> PairTable | None:
        return PairTable(*Links.summed(*self.movie.shapes.contacts), len(self)) if self.movie.shapes else None

    @cached_property
    def _overlaps(self) -> PairTable | None:
        if self.movie.shapes is None or self.size_name is None:
            return None
        source, target, pixels = self.movie.shapes.overlaps
        sizes = np.exp(self.log_size)
        shares = np.minimum(pixels / np.minimum(sizes[source], sizes[target]), 1)
        return PairTable(*Links.summed(source, target, shares), len(self))

    @cached_property
    def radius(self) -> Floats:
        """That of the ball with each mask's second moments; 0 without masks."""
        if self.movie.shapes is None:
            return np.zeros(len(self))
        volume = np.abs(np.linalg.det(self.movie.shapes.covariance))
        return np.sqrt((self.dimension + 2) * volume ** (1 / self.dimension))

    def column(self, name: str) -> Floats:
        """A column of the table, or a feature of the masks or of the place; NaN if there is none such."""
        table, shapes = self.movie.table, self.movie.shapes
        if name in self.movie.features or (name in table and name not in (*SHAPE_FEATURES, *PLACE_FEATURES)):
            return numbers(table, (name,))[:, 0]
        if name == "rim":
            return lopsidedness(self.points, self.neighbours, self.distances)
        if name == "clearance":
            return np.where(np.isfinite(self.nearest), self.nearest, np.nan)
        if name == "crowding":
            return np.where(self.spacing > 0, self.nearest, np.nan) / self.spacing
        if name in SHAPE_FEATURES and shapes is not None:
            return getattr(shapes, name).astype(float)
        return np.full(len(self), np.nan)

    def feature(self, name: str) -> Floats:
        """The same as the appearance's profiles see it."""
        if name not in self._features:
            derived = name in (*SHAPE_FEATURES, *PLACE_FEATURES)
            self._features[name] = self.column(name) if derived else feature_values(self.movie.table, name)
        return self._features[name]

    def likelihoods(self, appearance: Appearance) -> Floats:
        """Each detection's, for a normal, a mitotic and a false one."""
        if self._given_likelihoods is None:  # learning changes the profiles alone
            self._given_likelihoods = appearance.given_likelihoods(self.movie.table)
        return appearance.with_profiles(self._given_likelihoods, self.feature)

    def around(self, *values: Floats) -> Floats:
        """The sums of some columns over each detection's neighbours."""
        columns = np.column_stack(values).astype(np.float32, "C")
        return neighbour_sums(self.neighbours, self.distances, columns)

    def by_slot(self, values: Floats) -> Floats:
        """The sum of a value over each frame's detections."""
        return sum_by(self.slot, values, len(self.counts))
