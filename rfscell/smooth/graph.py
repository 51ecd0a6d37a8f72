"""The factor graph of a movie: a factor for each detection, and a variable for each edge between two.

A detection takes one kind, one way in and one way out. An event is a way of its hub, which carries its
weight, and a way of weight 1 at the other end of each of its edges. An edge has one state for each role that
it may play, so that its roles make no short loops.
"""

from functools import cached_property

import numpy as np

from rfscell._ext.graph import Layout, States, list_pairs
from rfscell._ext.propagation import Propagation
from rfscell.core.types import Booleans, Floats, Integers
from rfscell.smooth.events import Edges, Events

_FAINT = 1e-9  # the first messages


class Graph:
    """The kernels' arrays. Ways are sorted by detection, kind and side.

    Attributes:
        node, kind, event, outgoing: Each way's detection, kind, type of event, and whether it leads out.
        hub_ways: The way of each event.
        edge: Each way's first edge, or -1.
        pairs: The factors on a way in and a way out together; 1 unless they are set.
    """

    def __init__(self, edges: Edges, events: Events, factors: Floats, earlier: States | None = None) -> None:
        """`factors` holds one for each kind and detection. Propagation goes on from `earlier` messages."""
        self.edges, self.events, self.messages = edges, events, States(edges, events, _FAINT)
        if earlier is not None:
            self.messages.resume(earlier, factors.shape[1])
        layout = Layout(self.messages, events, factors)
        self.states, self.ways, self.blocks = self.messages.records, layout.ways.base, layout.blocks.base
        self.first_block, self.hub_ways = np.asarray(layout.first_block), np.asarray(layout.hub_ways)
        self.node, self.kind, self.event, self.edge = map(
            np.asarray, (layout.node, layout.kind, layout.event, layout.edge)
        )
        self.outgoing, self.pairs = (
            np.asarray(layout.outgoing).view(bool),
            np.ones(layout.pair_count, np.float32),
        )

    def pairs_among(self, wanted: Booleans) -> Integers:
        """The place, way in and way out of each pair of wanted ways."""
        return list_pairs(self.blocks, wanted.view(np.uint8))

    @cached_property
    def propagation(self) -> Propagation:
        """Belief propagation under the weights and factors as they are when it is first asked for."""
        return Propagation(
            self.first_block, self.blocks, self.ways, self.pairs, self.states, len(self.edges.gap)
        )

    def propagate(self, sweeps: int, tolerance: float) -> tuple[Floats, Floats, float]:
        """The marginals of the ways and the blocks, and the log of the total weight."""
        self.propagation.run(sweeps, tolerance)
        return self.propagation.beliefs()

    @cached_property
    def far_ends(self) -> Integers:
        """The detections at the other ends of each way's two edges, or -1."""
        ends = np.append(self.states["node"], np.full(2, -1, np.intc))
        return ends.take(2 * self.ways["state"] + ~self.outgoing[:, None])
