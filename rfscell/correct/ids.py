"""The ids of corrected tracks. An id stays with the beginning of its track."""

import numpy as np
import pandas as pd

from rfscell.core.types import Integers
from rfscell.correct.branches import Branches
from rfscell.result import Forest


def lasting_ids(
    old: Branches, forest: Forest, shared: Integers, earlier: pd.Series, highest: int
) -> Integers:
    """0, and then an id for each of the forest's tracks.

    Args:
        old: The same families before the correction.
        forest: The families now.
        shared: The detection that each of its steps shares with others, or -1.
        earlier: Ids that have gone out of use, by the first detection of their tracks.
        highest: The highest id that the movie has ever had.
    """
    detection, former = forest.steps.detection, first_detections(old)
    before = pd.DataFrame({"id": old.ids, "holder": old.holder})[old.holder >= 0]
    now = pd.DataFrame({"track": forest.ids, "holder": np.maximum(detection, shared)})
    # Tracks that kept their first detection choose first; then those that lost it, or never had one.
    claims = [
        now.merge(known.rename("id"), left_on="holder", right_index=True)[
            lambda claim: detection[claim.index] >= 0
        ]
        for known in (former, earlier)
    ]
    common = now.merge(before, on="holder").assign(alone=lambda both: both["holder"].isin(detection))
    claims.append(common.sort_values("alone", ascending=False, kind="stable"))
    ids, used = np.zeros(len(forest.parents) + 1, np.int64), set()
    for track, wanted in pd.concat(claims)[["track", "id"]].drop_duplicates().to_numpy().tolist():
        if not ids[track] and wanted not in used:
            ids[track] = wanted
            used.add(wanted)
    fresh = 1 + np.flatnonzero(ids[1:] == 0)
    ids[fresh] = highest + 1 + np.arange(len(fresh))
    return ids


def first_detections(branches: Branches) -> pd.Series:
    """The id of each track, by its first detection."""
    return pd.Series(branches.ids, branches.detection)[branches.detection >= 0].drop_duplicates()
