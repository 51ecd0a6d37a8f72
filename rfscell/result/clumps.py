"""What cells that share a detection add to a movie's rates.

A posterior sample links only the detections of single cells. By itself it would take a cell that ends the
movie in a clump for dead, and date a division at the sisters' parting.
"""

import numpy as np
import pandas as pd
import xarray as xr

from rfscell.core.posterior import follow
from rfscell.core.types import Booleans, Floats
from rfscell.result.biology import Ratio, Tally, tally
from rfscell.result.columns import read_column, read_columns
from rfscell.result.convert import edges_of
from rfscell.result.units import Units

_OF_NUMBERS = (
    "growth_rate",
    "family_size",
    "death_rate",
    "net_growth",
)  # The others need a cell's own place.


def clump_changes(tree: xr.DataTree, death_shares: Floats, units: Units) -> dict[str, Floats]:
    """By how much each ratio of the reported forest changes when its shared detections are counted."""
    if not (read_columns(tree, "detections", ["cells"]) > 1).any(axis=None):
        return {}
    tracks = read_columns(tree, "tracks", ["frame", "id", "parent", "detection", "shared_detection"])
    holder = tracks[["detection", "shared_detection"]].max(axis=1)
    shares = death_shares[pd.Index(read_column(tree, "detections", "detection")).get_indexer(holder)]
    frame, previous = units.place(tracks["frame"]), np.full(len(tracks), -1)
    earlier, later = edges_of(tracks)
    previous[later] = earlier

    def ratios_of(kept: Booleans) -> dict[str, Ratio]:
        nearest = follow(previous, kept | (previous < 0))[previous]
        linked = np.where((previous >= 0) & kept[nearest], nearest, -1)
        return tally(np.where(kept, linked, -2), frame, np.zeros((len(frame), 1)), shares, units).ratios

    whole, single = (ratios_of(rows.to_numpy() >= 0) for rows in (holder, tracks["detection"]))
    return {name: np.subtract(whole[name], single[name]) for name in _OF_NUMBERS}


def with_clumps(counted: Tally, changes: dict[str, Floats]) -> Tally:
    """A sample's tally, as if it had the reported forest's clumps."""
    changed = {
        name: Ratio(*np.maximum(np.add(counted.ratios[name], change), -np.inf if name == "net_growth" else 0))
        for name, change in changes.items()
    }
    return counted._replace(ratios=counted.ratios | changed)
