"""The groups of a corrected result: the stored ones, with the rows of a patch's families replaced."""

import numpy as np
import pandas as pd
import xarray as xr

from rfscell.core.posterior import Links, sum_by
from rfscell.core.sides import sides
from rfscell.core.types import Booleans, Integers
from rfscell.correct.branches import Branches
from rfscell.correct.counts import recounted
from rfscell.correct.patch import Patch
from rfscell.correct.samples import Biology, Samples, resampled
from rfscell.correct.solving import Solved
from rfscell.correct.splice import Splice
from rfscell.correct.stored import Stored
from rfscell.correct.table import with_values
from rfscell.correct.verdicts import Verdict
from rfscell.result import review_table, table_to_dataset

_CHANGES = ("linked", "cut", "no cell", "one cell", "several cells")


def corrected_groups(
    stored: Stored,
    samples: Samples,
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
    false = stored.marked(np.array([one.source for one in standing if one.action == "false"], int))
    stale = targets[stored.links["target"]] | false[stored.links["source"]]
    replaced = np.zeros(len(stored.tracks), bool)
    replaced[old.tracks.index] = True
    review = _review(stored, splice, lineage, links)
    tables = {
        "tracks": stored.tracks.merged(replaced, _named(stored, tracks), "frame", "id"),
        "detections": stored.detections.assigned(columns),
        "lineage": stored.lineage.merged(np.isin(stored.lineage["id"], old.ids), lineage, "id"),
        "links": stored.links.merged(stale, _link_rows(stored, splice, links, targets), "target"),
        "review": stored.review.merged(targets[stored.review["target"]], review, "probability"),
    }
    groups = {name: node.to_dataset(inherit=False) for name, node in stored.tree.children.items()}
    groups |= {name: table.dataset for name, table in tables.items()}
    groups["changes"] = table_to_dataset(
        _changes(stored, patch, Branches(tracks, -1), columns["cells"], asked)
    )

    seeds = sides(patch.rows)[np.array([splice.entered, splice.left])]
    rows, drawn = resampled(stored, samples, patch.rows, solved.samples, seeds)
    root = recounted(stored, rows, samples.of_detections(rows), drawn)
    samples = samples.replaced(rows, drawn)
    frame = np.repeat(np.arange(len(stored.numbers)), np.diff(stored.starts))
    biology = Biology(samples, frame, stored.points(slice(None)), stored.tree.attrs["unit"])
    groups |= {"samples": samples.group(groups["samples"]), "biology": biology.group(groups["biology"])}
    steps = np.searchsorted(tables["tracks"]["frame"], stored.numbers, "right")
    counts = {
        "clutter_mean": sum_by(frame, columns["clutter_probability"], len(stored.numbers)),
        "cardinality_estimate": np.diff(steps, prepend=0),
    }
    return {"/": with_values(root, counts)} | groups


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
    stored: Stored, patch: Patch, new: Branches, cells: Integers, asked: list[Verdict]
) -> pd.DataFrame:
    """The links that were made or cut, and the detections that hold another number of cells."""
    before, after = patch.reported.links(patch.rows), new.links(patch.rows)
    rows = [(0, *link) for link in after - before] + [(1, *link) for link in before - after]
    rows += [(2 + min(cells[row], 2), row, -1) for row in np.flatnonzero(cells != stored.cells).tolist()]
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
