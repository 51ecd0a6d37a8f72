"""A posterior sample as a table of tracks."""

import numpy as np
import pandas as pd

from rfscell.core.detections import RESULT_COLUMNS
from rfscell.core.posterior import Steps
from rfscell.core.types import Integers
from rfscell.result.forest import Forest


def sample_tracks(detections: pd.DataFrame, predecessor: Integers) -> pd.DataFrame:
    """The detections that a sample takes for cells, with its `id` and `parent`. Missed frames have no row."""
    frame, rows = detections["frame"].to_numpy(), np.arange(len(detections))
    unknown = np.zeros(len(rows))
    steps = Steps(frame - frame[0], np.maximum(predecessor, -1), rows, unknown[:, None], unknown, unknown)
    forest = Forest(steps.take(np.flatnonzero(predecessor > -2)))
    tracks = (
        detections.drop(columns=[name for name in RESULT_COLUMNS if name != "detection"], errors="ignore")
        .take(forest.steps.detection)
        .reset_index(drop=True)
    )
    tracks.insert(1, "id", forest.ids.astype(np.int64))
    tracks.insert(2, "parent", forest.parents[forest.ids - 1])
    return tracks
