"""Making one forest of two that overlap in time.

Where the two disagree, the differences fall into connected groups. Taking each group whole from one forest
leaves a forest, with no track broken and no division made by the join.
"""

import numpy as np

from rfscell.core.posterior import sum_by
from rfscell.core.types import Booleans, Integers

START = -1  # Less than this, a forest does not have the node.


def splice(early: Integers, late: Integers, time: Integers) -> tuple[Integers, Booleans]:
    """Each node's predecessor in the joined forest, and which of the overlap's nodes follow the late one.

    Args:
        early: The predecessors of the nodes in the overlap; `len(late)` for one that lies before it.
        late: Those of the same nodes, and then of the later ones.
        time: The overlap's frames, counted from the cut.
    """
    overlap, before = len(early), len(late)
    rows = np.flatnonzero(early != late[:overlap])
    group = _groups(rows, early[rows], late[rows], overlap)
    own, count = group[2 * rows], group.max(initial=0) + 1
    leaving = late[overlap:][(late[overlap:] >= 0) & (late[overlap:] < overlap)]
    reaches_back, reaches_on = (
        np.bincount(groups, minlength=count) > 0
        for groups in (own[early[rows] == before], group[2 * leaving + 1])
    )
    # Each forest knows best the side away from its own end. A group that needs both is torn at the cut.
    is_late = ~reaches_back & (reaches_on | (sum_by(own, time[rows] + 0.5, count) > 0))
    from_late = time >= 0
    from_late[rows] = np.where((reaches_back & reaches_on)[own], from_late[rows], is_late[own])
    joined, kept = late.copy(), rows[~from_late[rows]]
    joined[kept] = early[kept]
    if (reaches_back & reaches_on).any():
        taken = np.zeros(before + 1, bool)
        taken[:before] = joined < START
        taken[joined[kept][joined[kept] >= 0]] = True
        only_late = np.r_[rows[from_late[rows]], overlap:before]
        joined[only_late[(joined[only_late] >= 0) & taken[joined[only_late]]]] = START
    return joined, from_late


def _groups(rows: Integers, early: Integers, late: Integers, overlap: int) -> Integers:
    """The group of each node's way in, at twice its number, and of its way out, right after that."""
    from scipy.sparse import coo_array  # slow to load, and most runs never come here
    from scipy.sparse.csgraph import connected_components

    in_one = rows[(early < START) != (late < START)]
    ways_in, ways_out = [in_one], [in_one]
    for sources in (early, late):
        linked = (sources >= 0) & (sources < overlap)
        ways_in.append(rows[linked])
        ways_out.append(sources[linked])
    ends = 2 * np.concatenate(ways_in), 2 * np.concatenate(ways_out) + 1
    graph = coo_array((np.ones(len(ends[0])), ends), shape=(2 * overlap, 2 * overlap))
    return connected_components(graph, directed=False)[1]
