"""Sum-product belief propagation on the graph of detections, and its Bethe free energy.

See Yedidia, Freeman and Weiss, IEEE Transactions on Information Theory 51, 2005.
"""

from libc.math cimport fabs, log, sqrt

import numpy as np

# An edge that a detection insists on is still off this often, which keeps its message finite.
cdef double ROUNDING = 1e-14
cdef double TINY = 1e-150


cdef class Propagation:
    """The messages are kept in `states`; `belief` is each way's marginal probability."""

    cdef const int[::1] first_block
    cdef const Block[::1] blocks
    cdef const Way[::1] ways
    cdef const float[::1] pairs
    cdef State[::1] states
    cdef double[::1] value, mass, on_state, on_edge, total
    cdef unsigned char[::1] stale

    def __init__(self, first_block, blocks, ways, pairs, states, Py_ssize_t edges):
        self.first_block, self.blocks, self.ways, self.pairs = first_block, blocks, ways, pairs
        self.states = states
        self.value, self.mass = np.zeros((2, len(ways)))
        self.on_state, self.on_edge = np.zeros(len(states)), np.zeros(edges)
        self.total, self.stale = np.zeros(len(first_block) - 1), np.ones(len(first_block) - 1, np.uint8)

    def run(self, int sweeps, double tolerance):
        """Sweep forward and backward in time, past the detections whose messages have settled."""
        cdef int nodes = self.total.shape[0], sweep, step, node
        with nogil:
            for sweep in range(sweeps):
                for step in range(nodes):
                    node = step if sweep % 2 == 0 else nodes - 1 - step
                    if self.stale[node]:
                        self.stale[node] = False
                        self._weigh(node)
                        self._send(node, tolerance, sweep >= 4)

    def beliefs(self):
        """The marginals of the ways and of the pairs, and the Bethe approximation of the log of the sum."""
        of_ways, of_pairs = np.empty(self.ways.shape[0]), np.empty(self.pairs.shape[0], np.float32)
        cdef double[::1] belief = of_ways, odds = np.zeros(self.on_edge.shape[0])
        cdef float[::1] joint = of_pairs
        cdef Py_ssize_t node, number, way, way_in, pair
        cdef double log_sum = 0, scale
        cdef const Block* block
        cdef const State* state
        with nogil:
            for node in range(self.total.shape[0]):
                self._weigh(node)
                log_sum += log(self.total[node])
                scale = 1 / self.total[node]
                for number in range(self.first_block[node], self.first_block[node + 1]):
                    block = &self.blocks[number]
                    pair = block.pairs
                    for way in range(block.ways_in, block.end):
                        belief[way] = self.mass[way] * scale
                    for way_in in range(block.ways_in, block.ways_out):
                        for way in range(block.ways_out, block.end):
                            joint[pair] = self.value[way_in] * self.value[way] * self.pairs[pair] * scale
                            pair += 1
            for number in range(self.states.shape[0]):
                state = &self.states[number]
                odds[state.edge] += state.message[0] * state.message[1]
        return of_ways, of_pairs, log_sum - np.log1p(odds).sum()

    cdef inline void _weigh(self, Py_ssize_t node) noexcept nogil:
        """The mass of each of a detection's ways, and their total."""
        cdef double* value = &self.value[0]
        cdef double* mass = &self.mass[0]
        cdef const State* states = &self.states[0] if self.states.shape[0] else NULL
        cdef const Block* block
        cdef const float* pair
        cdef double total = 0, row, entering, term
        cdef int number, way, way_in
        for number in range(self.first_block[node], self.first_block[node + 1]):
            block = &self.blocks[number]
            pair = &self.pairs[block.pairs] - block.ways_out
            for way in range(block.ways_out, block.end):
                value[way], mass[way] = with_messages(&self.ways[way], states, 1), 0
            for way_in in range(block.ways_in, block.ways_out):
                entering, row = with_messages(&self.ways[way_in], states, 0), 0
                for way in range(block.ways_out, block.end):
                    term = entering * value[way] * pair[way]
                    mass[way] += term
                    row += term
                value[way_in], mass[way_in] = entering, row
                total += row
                pair += block.end - block.ways_out
        self.total[node] = total + 1e-300

    cdef inline void _send(self, Py_ssize_t node, double tolerance, bint damped) noexcept nogil:
        cdef int first = self.blocks[self.first_block[node]].ways_in
        cdef int end = self.blocks[self.first_block[node + 1] - 1].end
        cdef int way, arm, number, side
        cdef double total = self.total[node], share, off, old, new
        cdef State* state
        for way in range(first, end):
            for arm in range(2):
                number = self.ways[way].state[arm]
                if number >= 0:
                    self.on_state[number] += self.mass[way] + 1e-300
                    self.on_edge[self.states[number].edge] += self.mass[way]
        for way in range(first, end):
            for arm in range(2):
                number = self.ways[way].state[arm]
                if number < 0 or self.on_state[number] == 0:
                    continue
                state, share = &self.states[number], self.on_state[number] / total
                side = state.node[1] == node
                off = max(1 - self.on_edge[state.edge] / total, ROUNDING)
                old, new = state.message[1 - side], max(share / (off * state.message[side]), TINY)
                if damped:
                    new = sqrt(old * new)
                state.message[1 - side] = new
                self.on_state[number] = 0
                # A rare state matters little, but a sure one sets the odds of all its rivals.
                if fabs(new - old) * min(share / new, 1 / max(new, old)) > tolerance:
                    self.stale[state.node[1 - side]] = self.stale[node] = True
        for way in range(first, end):
            for arm in range(2):
                number = self.ways[way].state[arm]
                if number >= 0:
                    self.on_edge[self.states[number].edge] = 0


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
