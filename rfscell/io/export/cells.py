"""What several formats need to know about the cells."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from rfscell.core.detections import axes_of
from rfscell.core.types import Floats, Integers
from rfscell.result import Result


def scale_of(result: Result) -> Floats:
    """The physical length of a step along x, y and z."""
    return np.array(result.tree.attrs["scale"] or [1.0] * len(axes_of(result.tracks)), float)


def frames_of(result: Result) -> list[int]:
    """Every frame of the movie, with or without cells."""
    return result.statistics["frame"].values.tolist()


def families_of(result: Result) -> Integers:
    """For each row of the tracks, the id of its family's founder."""
    return result.tracks["id"].map(result.lineage.set_index("id")["family"]).to_numpy(np.int64)


def by_frame(table: pd.DataFrame, frames: list[int]) -> Iterator[pd.DataFrame]:
    """The rows of each frame in turn, from a table that is ordered by frame."""
    starts, ends = (table["frame"].searchsorted(frames, side) for side in ("left", "right"))
    return (table.iloc[start:end] for start, end in zip(starts, ends, strict=True))


def spacing_of(result: Result) -> float | None:
    """The median physical distance to the nearest cell in the fullest frame, if it has two."""
    tracks = result.tracks
    fullest = tracks[tracks["frame"].isin(tracks["frame"].mode()[:1])]
    points = np.unique(fullest[axes_of(tracks)].to_numpy(float) * scale_of(result), axis=0)
    return float(np.median(KDTree(points).query(points, k=2)[0][:, 1])) if len(points) > 1 else None
