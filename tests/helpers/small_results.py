"""Small results built by hand, for the tests of the store and the exports."""

import numpy as np
import pandas as pd
import xarray as xr
from hypothesis import strategies as st

from rfscell import Model, Result
from rfscell.result import table_to_dataset

# id: (parent, first frame, one mark a frame: o is detected and . is missed)
FAMILY = {1: (0, 5, "oo.o."), 2: (0, 6, "oo..oo"), 3: (1, 10, ".oo"), 4: (1, 10, "ooo"), 5: (0, 12, "o")}


def tracks_table(forest=FAMILY, axes="xy"):
    """Each cell walks along x in a lane of its own."""
    rows = [
        {"frame": first + age, "id": cell, "parent": parent, "x": 4.25 + 2 * (first + age), "y": 9.0 * cell}
        | {"z": 1.0 + cell % 3, "detected": mark == "o", "follows": age > 0 or parent > 0}
        for cell, (parent, first, marks) in forest.items()
        for age, mark in enumerate(marks)
    ]
    types = {"frame": int, "id": int, "parent": int} | dict.fromkeys(axes, float)
    types |= {"detected": bool, "follows": bool}
    table = pd.DataFrame(rows, columns=list(types)).astype(types)
    table = table.sort_values(["frame", "id"], ignore_index=True)
    table["detection"] = np.where(table["detected"], table["detected"].cumsum() - 1, -1)
    table["link_probability"] = (1 - 1 / (table.index.to_series() + 2)).where(
        table.pop("follows") & table["detected"]
    )
    return table


def result_of(tracks, frames=None, *, detections=None, step=1, hours=None, **attributes):
    first, last = frames or (tracks["frame"].min(), tracks["frame"].max())
    frames = np.arange(first, last + 1, step)
    counts = tracks.groupby("frame").size().reindex(frames, fill_value=0).to_numpy(float)
    axes = [axis for axis in "xyz" if axis in tracks]
    lineage = tracks.groupby("id", as_index=False).agg(
        parent=("parent", "first"), first_frame=("frame", "min"), last_frame=("frame", "max")
    )
    parents = dict(zip(lineage["id"], lineage["parent"], strict=True))
    lineage["family"] = np.array([_founder(cell, parents) for cell in parents], int)
    lineage["divides"] = lineage["id"].isin(lineage["parent"])
    root = xr.Dataset(
        {"cardinality_mean": ("frame", counts), "cardinality_std": ("frame", 0 * counts)},
        {"frame": frames, "count": np.arange(4)},
        {"kind": "movie", "source": "cells.csv", "model": Model(clutter={"rate": 3}).to_toml()}
        | {"axes": axes, "scale": [1.0] * len(axes), "unit": ""}
        | attributes,
    )
    if hours is not None:
        root["time_h"] = ("frame", np.asarray(hours, float))
    if detections is None:
        detections = tracks[tracks["detected"]].drop(columns=["parent", "detected", "link_probability"])
    tables = {"tracks": tracks, "lineage": lineage, "detections": detections}
    groups = {name: table_to_dataset(table) for name, table in tables.items()}
    return Result(xr.DataTree.from_dict({"/": root, **groups}))


def true_links(tracks):
    """Every link as ((frame, id), (frame, id)), found the slow way."""
    cells = set(zip(tracks["frame"], tracks["id"], strict=True))
    return {
        ((frame - 1, cell if (frame - 1, cell) in cells else parent), (frame, cell))
        for frame, cell, parent in zip(tracks["frame"], tracks["id"], tracks["parent"], strict=True)
        if (frame - 1, cell) in cells or parent
    }


@st.composite
def forests(draw):
    """Forests with gaps anywhere, even over the whole life of a cell that divides."""
    forest = {}
    waiting = [(0, first, 0) for first in draw(st.lists(st.integers(3, 6), min_size=1, max_size=3))]
    while waiting:
        parent, first, generation = waiting.pop(0)
        divides = generation < 2 and draw(st.booleans())
        marks = "o" * (not parent) + draw(st.text("o.", min_size=divides and bool(parent), max_size=2))
        marks += "o" * (not divides)
        forest[len(forest) + 1] = (parent, first, marks)
        waiting += [(len(forest), first + len(marks), generation + 1)] * 2 * divides
    return forest


def _founder(cell, parents):
    return _founder(parents[cell], parents) if parents[cell] else cell
