"""The part of a movie that is solved again."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from rfscell.core.sides import connected, sides
from rfscell.core.types import Booleans, Integers
from rfscell.correct.branches import Branches
from rfscell.correct.stored import Stored

# In each frame so many of the nearest detections, over so many frames before and after a verdict.
_FREE, _FREE_FRAMES = 24, 3
_CONTEXT, _CONTEXT_FRAMES = 80, 8
_RIVAL = 0.02  # the probability from which a link's other end is taken along, however far it is


class Patch(NamedTuple):
    """Detections around some verdicts. Those with no free side show the flow and the crowding.

    Attributes:
        rows: The detections, in rising order.
        free: Whether each one's way in, and its way out, may change.
        reported: The families that hold them, as they are.
    """

    rows: Integers
    free: Booleans
    reported: Branches


def patch_around(stored: Stored, named: Integers) -> Patch:
    """A reported link is free or held as a whole, with the clumps and the division that it is part of."""
    rivals = stored.links_at(named)
    named = np.unique(np.r_[named, np.array(rivals[:2])[:, rivals.probability > _RIVAL].ravel()])
    reached = connected(Branches(stored.families(named), -1).ties, sides(named))
    near, rows = _surroundings(stored, np.unique(reached[reached >= 0] // 2))
    reported = Branches(stored.families(rows), -1)
    outside = np.setdiff1d(reported.holder[reported.holder >= 0], rows)
    free = np.setdiff1d(connected(reported.ties, sides(near)), connected(reported.ties, sides(outside)))
    return Patch(rows, np.isin(sides(rows), free), reported)


def _surroundings(stored: Stored, centres: Integers) -> tuple[Integers, Integers]:
    """The free detections and all of the patch. Each centre moves along with the tracks around it."""
    times = np.flatnonzero(np.diff(stored.starts))
    slots, near, around = np.searchsorted(times, stored.frames(centres)), [centres], [centres]
    chosen = stored.links["chosen"]
    ends = [stored.rows(stored.links[end][chosen]) for end in ("source", "target")]
    for direction in (1, -1):
        onward, places = np.full(len(stored), -1), stored.points(centres)
        onward[ends[direction < 0]] = ends[direction > 0]
        reached = np.unique(np.unique(slots)[:, None] + direction * np.arange(_CONTEXT_FRAMES + 1))
        for slot in reached[(reached >= 0) & (reached < len(times))][::direction]:
            since = direction * (slot - slots)
            moving = np.flatnonzero((since >= 0) & (since <= _CONTEXT_FRAMES))
            first, stop = stored.starts[times[slot] : times[slot] + 2]
            tree = KDTree(stored.points(slice(first, stop)), 128, compact_nodes=False, balanced_tree=False)
            found = first + tree.query(places[moving], np.arange(min(_CONTEXT, stop - first)) + 1)[1]
            around.append(found.ravel())
            near.append(found[since[moving] <= _FREE_FRAMES, :_FREE].ravel())
            here, there = found[:, :_FREE].ravel(), onward[found[:, :_FREE].ravel()]
            moves = (stored.points(there) - stored.points(here)) * (there >= 0)[:, None]
            linked = (there >= 0).reshape(len(moving), -1).sum(axis=1, keepdims=True)
            places[moving] += moves.reshape(len(moving), -1, places.shape[1]).sum(axis=1) / linked.clip(1)
    return np.unique(np.concatenate(near)), np.unique(np.concatenate(around))
