"""Making one forest of two that overlap, in time or in space.

Where the two disagree, the differences fall into connected groups. Taking each group whole from one forest
leaves a forest, with no track broken and no division made by the join.
"""

from typing import NamedTuple

import numpy as np

from rfscell.core.posterior import sum_by
from rfscell.core.sides import differences, parts
from rfscell.core.types import Booleans, Floats, Integers

START = -1  # Less than this, a forest does not have the node.


class _Crossings(NamedTuple):
    """The possible links with only one end in a region, and the `side` of that end."""

    source: Integers
    target: Integers
    side: Integers

    @classmethod
    def of(cls, links: Integers, region: Booleans) -> "_Crossings":
        source, target = links[:, region[links[0]] != region[links[1]]]
        return cls(source, target, np.where(region[target], 2 * target, 2 * source + 1))

    def taken(self, forest: Integers) -> "_Crossings":
        is_taken = forest[self.target] == self.source
        return _Crossings._make(column[is_taken] for column in self)


class Seam:
    """Where a new part meets those that are joined already. It serves for each of their samples.

    A forest is an array of each node's predecessor. Links are an array (2, n) of sources and targets.
    """

    def __init__(
        self, nodes: Integers, distance: Floats, links: Integers, nearest: Floats, earlier_links: Integers
    ) -> None:
        """Take note of what the two have in common.

        Args:
            nodes: Those of the new part.
            distance: From each of them to the part's core, where it knows best.
            links: All that its forests may have.
            nearest: For every node, that distance in the nearest earlier part; infinite if none has it.
            earlier_links: All that their forests may have.
        """
        is_new, is_known = np.zeros(len(nearest), bool), np.isfinite(nearest)
        is_new[nodes] = True
        self._nodes, self.shared = nodes, nodes[is_known[nodes]]
        self._gain = (nearest[nodes] - distance)[is_known[nodes]]
        self._earlier, self._own = _Crossings.of(earlier_links, is_new), _Crossings.of(links, is_known)

    def splice(self, forest: Integers, new: Integers) -> Booleans:
        """Add the part's predecessors to a forest, and return which of the `shared` nodes follow the part."""
        old, earlier = forest.take(self.shared), self._earlier.taken(forest)
        forest[self._nodes] = new
        own, follows = self._own.taken(forest), self._gain > 0
        differ = np.flatnonzero(old != forest.take(self.shared))
        nodes, old = self.shared[differ], old[differ]
        ties = differences(nodes, old, forest[nodes], np.zeros_like(nodes))
        groups = parts(ties, np.r_[2 * nodes, earlier.side, own.side])
        group, needs_old, needs_new = np.split(groups, np.cumsum([len(nodes), len(earlier.side)]))
        # A link that only one of the two can see settles its group. Else the nearer part knows best.
        is_new = sum_by(group, self._gain[differ], groups.max(initial=0) + 1) > 0
        is_new[needs_new] = True
        is_new[needs_old] = False
        follows[differ] = is_new[group]
        forest[nodes[~is_new[group]]] = old[~is_new[group]]
        # A group that needs both is torn where the earlier parts end.
        forest[own.target[~is_new[needs_new] & (own.side % 2 == 1)]] = START
        return follows
