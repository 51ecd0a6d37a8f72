"""The review's questions: what becomes of a detection? The most useful come first.

Each sample differs from the tracks in some events: connected sets of wrong links, such as the four of a swap.
An answer about any detection of an event settles it. So the questions are a greedy cover of all samples'
events, weighted by their errors, and two detections of one event are not both asked about.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from rfscell.core.posterior import child_counts, sum_by
from rfscell.core.sides import differences, parts
from rfscell.core.types import Booleans, Floats, Integers
from rfscell.result.columns import column_names, read_columns, read_samples, sample_stride

_KINDS = ("end", "link", "division", "false detection")
_LEAST_DOUBT = 0.005


def questions(tree: xr.DataTree) -> pd.DataFrame:
    """The table that docs/correcting.md describes."""
    found = read_columns(tree, "detections", ["frame", "detection", "id", "cells", "clutter_probability"])
    names, ids, row = (
        found["detection"].to_numpy(),
        found["id"].to_numpy(),
        pd.Index(found["detection"]).get_indexer,
    )
    has_clumps = "shared_detection" in column_names(tree, "tracks")
    clump = found["cells"].to_numpy() > 1 if has_clumps else np.zeros(len(ids), bool)
    review = read_columns(tree, "review", ["source", "target", "second_target"])
    links = review[review["second_target"] < 0]
    # In corrected masks a lone detection is reported as a cell, although the samples take it for false.
    lone = ~found["detection"].isin(links["source"]) & (found["clutter_probability"] > 0.5)
    reported = np.where((ids > 0) & ~lone, -1, -2 - clump)
    reported[row(links["target"])] = row(links["source"])

    candidates = read_columns(tree, "links")
    wrong = np.abs(candidates["chosen"].to_numpy() - candidates["probability"].to_numpy(float))
    expected = sum_by(row(candidates["source"]), wrong, len(ids))
    doubt = np.zeros(len(ids))
    np.maximum.at(doubt, row(candidates["source"]), wrong)
    if "samples" in tree.children:  # The links' own doubts then stand only for what is too rare to be drawn.
        stride = sample_stride(tree["samples"].sizes["sample"], len(ids))
        removed, disagreeing = _from_samples(reported, read_samples(tree, stride), ~clump)
        doubt, expected = np.where(disagreeing > 0, [disagreeing, removed], [doubt, expected])
    asked = np.flatnonzero((doubt > _LEAST_DOUBT) & (expected > 0) & ~clump)
    asked = asked[np.argsort(-expected[asked], kind="stable")]

    targets = links.groupby("source")["target"].agg(["min", "max"]).reindex(names[asked], fill_value=-1)
    first, second = targets.to_numpy(np.int64).T
    kind = np.where(ids[asked] > 0, (first >= 0).astype(int) + (second > first), len(_KINDS) - 1)
    return pd.DataFrame(
        {
            "kind": pd.Categorical.from_codes(kind, list(_KINDS)),
            "frame": found["frame"].to_numpy()[asked],
            "id": ids[asked],
            "source": names[asked],
            "target": first,
            "second_target": np.where(second > first, second, -1),
            "probability": 1 - doubt[asked],
            "expected_errors": expected[asked],
        }
    )


def _from_samples(
    reported: Integers, samples: Iterable[Integers], askable: Booleans
) -> tuple[Floats, Floats]:
    """For each detection, the errors that its answer removes, and the share of the samples that disagree."""
    count, divides, found = len(reported), child_counts(reported) > 1, []
    for sample in samples:
        target = np.flatnonzero(sample != reported)
        one, other = reported[target], sample[target].astype(np.int64)
        # A link that both have is of the wrong kind if only one has a division there.
        either = np.append(divides != (child_counts(sample) > 1), np.zeros(3, bool))
        of_kind = reported[either[reported] & (sample == reported)]
        blamed = np.r_[one[one >= 0], other[other >= 0], of_kind, target[np.minimum(one, other) < -1]]
        source, errors = np.unique(blamed, return_counts=True)
        event = np.unique(
            parts(differences(target, one, other, 0 * target), 2 * source + 1), return_inverse=True
        )[1]
        found.append((source, event, sum_by(event, errors)))
    sources, events, sizes = zip(*found, strict=True)
    offsets = np.cumsum([0, *map(len, sizes)])
    source, event = np.concatenate(sources), np.concatenate(list(map(np.add, events, offsets)))
    kept = askable[source]
    removed = _greedy_cover(source[kept], event[kept], np.concatenate(sizes), count)
    return removed / len(found), np.bincount(source, minlength=count) / len(found)


def _greedy_cover(source: Integers, event: Integers, errors: Floats, count: int) -> Floats:
    """Each source's errors in the events that no better one settles. Local leaders are taken together."""
    removed = np.zeros(count)
    while len(source):
        gain = sum_by(source, errors[event], count)
        rank, best = gain[source] * count - source, np.full(len(errors), -np.inf)  # no ties
        np.maximum.at(best, event, rank)
        leads = (np.bincount(source[rank < best[event]], minlength=count) == 0)[source]
        removed[source[leads]] = gain[source[leads]]
        open_ = ~np.isin(event, event[leads], kind="table")
        source, event = source[open_], event[open_]
    return removed
