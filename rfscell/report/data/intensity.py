"""Heat maps of the expected number of cells, over position and over velocity."""

import numpy as np
import pandas as pd

from rfscell.report.data.runs import Runs, blocks_table
from rfscell.report.data.store import Store


def bins(store: Store, kind: str, plane: str) -> pd.DataFrame:
    """The centre of each bin of a `position` or `velocity` map, in the order of its values."""
    intensity = store.group("intensity")
    down, across = map(str, intensity[_variable(kind, plane)].dims[-2:])
    centres = np.meshgrid(intensity[across].values, intensity[down].values)
    return pd.DataFrame({across: centres[0].ravel(), down: centres[1].ravel()})


def block_length(store: Store) -> int:
    """How many frames each map averages."""
    return int(np.diff(store.values("intensity/first_frame"), append=store.frames.stop)[0])


def heat_maps(runs: Runs, kind: str, plane: str, choice: dict[str, str]) -> pd.DataFrame:
    """A map for each block of frames."""
    first_frames = runs.store.values("intensity/first_frame")
    return blocks_table(
        first_frames, runs.store.frames, runs.mean(_variable(kind, plane), choice, "intensity")
    )


def _variable(kind: str, plane: str) -> str:
    return kind if plane == "xy" else f"{kind}_{plane}"
