"""Quantities of one table of tracks."""

import numpy as np
import pandas as pd

from rfscell.metrics.forest import read_forests
from rfscell.result.biology import quantities


def biology(tracks: pd.DataFrame) -> dict[str, float]:
    """`cycle_time`, `speed`, `growth_rate` and `family_size`, as a result's `biology` defines them."""
    forest = read_forests(tracks, tracks)[0]
    order = np.argsort(forest.frame, kind="stable")
    place = np.append(np.argsort(order), -1)
    return quantities(place[forest.previous[order]], forest.frame[order], forest.points[order])
