"""The cells' detection probability, P_D."""

import numpy as np
import pandas as pd

from rfscell.report.data.runs import Runs, blocks_table

_MOST_BLOCKS = 256


def mean_probability(runs: Runs, choice: dict[str, str]) -> pd.DataFrame:
    """The mean over the cells in each frame."""
    names = ["detection_probability_mean", *["filtered_detection_probability_mean"] * runs.is_smoothed]
    columns = {name: runs.mean(name, choice) for name in names}
    return pd.DataFrame({"frame": np.array(runs.store.frames), **columns})


def histograms(runs: Runs, choice: dict[str, str]) -> pd.DataFrame:
    """The expected cells in each bin, for each frame or, in a long movie, each block of frames."""
    frames = runs.store.frames
    counts = pd.DataFrame(runs.mean("detection_probability_histogram", choice))
    length = -(-len(frames) // _MOST_BLOCKS)
    return blocks_table(frames[::length], frames, counts.groupby(counts.index // length).mean().to_numpy())
