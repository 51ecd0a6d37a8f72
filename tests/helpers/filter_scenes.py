"""Ways to run the filter on small scenes, and to read and check what it holds."""

from collections import defaultdict
from functools import cache
from itertools import pairwise, product

import numpy as np
import pandas as pd
from bayes import MISSED, describe

from rfscell import FilterOptions, Model
from rfscell.filter import Filter

SURVIVOR, DEAD = 0, 4
METHODS = ("pa", "ua", "ef")


def complete(dimension=2, **sections):
    return Model(**sections).completed(dimension)


def exhaustive(method="pa", **changes):
    """Options under which the filter drops nothing."""
    budgets = {"samples": 10**6, "components": 10**6, "group": 1000, "candidates": 64, "gaussians": 10**5}
    cuts = {"prune": 0, "tolerance": 0, "gate": 1, "gaussian_prune": 0, "gaussian_merge": 0, "lag": None}
    return FilterOptions(method=method, **budgets | cuts | changes)


def run(model, options, frames, looks=None, seed=0):
    online = Filter(model, len(model.field.upper), options, seed)
    for number, points in enumerate(frames):
        points = np.array(points, float).reshape(-1, online.dimension)
        online.update(points, looks[number] if looks else np.ones((len(points), 3)))
    return online


def as_table(frames):
    frame = np.repeat(np.arange(len(frames)), [len(points) for points in frames])
    points = np.concatenate([points for points in frames if len(points)]).astype(float)
    return pd.DataFrame({"frame": frame, **dict(zip("xyz", points.T, strict=False))})


def label_names(online):
    """Each label in the oracle's form."""
    names = []
    for parent, frame, _, index in online.log["labels"].tolist():
        names.append((frame, index) if parent < 0 else (names[parent], frame, index))
    return names


def summary(online):
    """The product of a filter's factors, in the form of `Bayes.summary`. No frame may be settled."""
    state, names, size = online.state(), label_names(online), 2 * online.dimension
    window = np.split(state["nodes"], state["window_ends"][:-1])
    first_detection = np.r_[0, np.cumsum(online.log["frames"]["detections"])].tolist()

    @cache
    def events(frame, index):
        kind, previous, label, _, detection = window[frame][index].tolist()[:5]
        past = events(frame - 1, previous) if previous >= 0 else frozenset()
        if kind == DEAD or (kind == SURVIVOR and detection < 0):
            return past
        return past | {
            (names[label], frame, detection - first_detection[frame] if detection >= 0 else MISSED)
        }

    @cache
    def described(index):
        cell = state["cells"][index]
        if cell["kind"] == DEAD:
            return {}
        rows = state["pool"][cell["first"] : cell["first"] + cell["count"]]
        gaussians = [(row[0], row[1 : 1 + size], row[1 + size :].reshape(size, size)) for row in rows]
        return {names[cell["label"]]: describe(gaussians, cell["mitotic"], (cell["hits"], cell["misses"]))}

    rows = [row.tolist() for row in np.split(state["items"], state["ends"][:-1])]
    probability = state["probability"]
    weights, cells = defaultdict(float), {}
    for chosen in product(*(range(*ends) for ends in pairwise(state["factor_start"]))):
        members = [index for row in chosen for index in rows[row]]
        live = {label: numbers for index in members for label, numbers in described(index).items()}
        key = frozenset().union(*(events(online.frames - 1, index) for index in members)), frozenset(live)
        weights[key] += probability[list(chosen)].prod()
        cells[key] = live
    return dict(weights), cells


def assert_valid_forest(tracks, detections):
    """Tracks have no holes, mothers end just before their two daughters, and no detection is used twice."""
    spans = tracks.groupby("id").agg(
        first=("frame", "min"), last=("frame", "max"), rows=("frame", "size"), parent=("parent", "first")
    )
    assert spans.index.tolist() == list(range(1, len(spans) + 1))
    assert not tracks.duplicated(["frame", "id"]).any()
    assert (spans["last"] - spans["first"] + 1 == spans["rows"]).all()
    daughters = spans[spans["parent"] > 0]
    assert (daughters["parent"].value_counts() == 2).all()
    assert (spans["last"][daughters["parent"]].to_numpy() + 1 == daughters["first"]).all()
    seen = tracks[tracks["detected"]]
    assert seen["detection"].is_unique
    assert (tracks["detection"][~tracks["detected"]] == -1).all()
    columns = [name for name in ("frame", "x", "y", "z") if name in detections]
    np.testing.assert_array_equal(seen[columns], detections.iloc[seen["detection"]][columns])
    assert np.isfinite(tracks[[*columns, "velocity_x", "mitotic_probability"]].to_numpy(float)).all()
    assert tracks["link_probability"].dropna().between(0, 1).all()
