"""What the smoother needs to know of a movie's layout, whatever the model."""

from functools import cache, cached_property, partial

import numpy as np

from rfscell._ext.surroundings import crowding, frame_neighbours, neighbour_sums
from rfscell.core.movie import Movie
from rfscell.core.posterior import sum_by
from rfscell.core.types import Floats
from rfscell.model.appearance import Appearance, feature_values

NEIGHBOURS = 10
_SPACING_NEIGHBOURS = 4
_TOUCHING_NEIGHBOURS = 3
_BESIDE_LOG_SD = 0.4


def ball_volume(radius: Floats, dimension: int) -> Floats:
    """Of a disc in 2D."""
    return (np.pi if dimension == 2 else 4 / 3 * np.pi) * radius**dimension


def contact(distances: Floats, touching: float) -> Floats:
    """From 1 for cells much nearer than `touching` to 0 for cells much farther apart."""
    return 1 / (1 + np.exp(np.minimum(5 * (distances / touching - 1), 30).astype(np.float32)))


class Scene:
    """A movie's detections with their neighbours in the same frame.

    Attributes:
        points: The positions, less the stage's jolts if those count.
        neighbours: Each detection's nearest others; itself, at an infinite distance, where they run out.
    """

    def __init__(self, movie: Movie, jolts: bool) -> None:
        self.movie, self.frame, self.dimension = movie, movie.frame, movie.dimension
        self.starts = movie.starts.astype(np.longlong)
        self.counts = np.diff(self.starts)
        self.stage = movie.stage(jolts)
        # Ties between distances on a pixel grid would otherwise be broken by rounding, and so by the unit.
        nudge = (
            np.random.default_rng(0).uniform(-1e-8, 1e-8, movie.points.shape)
            * np.ptp(movie.points, axis=0).max()
        )
        self.points = movie.steadied(jolts) + nudge
        self.feature = cache(partial(feature_values, movie.table))
        self._given_likelihoods: Floats | None = None
        self.neighbours, self.distances = frame_neighbours(self.points, self.starts, NEIGHBOURS)

    def __len__(self) -> int:
        return len(self.frame)

    @cached_property
    def nearest(self) -> Floats:
        """The distance to the nearest other detection."""
        return self.distances[:, 0].copy()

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

    def among_cells(self, volume: float) -> Floats:
        """The density of the frame's detections around each one; even, where they are too few to tell."""
        return np.where(self._density > 0, self._density, self.counts[self.frame] / volume)

    def beside_cells(self, distance: float, step: float) -> Floats:
        """The density, at each detection, of a point at about `distance` from its nearest neighbour."""
        finest = 1.5 * step  # or coincident detections would be infinitely likely
        distance = max(distance, finest)
        nearest = np.clip(self.nearest, max(distance / 20, finest), distance * 20)
        sphere = 2 * np.pi * nearest if self.dimension == 2 else 4 * np.pi * nearest**2
        radial = np.exp(-0.5 * (np.log(nearest / distance) / _BESIDE_LOG_SD) ** 2)
        return radial / (np.sqrt(2 * np.pi) * _BESIDE_LOG_SD * nearest * sphere)

    @cached_property
    def mean_count(self) -> float:
        """Detections in a frame that has any."""
        return float(self.counts[self.counts > 0].mean())

    @cached_property
    def crowding(self) -> tuple[Floats, Floats]:
        """A quadratic form that is larger toward close neighbours, and its variance over directions."""
        forms, d = crowding(self.points, self.neighbours, self.distances), self.dimension
        return forms, 2 * np.einsum("nij,nij->n", forms, forms) / (d * (d + 2))

    def touching(self, distance: float, real: Floats) -> Floats:
        """From 1 for a detection with a cell much nearer than `distance` to 0 for one with none so near."""
        alone = np.ones(len(self), np.float32)
        for rank in range(_TOUCHING_NEIGHBOURS):
            alone *= 1 - real[self.neighbours[:, rank]] * contact(self.distances[:, rank], distance)
        return 1 - alone

    def likelihoods(self, appearance: Appearance) -> Floats:
        """Each detection's, for a normal, a mitotic and a false one; and its ratio for a dying cell."""
        if self._given_likelihoods is None:  # learning changes the profiles alone
            self._given_likelihoods = appearance.given_likelihoods(self.movie.table)
        return appearance.with_profiles(self._given_likelihoods, self.feature)

    def around(self, *values: Floats) -> Floats:
        """The sums of some columns over each detection's neighbours."""
        return neighbour_sums(
            self.neighbours, self.distances, np.column_stack(values).astype(np.float32, "C")
        )

    def by_frame(self, values: Floats) -> Floats:
        """The sum of a value over each frame's detections."""
        return sum_by(self.frame, values, len(self.counts))
