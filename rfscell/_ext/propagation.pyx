"""Sum-product belief propagation on the graph of detections, and its Bethe free energy.

See Yedidia, Freeman and Weiss, IEEE Transactions on Information Theory 51, 2005.
"""

from libc.math cimport fabs, log, sqrt

import numpy as np

# An edge that a detection insists on is still off this often, which keeps its message finite.
cdef double ROUNDING = 1e-14
cdef double TINY = 1e-150


cdef struct Port:  # one end of a state; those of a detection lie side by side, which suits the cache
    double received, sent
    int twin      # the port at the other end
    int far_node
    int edge      # counted within the detection


cdef struct Option:  # a way, with its ports counted within the detection from 1; 0 for none
    double weight
    int port[2]


cdef class Propagation:
    """The messages start from those in `states`, and are put back there."""

    cdef const int[::1] first_block
    cdef const Block[::1] blocks
    cdef const float[::1] pairs
    cdef State[::1] states
    cdef Port[::1] ports
    cdef Option[::1] options
    cdef int[::1] first_port
    cdef int[:, ::1] port_of
    cdef double[::1] value, mass, received, on_port, on_edge  # of the detection at hand
    cdef unsigned char[::1] stale
    cdef Py_ssize_t edges

    def __init__(self, first_block, blocks, const Way[::1] ways, pairs, states, Py_ssize_t edges):
        self.first_block, self.blocks, self.pairs, self.states = first_block, blocks, pairs, states
        self.edges, self.stale = edges, np.ones(len(first_block) - 1, np.uint8)
        port = [("received", "f8"), ("sent", "f8"), ("twin", "i4"), ("far_node", "i4"), ("edge", "i4")]
        self.ports = np.empty(2 * len(states) + 1, np.dtype(port, align=True))
        self.options = np.empty(len(ways), [("weight", "f8"), ("port", "2i4")])
        self.first_port = np.zeros(len(first_block), np.intc)
        self.port_of = np.full((len(states), 2), -1, np.intc)
        widest = np.diff(np.append(blocks["ways_in"], len(ways))[first_block]).max(initial=0)
        self.value, self.mass, self.received, self.on_port, self.on_edge = np.ones((5, 2 * widest + 1))
        cdef int[:, ::1] edge_of = np.full((edges, 2), -1, np.intc)
        with nogil:
            self._lay_out(ways, edge_of)

    cdef void _lay_out(self, const Way[::1] ways, int[:, ::1] edge_of) noexcept nogil:
        cdef int node, number, way, arm, side, state, edge, own_edges, count = 0
        cdef const State* own
        for node in range(self.stale.shape[0]):
            own_edges = 0
            for number in range(self.first_block[node], self.first_block[node + 1]):
                for way in range(self.blocks[number].ways_in, self.blocks[number].end):
                    side = way >= self.blocks[number].ways_out
                    self.options[way] = Option(ways[way].weight, [0, 0])
                    for arm in range(2):
                        state = ways[way].state[arm]
                        if state < 0:
                            break
                        if self.port_of[state, side] < 0:
                            own = &self.states[state]
                            if edge_of[own.edge, side] < 0:
                                edge_of[own.edge, side], own_edges = own_edges, own_edges + 1
                            edge = edge_of[own.edge, side]
                            self.ports[count] = Port(
                                own.message[side], own.message[1 - side], 0, own.node[1 - side], edge
                            )
                            self.port_of[state, side], count = count, count + 1
                        self.options[way].port[arm] = 1 + self.port_of[state, side] - self.first_port[node]
            self.first_port[node + 1] = count
        for state in range(self.states.shape[0]):
            for side in range(2):
                self.ports[self.port_of[state, side]].twin = self.port_of[state, 1 - side]

    def run(self, int sweeps, double tolerance):
        """Sweep forward and backward in time, past the detections whose messages have settled."""
        cdef int nodes = self.stale.shape[0], sweep, step, node, state, side
        with nogil:
            for sweep in range(sweeps):
                for step in range(nodes):
                    node = step if sweep % 2 == 0 else nodes - 1 - step
                    if self.stale[node]:
                        self.stale[node] = False
                        self._send(node, self._weigh(node), tolerance, sweep >= 4)
            for state in range(self.states.shape[0]):
                for side in range(2):
                    self.states[state].message[side] = self.ports[self.port_of[state, side]].received

    def beliefs(self):
        """The marginals of the ways and of the pairs, and the Bethe approximation of the log of the sum."""
        of_ways, of_pairs = np.empty(self.options.shape[0]), np.empty(self.pairs.shape[0], np.float32)
        cdef double[::1] belief = of_ways, odds = np.zeros(self.edges)
        cdef float[::1] joint = of_pairs
        cdef Py_ssize_t node, number, way, way_in, pair, first
        cdef double log_sum = 0, total, scale, entering
        cdef const Block* block
        cdef const State* state
        with nogil:
            for node in range(self.stale.shape[0]):
                total, first = self._weigh(node), self.blocks[self.first_block[node]].ways_in
                log_sum, scale = log_sum + log(total), 1 / total
                for number in range(self.first_block[node], self.first_block[node + 1]):
                    block = &self.blocks[number]
                    pair = block.pairs
                    for way in range(block.ways_in, block.end):
                        belief[way] = self.mass[way - first] * scale
                    for way_in in range(block.ways_in, block.ways_out):
                        entering = self.value[way_in - first]
                        for way in range(block.ways_out, block.end):
                            joint[pair] = entering * self.value[way - first] * self.pairs[pair] * scale
                            pair += 1
            for number in range(self.states.shape[0]):
                state = &self.states[number]
                odds[state.edge] += state.message[0] * state.message[1]
        return of_ways, of_pairs, log_sum - np.log1p(odds).sum()

    cdef inline double _weigh(self, Py_ssize_t node) noexcept nogil:
        """The mass of each of a detection's ways, and their total."""
        cdef const Block* block = &self.blocks[self.first_block[node]]
        cdef const Block* last = &self.blocks[self.first_block[node + 1] - 1]
        cdef const Port* port = &self.ports[self.first_port[node]]
        cdef const Option* option = &self.options[0]
        cdef double* received = &self.received[0]
        cdef double* value = &self.value[0] - block.ways_in
        cdef double* mass = &self.mass[0] - block.ways_in
        cdef const float* pair
        cdef double total = 0, row, entering, term
        cdef int number, way, way_in
        for number in range(self.first_port[node + 1] - self.first_port[node]):
            received[number + 1] = port[number].received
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

    cdef inline void _send(self, Py_ssize_t node, double total, double tolerance, bint damped) noexcept nogil:
        cdef int first = self.blocks[self.first_block[node]].ways_in
        cdef int ways = self.blocks[self.first_block[node + 1] - 1].end - first
        cdef int ports = self.first_port[node + 1] - self.first_port[node], number
        cdef const Option* option = &self.options[first]
        cdef Port* port = &self.ports[self.first_port[node]]
        cdef double* on_port = &self.on_port[0]
        cdef double* on_edge = &self.on_edge[0]
        cdef double scale = 1 / total, share, off, old, new, change
        cdef bint moved, any_moved = False
        for number in range(ports + 1):
            on_port[number] = on_edge[number] = 0
        for number in range(ways):
            on_port[option[number].port[0]] += self.mass[number]
            if option[number].port[1]:
                on_port[option[number].port[1]] += self.mass[number]
        for number in range(ports):
            on_edge[port[number].edge] += on_port[number + 1]
        for number in range(ports):
            share, off = on_port[number + 1] * scale, max(1 - on_edge[port.edge] / total, ROUNDING)
            old, new = port.sent, max(share / (off * port.received), TINY)
            if damped:
                new = sqrt(old * new)
            port.sent = self.ports[port.twin].received = new
            # A rare state matters little, but a sure one sets the odds of all its rivals.
            change = fabs(new - old)
            moved = (change * share > tolerance * new) & (change > tolerance * max(new, old))
            self.stale[port.far_node] |= moved
            any_moved |= moved
            port += 1
        self.stale[node] = any_moved


