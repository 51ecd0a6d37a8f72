"""The reported links and divisions, each with its strongest rival."""

import numpy as np
import pandas as pd

from rfscell.core.posterior import Links
from rfscell.core.types import Floats, Integers
from rfscell.result.forest import Forest


def review_table(forest: Forest, links: Links, division: Floats, names: Integers) -> pd.DataFrame:
    """By rising probability, with frames counted from 0. `names` are the detections' input rows, then -1."""
    linked = np.flatnonzero(forest.source >= 0)
    source, target = forest.source[linked], forest.steps.detection[linked]
    chosen, order = links.find(source, target), np.argsort(source, kind="stable")
    pairs = np.flatnonzero(np.diff(source[order]) == 0)
    elder, younger = order[pairs], order[pairs + 1]
    rows = np.r_[np.arange(len(source)), elder]
    probability = np.append(links.probability, 0)
    both = np.minimum(probability[chosen[elder]], probability[chosen[younger]])
    likelihood = np.r_[probability[chosen], np.minimum(both, division[source[elder]])]
    rival = _rivals(links, chosen, source, target, len(names))
    stronger = np.where(probability[rival[elder]] >= probability[rival[younger]], elder, younger)
    rival = np.r_[rival, rival[stronger]]
    kind = np.arange(len(rows)) // max(len(source), 1)
    table = pd.DataFrame(
        {
            "kind": pd.Categorical.from_codes(kind, ["link", "division"]),
            "frame": forest.steps.frame[linked[rows]].astype(np.int64),
            "id": np.r_[forest.ids[linked], forest.parents[forest.ids[linked[elder]] - 1]],
            "source": names[source[rows]],
            "target": names[target[rows]],
            "second_target": names[np.r_[np.full(len(source), -1), target[younger]]],
            "probability": likelihood,
            "runner_up_source": names[np.append(links.source, -1)[rival]],
            "runner_up_target": names[np.append(links.target, -1)[rival]],
            "runner_up_probability": probability[rival],
        }
    )
    return table.take(np.argsort(likelihood, kind="stable"))


def _rivals(links: Links, chosen: Integers, source: Integers, target: Integers, count: int) -> Integers:
    """For each reported link, the likeliest other link that shares an end with it, or -1."""
    probability = np.append(links.probability, 0)
    probability[chosen] = 0
    best = []
    for ends, wanted in ((links.source, source), (links.target, target)):
        top, place = np.zeros(count), np.full(count, -1)
        np.maximum.at(top, ends, probability[:-1])
        leaders = np.flatnonzero((probability[:-1] == top[ends]) & (top[ends] > 0))
        place[ends[leaders]] = leaders
        best.append(place[wanted])
    return np.where(probability[best[0]] > probability[best[1]], best[0], best[1])
