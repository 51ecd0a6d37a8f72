"""Sum-product belief propagation on the graph of detections, and its Bethe free energy.

See Yedidia, Freeman and Weiss, IEEE Transactions on Information Theory 51, 2005.
"""

from libc.math cimport fabs, sqrt
from libcpp.vector cimport vector

from rfscell._ext.arrays cimport to_array
from rfscell._ext.graph cimport Block, State, Way, pair_row

import numpy as np

# An edge that a detection insists on is still off this often, which keeps its message finite.
cdef double ROUNDING = 1e-14
cdef double TINY = 1e-150
cdef int UNDAMPED = 20  # sweeps; damping halves the pace, and few loops need it

cdef enum:
    SPARE = 8  # ports that stand for no edge; sums into a single one would have to wait for each other


cdef struct Port:  # one end of a state; those of a detection lie side by side, which suits the cache
    double received, sent
    int twin      # the port at the other end
    int far_node
    int edge      # counted within the detection


cdef struct Option:  # a way, with its ports counted within the detection, after the spare ones
    double weight
    int port[2]


cdef struct Node:
    double idle  # the weight of its first block if that has no edges, as for most false detections
    int first_block, end_block, first_port, ports


cdef class Propagation:
    """The messages start from those in `states`, and are put back there."""

    cdef const int[::1] first_block
    cdef const Block[::1] blocks
    cdef const float[::1] pairs
    cdef State[::1] states
    cdef Node[::1] nodes
    cdef Port[::1] ports
    cdef Option[::1] options
    cdef int[:, ::1] port_of
    cdef double[::1] value, mass, received, on_port, on_edge  # of the detection at hand
    cdef unsigned char[::1] stale
    cdef Py_ssize_t edges

    def __init__(self, first_block, blocks, const Way[::1] ways, pairs, states, Py_ssize_t edges):
        self.first_block, self.blocks, self.pairs, self.states = first_block, blocks, pairs, states
        self.edges, self.port_of = edges, np.full((len(states), 2), -1, np.intc)
        port = [("received", "f8"), ("sent", "f8"), ("twin", "i4"), ("far_node", "i4"), ("edge", "i4")]
        counts = [(name, "i4") for name in ("first_block", "end_block", "first_port", "ports")]
        self.nodes = np.empty(len(first_block) - 1, [("idle", "f8"), *counts])
        self.ports = np.empty(2 * len(states) + 1, np.dtype(port, align=True))
        self.options = np.empty(len(ways), [("weight", "f8"), ("port", "2i4")])
        cdef int[:, ::1] edge_of = np.full((edges, 2), -1, np.intc)
        cdef int widest
        with nogil:
            widest = self._lay_out(ways, edge_of)
        self.value, self.mass, self.received, self.on_port, self.on_edge = np.ones((5, 2 * widest + SPARE))

    cdef int _lay_out(self, const Way[::1] ways, int[:, ::1] edge_of) noexcept nogil:
        """Returns the most ways that a detection has."""
        cdef int row, number, way, arm, side, state, own_edges, count = 0, widest = 0
        cdef const State* own
        cdef const Block* block
        cdef Node* node
        for row in range(self.nodes.shape[0]):
            node, own_edges = &self.nodes[row], 0
            node[0] = Node(0, self.first_block[row], self.first_block[row + 1], count, 0)
            widest = max(widest, self.blocks[node.end_block - 1].end - self.blocks[node.first_block].ways_in)
            for number in range(node.first_block, node.end_block):
                block = &self.blocks[number]
                for way in range(block.ways_in, block.end):
                    side = way >= block.ways_out
                    self.options[way] = Option(ways[way].weight, [way % SPARE, (way + 4) % SPARE])
                    for arm in range(2):
                        state = ways[way].state[arm]
                        if state < 0:
                            break
                        if self.port_of[state, side] < 0:
                            own = &self.states[state]
                            if edge_of[own.edge, side] < 0:
                                edge_of[own.edge, side], own_edges = own_edges, own_edges + 1
                            self.ports[count] = Port(
                                own.message[side], own.message[1 - side], 0, own.node[1 - side],
                                edge_of[own.edge, side],
                            )
                            self.port_of[state, side], count = count, count + 1
                        self.options[way].port[arm] = SPARE + self.port_of[state, side] - node.first_port
                if count == node.first_port and number == self.first_block[row] < node.end_block - 1:
                    if block.ways_out - block.ways_in == block.end - block.ways_out == 1:
                        node.idle = ways[block.ways_in].weight * ways[block.ways_out].weight
                        node.idle, node.first_block = node.idle * self.pairs[block.pairs], number + 1
            node.ports = count - node.first_port
        for state in range(self.states.shape[0]):
            for side in range(2):
                self.ports[self.port_of[state, side]].twin = self.port_of[state, 1 - side]
        return widest

    def run(self, int sweeps, double tolerance):
        """Sweep forward and backward in time, past the detections whose messages have settled."""
        cdef int count = self.nodes.shape[0], sweep, step, row, state, side
        cdef const Node* node
        cdef double total
        self.stale = np.ones(count, np.uint8)
        with nogil:
            for sweep in range(sweeps):
                for step in range(count):
                    row = step if sweep % 2 == 0 else count - 1 - step
                    if self.stale[row]:
                        node = &self.nodes[row]
                        total = node.idle + self._weigh(node, node.first_block)
                        self.stale[row] = self._send(node, total, tolerance, sweep >= UNDAMPED)
            for state in range(self.states.shape[0]):
                for side in range(2):
                    self.states[state].message[side] = self.ports[self.port_of[state, side]].received

    def beliefs(self):
        """The marginals of the ways and of the blocks, and the Bethe approximation of the log of the sum."""
        of_ways, of_blocks = np.empty(self.options.shape[0]), np.zeros(self.blocks.shape[0])
        totals, all_odds = np.empty(self.nodes.shape[0]), np.ones(self.edges)
        cdef double[::1] of_way = of_ways, of_block = of_blocks, total = totals, odds = all_odds
        cdef Py_ssize_t row, number, way, first
        cdef const State* state
        cdef double scale
        with nogil:
            for row in range(self.nodes.shape[0]):
                total[row] = self._weigh(&self.nodes[row], self.first_block[row])
                scale, first = 1 / total[row], self.blocks[self.first_block[row]].ways_in
                for number in range(self.first_block[row], self.first_block[row + 1]):
                    for way in range(self.blocks[number].ways_in, self.blocks[number].end):
                        of_way[way] = self.mass[way - first] * scale
                        of_block[number] += of_way[way] / 2
            for number in range(self.states.shape[0]):
                state = &self.states[number]
                odds[state.edge] += state.message[0] * state.message[1]
        return of_ways, of_blocks, np.log(totals).sum() - np.log(all_odds).sum()

    def likely_pairs(self, double least):
        """The way in, the way out and the joint probability of the pairs that have more than the `least`."""
        cdef vector[long long] ways
        cdef vector[double] probability
        cdef Py_ssize_t row, number, way, way_in, first
        cdef double scale, joint
        cdef const Block* block
        cdef const float* pair
        with nogil:
            for row in range(self.nodes.shape[0]):
                scale = 1 / self._weigh(&self.nodes[row], self.first_block[row])
                first = self.blocks[self.first_block[row]].ways_in
                for number in range(self.first_block[row], self.first_block[row + 1]):
                    block = &self.blocks[number]
                    for way_in in range(block.ways_in, block.ways_out):
                        if self.mass[way_in - first] * scale <= least:
                            continue
                        pair = pair_row(&self.pairs[0], block, way_in)
                        for way in range(block.ways_out, block.end):
                            joint = self.value[way_in - first] * self.value[way - first] * pair[way] * scale
                            if joint > least:
                                ways.push_back(way_in)
                                ways.push_back(way)
                                probability.push_back(joint)
        return (
            *to_array(ways.data(), ways.size(), np.longlong).reshape(-1, 2).T,
            to_array(probability.data(), probability.size(), float),
        )

    cdef inline double _weigh(self, const Node* node, int first_block) noexcept nogil:
        """The mass of each of a detection's ways from some block on, and their total."""
        cdef const Block* block = &self.blocks[first_block]
        cdef const Block* last = &self.blocks[node.end_block - 1]
        cdef const Port* port = &self.ports[node.first_port]
        cdef const Option* option = &self.options[0]
        cdef double* received = &self.received[0]
        cdef double* value = &self.value[0] - block.ways_in
        cdef double* mass = &self.mass[0] - block.ways_in
        cdef const float* pair
        cdef double total = 0, row, entering, term
        cdef int number, way, way_in
        for number in range(node.ports):
            received[SPARE + number] = port[number].received
            self.on_port[SPARE + number] = self.on_edge[number] = 0
        for way in range(block.ways_in, last.end):
            value[way] = option[way].weight * received[option[way].port[0]] * received[option[way].port[1]]
            mass[way] = 0
        while block <= last:
            pair = &self.pairs[block.pairs] - block.ways_out
            for way_in in range(block.ways_in, block.ways_out):
                entering, row = value[way_in], 0
                for way in range(block.ways_out, block.end):
                    term = entering * value[way] * pair[way]
                    mass[way] += term
                    row += term
                mass[way_in] = row
                total += row
                pair += block.end - block.ways_out
            block += 1
        return total + 1e-300

    cdef inline bint _send(
        self, const Node* node, double total, double tolerance, bint damped
    ) noexcept nogil:
        """Returns whether there is more to send."""
        cdef int first = self.blocks[node.first_block].ways_in, number
        cdef const Option* option = &self.options[first]
        cdef Port* port = &self.ports[node.first_port]
        cdef double* on_port = &self.on_port[0]
        cdef double* on_edge = &self.on_edge[0]
        cdef unsigned char* stale = &self.stale[0]
        cdef double mass, old, new, change, least_off = ROUNDING * total, enough = tolerance * total
        cdef bint moved, any_moved = False
        for number in range(self.blocks[node.end_block - 1].end - first):
            mass = self.mass[number]
            on_port[option[number].port[0]] += mass
            on_port[option[number].port[1]] += mass
        for number in range(node.ports):
            on_edge[port[number].edge] += on_port[SPARE + number]
        for number in range(node.ports):
            mass, old = on_port[SPARE + number], port.sent
            new = max(mass / max(total - on_edge[port.edge], least_off) / port.received, TINY)
            if damped:
                new = sqrt(old * new)
            port.sent = self.ports[port.twin].received = new
            # A rare state matters little, but a sure one sets the odds of all its rivals.
            change = fabs(new - old)
            moved = (change * mass > enough * new) & (change > tolerance * max(new, old))
            stale[port.far_node] |= moved
            any_moved |= moved
            port += 1
        return damped & any_moved
