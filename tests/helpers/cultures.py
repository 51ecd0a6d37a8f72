"""Tracked cultures of known biology, each made once for all tests."""

from functools import cache

import pandas as pd
import xarray as xr

from rfscell import Result, track
from rfscell.simulate import detect_culture, grow_culture

SCALE = 0.5


@cache
def culture():
    """The truth and its result: cycles of 16 frames, in µm."""
    truth = grow_culture(cells=10, frames=50, side=400, cycle=16, death=0.008, seed=3)
    return truth, track(detect_culture(truth), scale=SCALE, unit="µm")


def timed(result, hours):
    tree = result.tree.copy()
    tree["time_h"] = xr.Variable("frame", hours)
    return Result(tree)


def scripted():
    """Cell 1 divides into 2 and 3, and 2 into 4 and 5; 3 dies mid-field; the others outlast the movie."""
    lives = {
        1: (0, 5, 0, 0),
        2: (6, 15, 0, -12),
        3: (6, 11, 0, 12),
        4: (16, 23, -12, -12),
        5: (16, 23, 12, -12),
    }
    lives |= {6 + k: (0, 23, 200 * (k % 2) - 100, 200 * (k // 2) - 100) for k in range(4)}
    return pd.DataFrame(
        {"frame": frame, "x": 300 + x + 1.5 * frame, "y": 300 + y + frame % 2, "cell": cell}
        | {"area": 50 + 50 * (frame - first) / (last - first) if cell < 3 else 50 + frame % 3}
        for cell, (first, last, x, y) in lives.items()
        for frame in range(first, last + 1)
    )
