"""Tracking a movie while it is being recorded."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rfscell.core.detections import Detections
from rfscell.core.errors import InputError
from rfscell.core.jolts import find_jolt
from rfscell.core.movie import Movie
from rfscell.core.types import Floats
from rfscell.filter import Filter, FilterOptions
from rfscell.io import read_frame
from rfscell.model import Model
from rfscell.result import Result
from rfscell.runner.filtering import Filtered
from rfscell.runner.job import make_job
from rfscell.runner.pipeline import make_result
from rfscell.runner.stages import Run


class Tracker:
    """The online filter: a frame at a time, at a cost per frame that does not grow.

    It learns nothing. What the model leaves open takes its default, so give it a preset or the model of an
    earlier result. Its result then equals that of `rfscell.track(..., smooth=False)`.

    Args:
        model: A `Model`, a preset's name or a TOML file.
        filter: `pa`, `ua`, `ef`, or `FilterOptions`.
        seed: The same seed gives the same result.
        scale: The physical length of one step along x, y and z.
    """

    def __init__(
        self,
        model: Model | str | Path,
        *,
        filter: str | FilterOptions = "pa",
        seed: int = 0,
        scale: tuple[float, ...] = (),
    ) -> None:
        self._job, self._scale = make_job(model, filter, False, seed), scale
        self._filter: Filter | None = None
        self._tables: list[pd.DataFrame] = []
        self._before: Floats = np.empty((0, 0))
        self._frames = 0

    def update(self, points: Any) -> pd.DataFrame:
        """Take the next frame's detections and return the cells that are most probably in it.

        Args:
            points: An array (n, 2) or (n, 3), or a DataFrame with `x`, `y`, in 3D `z`, and features.

        Returns:
            A row for each cell: its `label`, its estimated position, its row in `points` as `detection` (-1
            if missed), and its `mitotic_probability`.
        """
        table = self._as_table(points)
        movie = self._read(table) if len(table) else None
        if movie and self._filter is None:
            model = self._job.model.completed(movie.dimension)
            self._filter = Filter(model, movie.dimension, self._job.filter, self._job.seed)
        self._frames += 1
        if self._filter is None:
            return pd.DataFrame(columns=["label", "x", "y", "detection", "mitotic_probability"])
        online, first = self._filter, self._filter.detections
        while online.frames < self._frames - bool(movie):
            online.update(np.empty((0, online.dimension)), np.empty((0, 3)))
        rows = np.array([-1])
        if movie:
            jolts = online.model.motion.jolts and len(self._before)
            shift = find_jolt(self._before, movie.points) if jolts else None
            online.update(movie.points, online.model.appearance.likelihoods(movie.table), shift)
            self._before, rows = movie.points, np.append(movie.table.index, -1)
            self._tables.append(movie.table.set_axis(movie.table.index + first))
        cells = online.latest()
        positions = cells["state"][:, : online.dimension] / (self._scale or 1.0)
        return pd.DataFrame(
            {
                "label": cells["label"],
                **dict(zip("xyz", positions.T.astype(float), strict=False)),
                "detection": rows[np.maximum(cells["detection"] - first, -1)],
                "mitotic_probability": cells["mitotic"],
            }
        )

    def result(self) -> Result:
        """The tracks and statistics of all frames so far. The tracker can go on afterwards."""
        if self._filter is None:
            raise InputError("the tracker has had no detections yet")
        detections = Detections(pd.concat(self._tables), scale=self._scale, frames=(0, self._frames - 1))
        run = Run(Movie.of(detections), self._job)
        return make_result(detections, run, self._filter.model, Filtered.of(self._filter))

    def _as_table(self, points: Any) -> pd.DataFrame:
        if isinstance(points, pd.DataFrame):
            return points
        try:
            array = np.asarray(points, float)
        except (TypeError, ValueError):
            raise InputError(
                f"frame {self._frames}: points must be a DataFrame or an array of numbers"
            ) from None
        if array.shape[:1] == (0,):
            return pd.DataFrame()
        if array.shape[1:] not in ((2,), (3,)):
            raise InputError(
                f"frame {self._frames}: points must have shape (n, 2) or (n, 3), not {array.shape}"
            )
        return pd.DataFrame(array, columns=list("xyz"[: array.shape[1]]))

    def _read(self, points: pd.DataFrame) -> Movie:
        movie = Movie.of(read_frame(points, self._frames, self._scale))
        if self._filter and movie.dimension != self._filter.dimension:
            raise InputError(f"frame {self._frames} is {movie.dimension}D, unlike the frames before it")
        return movie
