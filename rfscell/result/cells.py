"""The table with a row for each track: its life, its fate, its movement and its measurements."""

import numpy as np
import pandas as pd
import xarray as xr

from rfscell.core.types import Floats
from rfscell.result.columns import measurement_names
from rfscell.result.fates import fates
from rfscell.result.paths import Paths, at


def cells_table(tree: xr.DataTree) -> pd.DataFrame:
    """The table that docs/measuring.md describes, with the columns' units in `attrs["units"]`."""
    paths = Paths(tree)
    lineage, units, ends = paths.lineage, paths.units, fates(paths)
    first, last = lineage["first_frame"], lineage["last_frame"]
    is_whole = lineage["divides"] & (lineage["parent"] > 0)
    cells = lineage[["id", "parent", "family", "generation", "first_frame", "last_frame"]].assign(
        start=units.at(first),
        end=units.at(last),
        fate=ends["fate"],
        fate_probability=ends["fate_probability"],
        cycle_time=np.where(is_whole, units.at(last, later=is_whole) - units.at(first), np.nan),
        **_movement(paths),
    )
    means = {f"mean_{name}": paths.means(paths.column(name)) for name in measurement_names(tree)}
    cells = pd.concat([cells, pd.DataFrame(means, cells.index), ends["track_probability"]], axis=1)
    cells.attrs["units"] = dict.fromkeys(["start", "end", "cycle_time"], units.time)
    cells.attrs["units"] |= {"speed": units.speed, "displacement": units.length}
    return cells


def _movement(paths: Paths) -> dict[str, Floats]:
    (first, last), (lengths, durations) = paths.ends, paths.steps()
    speed = paths.sums(np.where(np.isnan(durations), np.nan, lengths)) / paths.sums(durations)
    travelled, places = paths.sums(lengths), map(paths.positions, paths.tree.attrs["axes"])
    displacement = np.linalg.norm([at(along, last) - at(along, first) for along in places], axis=0)
    return {
        "speed": speed * paths.units.speed_factor,
        "displacement": np.where(np.isnan(travelled), np.nan, displacement),
        "straightness": np.minimum(displacement / np.where(travelled > 0, travelled, np.nan), 1),
    }
