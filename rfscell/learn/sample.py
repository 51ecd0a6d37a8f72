"""The bounded part of a movie that learning looks at."""

from dataclasses import replace

import numpy as np

from rfscell.core.movie import Movie
from rfscell.core.posterior import sum_by

# A part has false edges and sees only some of the movie's phases, so a movie of this size is taken whole.
_WHOLE = 60_000
_PART = 20_000
_FEWEST_PER_FRAME = 250


def sample(movie: Movie) -> Movie:
    """A run of frames around the median detection; where frames are crowded, a corner of each."""
    if len(movie.frame) <= _WHOLE:
        return movie
    middle = movie.frame[len(movie.frame) // 2]
    reach = np.abs(np.arange(movie.frames) - middle)
    # Crowded frames give up cells before frames are given up, because ages and rates show only over time.
    sizes = np.cumsum(sum_by(reach, np.minimum(np.diff(movie.starts), _FEWEST_PER_FRAME)))
    rows = np.flatnonzero(reach[movie.frame] < np.searchsorted(sizes, _PART, "right"))
    if len(rows) > _PART:
        points = movie.steadied(True)[rows]
        extent = np.ptp(points, axis=0)
        depth = ((points - points.min(axis=0)) / np.where(extent > 0, extent, 1))[
            :, np.argsort(extent)[-2:]
        ].max(axis=1)
        rows = rows[np.sort(np.argsort(depth, kind="stable")[:_PART])]
    frame = movie.frame[rows] - movie.frame[rows[0]]
    return replace(
        movie, table=movie.table.take(rows), points=movie.points[rows], frame=frame, frames=int(frame[-1]) + 1
    )
