"""The factor graph of a movie: a factor for each detection, and a variable for each edge between two.

A detection takes one kind, one way in and one way out. An event is a way of its hub, which carries its
weight, and a way of weight 1 at the other end of each of its edges. An edge has one state for each role that
it may play, so that its roles make no short loops.
"""

import numpy as np

from rfscell._ext import records
from rfscell._ext.chain import Chain
from rfscell._ext.propagation import Propagation, list_pairs, number_states, order_by
from rfscell._ext.swaps import Swaps
from rfscell.core.types import Booleans, Floats, Integers
from rfscell.smooth.events import KINDS, Edges, Event, Events

_FAINT = 1e-9  # the first messages


class Graph:
    """The kernels' arrays. Ways are sorted by detection, kind and side.

    Attributes:
        node, kind, event, outgoing: Each way's detection, kind, type of event, and whether it leads out.
        hub_ways: The way of each event.
        edge: Each way's first edge, or -1.
        pairs: The factors on a way in and a way out together; 1 unless they are set.
    """

    def __init__(self, edges: Edges, events: Events, factors: Floats) -> None:
        """`factors` holds one for each kind and detection."""
        self.edges, self.events, count = edges, events, factors.shape[1]
        incoming = events.incoming
        first, second = np.flatnonzero(events.first >= 0), np.flatnonzero(events.second >= 0)
        owner, edge = (
            np.r_[first, second],
            np.r_[events.first[first], events.second[second]].astype(np.longlong),
        )
        far_kind = np.r_[events.first_kind[first], events.second_kind[second]]
        state, firsts = number_states(
            edge, events.event[owner].astype(np.longlong) * KINDS + far_kind, len(edges.gap)
        )
        owner, edge, far_kind = owner[firsts], edge[firsts], far_kind[firsts]
        self.states = np.empty(len(edge), records.STATE)
        self.states["edge"], self.states["message"] = edge, _FAINT
        self.states["node"][:, 0], self.states["node"][:, 1] = edges.target[edge], edges.source[edge]

        node = np.r_[events.hub, np.where(incoming[owner], edges.source[edge], edges.target[edge])]
        kind, outgoing = np.r_[events.kind, far_kind], np.r_[~incoming, incoming[owner]]
        order, starts = order_by((node.astype(np.longlong) * KINDS + kind) * 2 + outgoing, count * KINDS * 2)
        place = np.empty(len(order), np.int32)
        place[order] = np.arange(len(order), dtype=np.int32)
        self.hub_ways, leaves = place[: len(incoming)], place[len(incoming) :]
        self.node, self.kind, self.outgoing = node[order], kind[order], outgoing[order]
        self.event, self.edge = (
            np.r_[events.event, events.event[owner]][order],
            np.r_[events.first, edge][order],
        )
        self.ways = np.empty(len(order), records.WAY)
        weight = np.r_[events.weight, np.ones(len(edge))][order]
        self.ways["weight"] = np.where(self.outgoing, weight, weight * factors[self.kind, self.node])
        states = self.ways["state"]
        states[:] = -1
        states[self.hub_ways[first], 0], states[self.hub_ways[second], 1] = (
            state[: len(first)],
            state[len(first) :],
        )
        states[leaves, 0] = np.arange(len(leaves))

        filled = 2 * np.flatnonzero(starts[2::2] > starts[:-1:2])
        self.blocks = np.empty(len(filled), records.BLOCK)
        for column, name in enumerate(("ways_in", "ways_out", "end")):
            self.blocks[name] = starts[filled + column]
        sizes = (starts[filled + 1] - starts[filled]) * (starts[filled + 2] - starts[filled + 1])
        self.blocks["pairs"] = np.cumsum(sizes) - sizes
        self.first_block = np.searchsorted(filled, 2 * KINDS * np.arange(count + 1)).astype(np.intc)
        self.pairs = np.ones(sizes.sum(), np.float32)

    def pairs_among(
        self, wanted: Booleans, blocks: slice = slice(None), kept: Booleans | None = None
    ) -> Integers:
        """The place, way in and way out of each pair of wanted ways, in some blocks and if it is `kept`."""
        return list_pairs(
            self.blocks[blocks], wanted.view(np.uint8), None if kept is None else kept.view(np.uint8)
        )

    def propagate(self, sweeps: int, tolerance: float) -> tuple[Floats, Floats, float]:
        """The marginals of the ways and the pairs, and the log of the total weight, by belief propagation."""
        propagation = Propagation(
            self.first_block, self.blocks, self.ways, self.pairs, self.states, len(self.edges.gap)
        )
        propagation.run(sweeps, tolerance)
        return propagation.beliefs()

    def chain(self, chosen: Integers, seed: int) -> Chain:
        """A Markov chain that changes `chosen`, each detection's way in and way out, in place."""
        return Chain(self.first_block, self.blocks, self.ways, self.pairs, self.states, chosen, seed)

    def swaps(self, chosen: Integers, seed: int) -> Swaps:
        """Further moves of such a chain, which swap cells."""
        links = np.flatnonzero((self.event == Event.LINK) | (self.event == Event.HIDDEN_DIVISION))
        state, side = self.ways["state"][links, 0], self.outgoing[links].astype(np.intp)
        ends, partner = np.empty((len(self.states), 2), np.intc), np.full(len(self.ways), -1, np.intc)
        ends[state, side] = links
        partner[links] = ends[state, 1 - side]
        block = np.repeat(
            np.arange(len(self.blocks), dtype=np.intc), self.blocks["end"] - self.blocks["ways_in"]
        )
        return Swaps(
            self.blocks, self.ways, self.pairs, self.node.astype(np.intc), block, partner, chosen, seed
        )

    def far_ends(self) -> Integers:
        """The detections at the other ends of each way's two edges, or -1."""
        ends = np.vstack([self.states["node"], [-1, -1]])
        return np.ascontiguousarray(ends[self.ways["state"], 1 - self.outgoing[:, None]], np.intc)
