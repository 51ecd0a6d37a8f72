"""Quantities of one table of tracks."""

import numpy as np
import pandas as pd

from rfscell.metrics.forest import frame_range, read_forests
from rfscell.result import Units, tally


def biology(tracks: pd.DataFrame) -> dict[str, float]:
    """`cycle_time`, `speed`, `growth_rate` and `family_size`, as a result's `biology` defines them."""
    values = true_quantities(tracks)
    return {name: values[name] for name in ("cycle_time", "speed", "growth_rate", "family_size")}


def true_quantities(tracks: pd.DataFrame) -> dict[str, float]:
    """Every quantity of a result's `biology`, if each track that ends early is a death."""
    forest = read_forests(tracks, tracks)[0]
    order, frames = np.argsort(forest.frame, kind="stable"), frame_range(forest, forest)
    previous = np.append(np.argsort(order), -1)[forest.previous[order]]
    units = Units.counted(max(len(frames), 1))
    rows = previous, forest.frame[order] - frames.start, forest.points[order], np.ones(len(order))
    return tally(*rows, units).values()
