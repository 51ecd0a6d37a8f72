"""Small movies with known lineages."""

import numpy as np
import pandas as pd


def walkers(cells=6, frames=12, spacing=60.0, step=2.0, seed=0, dimension=2):
    """Cells that start on a loose grid and diffuse. `cell` names each one."""
    rng = np.random.default_rng(seed)
    side = int(np.ceil(cells ** (1 / dimension)))
    grid = np.array(np.unravel_index(np.arange(cells), (side,) * dimension)).T
    start = (grid + rng.uniform(-0.25, 0.25, grid.shape)) * spacing
    paths = start + np.cumsum(rng.normal(0, step, (frames, cells, dimension)), axis=0)
    table = pd.DataFrame(paths.reshape(-1, dimension), columns=list("xyz"[:dimension]))
    return table.assign(frame=np.repeat(np.arange(frames), cells), cell=np.tile(np.arange(cells), frames))


def path(name, frames, x, y):
    """One cell's rows."""
    return pd.DataFrame({"frame": frames, "x": x, "y": y, "cell": name})


def joined(*tables):
    return pd.concat(tables, ignore_index=True)


def identities_hold(tracks):
    """Whether ids and the column `cell` name the same tracks."""
    pairs = tracks.loc[tracks["detected"], ["id", "cell"]].drop_duplicates()
    return pairs["id"].is_unique and pairs["cell"].is_unique


def links_of(tracks):
    """The pairs of input rows that follow each other on a branch."""
    seen = tracks[tracks["detected"]].sort_values(["id", "frame"])
    last = seen.groupby("id")["detection"].last()
    source = seen.groupby("id")["detection"].shift().fillna(seen["parent"].map(last))
    return {(int(a), int(b)) for a, b in zip(source, seen["detection"], strict=True) if a == a}


def assert_valid_forest(tracks):
    assert not tracks.duplicated(["id", "frame"]).any()
    assert tracks.loc[tracks["detected"], "detection"].is_unique
    spans = tracks.groupby("id").agg(
        first=("frame", "min"), last=("frame", "max"), rows=("frame", "size"), parent=("parent", "first")
    )
    assert list(spans.index) == list(range(1, len(spans) + 1))
    assert (spans["last"] - spans["first"] + 1 == spans["rows"]).all()
    daughters = spans[spans["parent"] > 0]
    assert (daughters["parent"].map(spans["last"]) + 1 == daughters["first"]).all()
    assert (daughters["parent"].value_counts() == 2).all()
    assert tracks["link_probability"].dropna().between(0, 1).all()
    assert np.isfinite(tracks[["x", "y", "velocity_x", "mitotic_probability"]]).all(axis=None)
