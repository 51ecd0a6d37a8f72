"""The groups of a corrected result: the stored ones, with the rows of a patch's families replaced."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from rfscell.core.posterior import Links, sum_by
from rfscell.core.sides import sides
from rfscell.core.types import Booleans, Integers
from rfscell.correct.branches import Branches
from rfscell.correct.counts import recounted, with_values
from rfscell.correct.patch import Patch
from rfscell.correct.samples import resampled
from rfscell.correct.solving import Solved
from rfscell.correct.splice import Splice
from rfscell.correct.stored import Stored
from rfscell.correct.verdicts import Verdict
from rfscell.result import biology_table, read_columns, review_table, table_to_dataset

_CHANGES = ("linked", "cut", "no cell", "one cell", "several cells")


def corrected_groups(
    stored: Stored,
    samples: Integers,
    patch: Patch,
    solved: Solved,
    splice: Splice,
    standing: list[Verdict],
    asked: list[Verdict],
) -> dict[str, xr.Dataset]:
    """By their paths."""
    columns, lineage = splice.detections(), splice.lineage()
    links = splice.links(columns["clutter_probability"], standing)
    tracks, old = splice.tracks(lineage, links), patch.reported
    targets = stored.marked(np.union1d(patch.rows, old.detection[old.detection >= 0]))
    review = read_columns(stored.tree, "review")
    tables = {
        "tracks": _merged(stored.tracks, old.tracks.index, _named(stored, tracks), _frame_and_id),
        "detections": stored.detections.assign(**columns),
        "lineage": _merged(
            stored.lineage, stored.lineage["id"].isin(old.ids), lineage, lambda table: table["id"]
        ),
        "links": _merged(
            stored.links,
            targets[stored.links["target"]],
            _link_rows(stored, splice, links, targets),
            lambda table: table["target"],
        ),
        "review": _merged(
            review,
            targets[review["target"]],
            _review(stored, splice, lineage, links),
            lambda table: table["probability"],
        ),
        "changes": _changes(stored, old, Branches(tracks, -1), columns["cells"], asked),
    }
    seeds = sides(patch.rows)[np.array([splice.entered, splice.left])]
    rows, drawn = resampled(stored, samples, patch.rows, solved.samples, seeds)
    root, samples = recounted(stored, rows, samples[:, rows], drawn), samples.copy()
    samples[:, rows] = drawn
    frame = np.repeat(np.arange(len(stored.numbers)), np.diff(stored.starts))
    tables["biology"] = biology_table(samples, frame, stored.points(slice(None)), stored.tree.attrs["unit"])
    counts = {
        "clutter_mean": sum_by(frame, columns["clutter_probability"], len(stored.numbers)),
        "cardinality_estimate": np.diff(
            np.searchsorted(tables["tracks"]["frame"], stored.numbers, "right"), prepend=0
        ),
    }
    groups = {name: node.to_dataset(inherit=False) for name, node in stored.tree.children.items()}
    groups["samples"] = with_values(groups["samples"], {"predecessor": samples})
    return (
        {"/": with_values(root, counts)}
        | groups
        | {name: table_to_dataset(table) for name, table in tables.items()}
    )


def _frame_and_id(tracks: pd.DataFrame) -> np.ndarray:
    return (tracks["frame"].to_numpy() << 32) + tracks["id"].to_numpy()


def _merged(
    table: pd.DataFrame,
    dropped: Booleans | pd.Series | pd.Index,
    new: pd.DataFrame,
    key: Callable[[pd.DataFrame], np.ndarray | pd.Series],
) -> pd.DataFrame:
    """A table that rises in a key, with new rows for some of its own."""
    kept, order = (
        np.delete(np.arange(len(table)), np.asarray(dropped)),
        np.argsort(np.asarray(key(new)), kind="stable"),
    )
    places = np.searchsorted(np.asarray(key(table))[kept], np.asarray(key(new))[order])
    return pd.concat([table, new[table.columns]], ignore_index=True).take(
        np.insert(kept, places, len(table) + order)
    )


def _named(stored: Stored, tracks: pd.DataFrame) -> pd.DataFrame:
    names = {name: stored.names[tracks[name]] for name in ("detection", "shared_detection")}
    return tracks.assign(frame=stored.numbers[tracks["frame"]], **names)


def _link_rows(stored: Stored, splice: Splice, links: Links, targets: Booleans) -> pd.DataFrame:
    forest, chosen = splice.forest, np.zeros(len(links.source) + 1, bool)
    linked = forest.source >= 0
    chosen[links.find(forest.source[linked], forest.steps.detection[linked])] = True
    source, target = stored.names[links.source], stored.names[links.target]
    table = pd.DataFrame(
        {"source": source, "target": target, "probability": links.probability, "chosen": chosen[:-1]}
    )
    return table[targets[target]]


def _review(stored: Stored, splice: Splice, lineage: pd.DataFrame, links: Links) -> pd.DataFrame:
    forest, division = splice.forest, np.zeros(len(stored.names))
    mothers = lineage["divides"].to_numpy()
    np.maximum.at(
        division,
        forest.last_seen[forest.last_steps][mothers],
        lineage["division_probability"].fillna(0).to_numpy()[mothers],
    )
    table = review_table(forest, links, division, stored.names)
    return table.assign(frame=stored.numbers[table["frame"]], id=splice.ids[table["id"]])


def _changes(
    stored: Stored, old: Branches, new: Branches, cells: Integers, asked: list[Verdict]
) -> pd.DataFrame:
    """The links that were made or cut, and the detections that hold another number of cells."""
    before, after = old.links(), new.links()
    rows = [(0, *link) for link in after - before] + [(1, *link) for link in before - after]
    rows += [(2 + min(cells[row], 2), row, -1) for row in np.flatnonzero(cells != stored.cells)]
    change, source, target = np.array(rows, np.int64).reshape(-1, 3).T
    subjects = {verdict[:2] for verdict in asked}
    return pd.DataFrame(
        {
            "change": pd.Categorical.from_codes(change, list(_CHANGES)),
            "frame": stored.numbers[stored.frames(source)],
            "source": stored.names[source],
            "target": stored.names[target],
            "asked": np.array([pair in subjects for pair in zip(source, target, strict=True)], bool),
        }
    ).sort_values(["frame", "source", "target"])
