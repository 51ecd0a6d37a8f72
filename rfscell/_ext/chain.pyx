"""A Markov chain over the consistent choices of ways: block Gibbs moves with a Metropolis correction.

A move redraws one detection, then every detection whose edge that has changed, and so on until all agree.
Each draw is from the detection's belief, given its edges to those already redrawn. The messages only guide
the proposals, so the chain's stationary distribution is the exact one.
"""

from libc.stdint cimport uint64_t

from rfscell._ext.propagation cimport Block, State, Way, with_messages
from rfscell._ext.rng cimport derive, uniform

import numpy as np

cdef enum:
    LARGEST_MOVE = 96  # detections
    QUEUED = 1
    REDRAWN = 2

# Favours keeping a way that need not change, so that moves stay small where all is in doubt.
cdef double INERTIA = 3


cdef class Chain:
    """`chosen` holds each detection's way in and way out, and is changed in place."""

    cdef const int[::1] first_block
    cdef const Block[::1] blocks
    cdef const Way[::1] ways
    cdef const float[::1] pairs
    cdef const State[::1] states
    cdef int[:, ::1] chosen, proposed, claims
    cdef unsigned char[::1] mark
    cdef double[::1] value
    cdef int queue[LARGEST_MOVE + 8]
    cdef uint64_t random

    def __init__(self, first_block, blocks, ways, pairs, states, chosen, uint64_t seed):
        self.first_block, self.blocks, self.ways, self.pairs = first_block, blocks, ways, pairs
        self.states, self.chosen, self.random = states, chosen, derive(seed, 0)
        self.proposed, self.claims = np.zeros((2, len(chosen), 2), np.intc)
        self.mark, self.value = np.zeros(len(chosen), np.uint8), np.zeros(len(ways))

    def sweep(self, const long long[::1] nodes, const double[::1] rates, bint greedy=False):
        """Start a move at each of some detections, at its rate. `greedy` accepts only gains in weight."""
        cdef Py_ssize_t row
        with nogil:
            for row in range(nodes.shape[0]):
                if uniform(&self.random) < rates[row]:
                    self._move(nodes[row], greedy)

    def agree(self):
        """Give each detection its likeliest ways, then drop edges until both ends of each agree on it."""
        cdef int nodes = self.chosen.shape[0], node, side, arm, state, other
        cdef bint changed = True
        cdef unsigned char[::1] banned = np.zeros(self.states.shape[0] + 1, np.uint8)
        cdef unsigned char[::1] hurt = np.zeros(nodes, np.uint8)
        with nogil:
            for node in range(nodes):
                self._take_best(node, &banned[1])
            while changed:
                changed = False
                for node in range(nodes):
                    for side in range(2):
                        for arm in range(2):
                            state = self.ways[self.chosen[node, side]].state[arm]
                            if state >= 0:
                                other = self.states[state].node[1 - side]
                                if not self._holds(self.chosen[other, 1 - side], state):
                                    banned[state + 1] = hurt[node] = changed = True
                                    self._take_best(node, &banned[1])
        return np.flatnonzero(hurt)

    cdef void _take_best(self, int node, const unsigned char* banned) noexcept nogil:
        cdef const Block* block
        cdef int number, way, way_in
        cdef double best = -1, term
        for number in range(self.first_block[node], self.first_block[node + 1]):
            block = &self.blocks[number]
            for way in range(block.ways_in, block.end):
                self.value[way] = self._value(way, way >= block.ways_out)
                if banned[self.ways[way].state[0]] or banned[self.ways[way].state[1]]:
                    self.value[way] = -1
            for way_in in range(block.ways_in, block.ways_out):
                for way in range(block.ways_out, block.end):
                    term = self.value[way_in] * self.value[way] * self._pair(block, way_in, way)
                    if term > best and self.value[way_in] >= 0 and self.value[way] >= 0:
                        best, self.chosen[node, 0], self.chosen[node, 1] = term, way_in, way

    cdef inline double _value(self, int way, int side) noexcept nogil:
        return with_messages(&self.ways[way], &self.states[0] if self.states.shape[0] else NULL, side)

    cdef inline double _pair(self, const Block* block, int way_in, int way) noexcept nogil:
        cdef int row = way_in - block.ways_in, column = way - block.ways_out
        return self.pairs[block.pairs + row * (block.end - block.ways_out) + column]

    cdef inline bint _holds(self, int way, int state) noexcept nogil:
        return self.ways[way].state[0] == state or self.ways[way].state[1] == state

    cdef void _move(self, int start, bint greedy) noexcept nogil:
        cdef int count = 1, done = 0, node, row
        cdef double ratio = 1, gain = 1, forward
        self.queue[0], self.mark[start] = start, QUEUED
        while done < count and ratio > 0:
            node = self.queue[done]
            forward = self._sum(node, False, done == 0, -1)
            if not forward > 0:
                ratio = 0
                break
            self._sum(node, False, done == 0, forward * uniform(&self.random))
            gain *= self._weight(node, &self.proposed[node, 0]) / self._weight(node, &self.chosen[node, 0])
            ratio *= forward / self._sum(node, True, done == 0, -1)
            ratio *= self._messages(&self.chosen[node, 0]) / self._messages(&self.proposed[node, 0])
            self.mark[node] = REDRAWN
            count = self._spread(node, count)
            done += 1
            if count > LARGEST_MOVE:
                ratio = 0
        cdef bint accepted = ratio > 0 and (gain > 1 + 1e-9 if greedy else uniform(&self.random) < ratio)
        for row in range(count):
            node = self.queue[row]
            if self.mark[node] == REDRAWN:
                self._claim(node, 0)
            self.mark[node] = 0
            if accepted:
                self.chosen[node, 0], self.chosen[node, 1] = self.proposed[node, 0], self.proposed[node, 1]

    cdef double _sum(self, int node, bint reverse, bint must_change, double until) noexcept nogil:
        """The mass of the ways that agree with the detections already redrawn, in this move or its reverse.

        With `until` from 0, stop there instead and propose the ways reached.
        """
        cdef const int* own = &self.proposed[node, 0] if reverse else &self.chosen[node, 0]
        cdef const int* others = &self.chosen[0, 0] if reverse else &self.proposed[0, 0]
        cdef double* value = &self.value[0]
        cdef const Block* block
        cdef int needed[2]
        cdef int number, way, way_in, side
        cdef double total = 0, term
        for side in range(2):
            needed[side] = self.claims[node, side]
            if reverse:
                needed[side] = self._agreed(self.chosen[node, side], side, others)
        for number in range(self.first_block[node], self.first_block[node + 1]):
            block = &self.blocks[number]
            for way in range(block.ways_in, block.end if until < 0 else 0):
                side = way >= block.ways_out
                value[way] = 0
                if self._agreed(way, side, others) == needed[side]:
                    value[way] = self._value(way, side) * (INERTIA if way == own[side] else 1)
            for way_in in range(block.ways_in, block.ways_out):
                for way in range(block.ways_out, block.end if value[way_in] > 0 else 0):
                    term = value[way_in] * value[way] * self._pair(block, way_in, way)
                    if term > 0 and not (must_change and way_in == own[0] and way == own[1]):
                        total += term
                        if until >= 0:
                            self.proposed[node, 0], self.proposed[node, 1] = way_in, way
                            if total > until:
                                return total
        return total

    cdef inline int _agreed(self, int way, int side, const int* others) noexcept nogil:
        """How many of a way's edges lead to redrawn detections, or -1 if one of those disagrees."""
        cdef int arm, state, other, count = 0
        for arm in range(2):
            state = self.ways[way].state[arm]
            if state >= 0:
                other = self.states[state].node[1 - side]
                if self.mark[other] == REDRAWN:
                    if not self._holds(others[2 * other + 1 - side], state):
                        return -1
                    count += 1
        return count

    cdef inline double _weight(self, int node, const int* ways) noexcept nogil:
        cdef const Block* block = &self.blocks[self.first_block[node]]
        while block.end <= ways[0]:
            block += 1
        return self.ways[ways[0]].weight * self.ways[ways[1]].weight * self._pair(block, ways[0], ways[1])

    cdef inline double _messages(self, const int* ways) noexcept nogil:
        cdef double product = 1
        cdef int side, arm, state
        for side in range(2):
            for arm in range(2):
                state = self.ways[ways[side]].state[arm]
                if state >= 0:
                    product *= self.states[state].message[side]
        return product

    cdef inline void _claim(self, int node, int keep) noexcept nogil:
        """Count a detection's proposed edges at their other ends or, without `keep`, clear those counts."""
        cdef int side, arm, state
        cdef int* claims
        for side in range(2):
            for arm in range(2):
                state = self.ways[self.proposed[node, side]].state[arm]
                if state >= 0:
                    claims = &self.claims[self.states[state].node[1 - side], 1 - side]
                    claims[0] = keep * (claims[0] + 1)

    cdef int _spread(self, int node, int count) noexcept nogil:
        """Queue the other ends of the changed edges, in an order that the reverse move shares."""
        cdef int first = count, side, arm, state, other, row, old, new
        self._claim(node, 1)
        for side in range(2):
            old, new = self.chosen[node, side], self.proposed[node, side]
            for arm in range(4 if old != new else 0):
                state = self.ways[old if arm < 2 else new].state[arm % 2]
                if state < 0 or self._holds(new if arm < 2 else old, state):
                    continue
                other = self.states[state].node[1 - side]
                if not self.mark[other]:
                    row, self.mark[other] = count, QUEUED
                    while row > first and self.queue[row - 1] > other:
                        self.queue[row] = self.queue[row - 1]
                        row -= 1
                    self.queue[row] = other
                    count += 1
        return count
