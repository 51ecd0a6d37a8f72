"""The reported links and divisions, each with its strongest rival."""

import numpy as np
import pandas as pd

from rfscell.core.posterior import Links
from rfscell.core.types import Floats, Integers
from rfscell.result.forest import Forest
from rfscell.result.tables import Columns, table_of


def review_table(forest: Forest, links: Links, division: Floats, names: Integers) -> pd.DataFrame:
    """By rising probability, with frames counted from 0. `names` are the detections' input rows, then -1."""
    return table_of(review_columns(forest, links, division, names))


def review_columns(forest: Forest, links: Links, division: Floats, names: Integers) -> Columns:
    """The same, a column at a time."""
    linked = np.flatnonzero(forest.source >= 0).astype(np.int32)
    source, target = forest.pairs()
    elder, younger = _sisters(source)
    chosen = links.find(source, target).astype(np.int32)
    rival = _rivals(links, chosen, source, target, len(names))
    probability = np.append(links.probability[:], 0)
    both = np.minimum(probability[chosen[elder]], probability[chosen[younger]])
    likelihood = np.r_[probability[chosen], np.minimum(both, division[:][source[elder]])]
    stronger = np.where(probability[rival[elder]] >= probability[rival[younger]], elder, younger)
    del chosen, probability
    order = np.argsort(likelihood, kind="stable").astype(np.int32)
    rows = np.r_[np.arange(len(source), dtype=np.int32), elder][order]
    rival = np.r_[rival, rival[stronger]][order]
    yield "kind", pd.Categorical.from_codes((order >= len(source)).view(np.int8), ["link", "division"])
    yield "frame", forest.steps.frame[linked[rows]].astype(np.int64)
    yield "id", np.r_[forest.ids[linked], forest.parents[forest.ids[linked[elder]] - 1]][order]
    yield "source", names[source[rows]]
    yield "target", names[target[rows]]
    yield "second_target", names[np.r_[np.full_like(target, -1), target[younger]][order]]
    del linked, source, target, rows
    yield "probability", likelihood[order]
    yield "runner_up_source", names[np.append(links.source[:], np.int32(-1))[rival]]
    yield "runner_up_target", names[np.append(links.target[:], np.int32(-1))[rival]]
    yield "runner_up_probability", np.append(links.probability[:], 0)[rival]


def _sisters(source: Integers) -> tuple[Integers, Integers]:
    """The first and the second link of each source that has two."""
    forks = np.flatnonzero((np.bincount(source) > 1)[source]).astype(np.int32)
    forks = forks[np.argsort(source[forks], kind="stable")]
    pairs = np.flatnonzero(np.diff(source[forks]) == 0)
    return forks[pairs], forks[pairs + 1]


def _rivals(links: Links, chosen: Integers, source: Integers, target: Integers, count: int) -> Integers:
    """For each reported link, the likeliest other link that shares an end with it, or -1."""
    probability = np.append(links.probability[:], 0)
    probability[chosen] = 0
    best = []
    for stored, wanted in ((links.source, source), (links.target, target)):
        ends = stored[:]
        top, place = np.zeros(count), np.full(count, -1, np.int32)
        np.maximum.at(top, ends, probability[:-1])
        leaders = np.flatnonzero((probability[:-1] == top[ends]) & (probability[:-1] > 0))
        del top
        place[ends[leaders]] = leaders
        best.append(place[wanted])
    return np.where(probability[best[0]] > probability[best[1]], best[0], best[1])