def list_pairs(const Block[::1] blocks, const unsigned char[::1] wanted, const unsigned char[::1] kept=None):
    """The place, way in and way out of each pair whose two ways are wanted, unless it is not `kept`."""
    cdef bint all_kept = kept is None
    cdef Py_ssize_t count = 0, number, way_in, way, pair, attempt
    cdef long long[:, ::1] out = np.empty((3, 0), np.longlong)
    for attempt in range(2):  # count, then fill
        out, count = np.empty((3, count), np.longlong), 0
        with nogil:
            for number in range(blocks.shape[0]):
                pair = blocks[number].pairs - blocks[number].ways_out
                for way_in in range(blocks[number].ways_in, blocks[number].ways_out):
                    for way in range(blocks[number].ways_out, blocks[number].end if wanted[way_in] else 0):
                        if wanted[way] and (all_kept or kept[pair + way]):
                            if attempt:
                                out[0, count], out[1, count], out[2, count] = pair + way, way_in, way
                            count += 1
                    pair += blocks[number].end - blocks[number].ways_out
    return np.asarray(out)


def order_by(const long long[::1] keys, Py_ssize_t size):
    """A stable counting sort of keys below `size`: the order, and where each key's run starts."""
    cdef long long[::1] starts = np.zeros(size + 2, np.longlong), order = np.empty(keys.shape[0], np.longlong)
    cdef Py_ssize_t row
    with nogil:
        for row in range(keys.shape[0]):
            starts[keys[row] + 2] += 1
        for row in range(size):
            starts[row + 2] += starts[row + 1]
        for row in range(keys.shape[0]):
            order[starts[keys[row] + 1]] = row
            starts[keys[row] + 1] += 1
    return np.asarray(order), np.asarray(starts[:size + 1])


def number_states(const long long[::1] edge, const long long[::1] role, Py_ssize_t edges):
    """A number for each distinct (edge, role), and the row at which each first occurs."""
    cdef Py_ssize_t rows = edge.shape[0], row, count = 0
    cdef long long[::1] numbers = np.empty(rows, np.longlong), firsts = np.empty(rows, np.longlong)
    cdef int[::1] latest = np.full(edges, -1, np.intc), earlier = np.empty(rows, np.intc)
    cdef int state
    with nogil:
        for row in range(rows):
            state = latest[edge[row]]
            while state >= 0 and role[firsts[state]] != role[row]:
                state = earlier[state]
            if state < 0:
                state, firsts[count], earlier[count] = count, row, latest[edge[row]]
                latest[edge[row]] = count
                count += 1
            numbers[row] = state
    return np.asarray(numbers), np.asarray(firsts[:count])
