"""Stage jolts: moves of the whole field that are too large for any tracker's gate."""

import numpy as np

from rfscell._ext.kdtree import PointTree
from rfscell.core.types import Floats

_VOTERS = 48
_REACH = 60  # how many neighbours away a voter's own successor may be
_PROPOSERS = 8
_TOLERANCE = 0.3  # of the spacing between detections
_FEWEST_VOTES = 4


def find_jolt(before: Floats, after: Floats) -> Floats:
    """The shift that lays most of one frame's points on the next one's, or 0 if none does far better."""
    still = np.zeros(before.shape[1])
    if len(after) < len(before):  # the emptier frame votes, because most of its points have a partner
        return -find_jolt(after, before)
    if len(before) < _FEWEST_VOTES:
        return still
    voters = before[np.linspace(0, len(before) - 1, min(len(before), _VOTERS)).astype(int)]
    tree = PointTree(after)
    distance, nearest = tree.nearest(voters)
    tolerance = _TOLERANCE * np.median(tree.spacings(after[nearest[:, 0]]))
    unmoved = int(np.count_nonzero(distance <= tolerance))
    needed = max(len(voters) / 2, 2 * unmoved + 1, _FEWEST_VOTES)
    if needed > len(voters):
        return still
    proposers = voters[:: -(-len(voters) // _PROPOSERS)]
    shifts = after[tree.nearest(proposers, min(_REACH, len(after)))[1]] - proposers[:, None]
    shifts = shifts.reshape(-1, before.shape[1])
    # The true shift is proposed again and again; only those proposals are put to the vote.
    support = np.isfinite(PointTree(shifts).nearest(shifts, 3 * _PROPOSERS, tolerance)[0]).sum(axis=1)
    shifts = shifts[np.argsort(-support, kind="stable")[: 3 * _PROPOSERS]]
    distance, nearest = (part[..., 0] for part in tree.nearest(voters + shifts[:, None], radius=tolerance))
    votes = np.isfinite(distance)
    best = np.argmax(np.where(votes, 2 - (distance / tolerance) ** 2, 0).sum(axis=1))
    if votes[best].sum() < needed:
        return still
    return np.mean(after[nearest[best, votes[best]]] - voters[votes[best]], axis=0)
