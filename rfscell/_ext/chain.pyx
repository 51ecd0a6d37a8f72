"""A Markov chain over the consistent choices of ways: block Gibbs moves with a Metropolis correction.

A move redraws one detection, then every detection whose edge that has changed, and so on until all agree.
Each draw is from the detection's belief, given its edges to those already redrawn. The messages only guide
the proposals, so the chain's stationary distribution is the exact one.
"""

from libc.stdint cimport uint64_t

from rfscell._ext.propagation cimport Block, State, Way
from rfscell._ext.rng cimport derive, uniform

import numpy as np

cdef enum:
    LARGEST_MOVE = 96  # detections
    SMALL_MOVE = 12
    QUEUED = 1
    REDRAWN = 2

# Favours keeping a way that need not change, so that moves stay small where all is in doubt.
cdef double INERTIA = 3


cdef struct Reach:  # what a move needs of a way, in one place
    double messages  # their product
    int state[2]
    int other[2]  # the detections at the far ends; one past the last for none


cdef class Chain:
    """`chosen` holds each detection's way in and way out, and is changed in place."""

    cdef const int[::1] first_block
    cdef const Block[::1] blocks
    cdef const Way[::1] ways
    cdef const float[::1] pairs
    cdef const State[::1] states
    cdef const float[::1] way_rates
    cdef Reach[::1] reach
    cdef int[:, ::1] chosen, proposed, claims
    cdef unsigned char[::1] mark
    cdef double[::1] value, reverse, row_mass  # of the ways of the detection at hand
    cdef int queue[LARGEST_MOVE + 8]
    cdef int largest
    cdef long long moves, large_moves, large_accepted
    cdef uint64_t random

    def __init__(self, first_block, blocks, ways, pairs, states, chosen, uint64_t seed):
        self.first_block, self.blocks, self.ways, self.pairs = first_block, blocks, ways, pairs
        self.states, self.chosen, self.random = states, chosen, derive(seed, 0)
        self.largest = LARGEST_MOVE
        self.proposed, self.claims = np.zeros((2, len(chosen) + 1, 2), np.intc)
        self.mark, self.way_rates = np.zeros(len(chosen) + 1, np.uint8), np.zeros(len(ways), np.float32)
        widest = np.diff(np.append(blocks["ways_in"], len(ways))[first_block]).max(initial=0)
        self.value, self.reverse, self.row_mass = np.zeros((3, widest))
        self.reach = np.empty(len(ways), [("messages", "f8"), ("state", "2i4"), ("other", "2i4")])
        cdef Py_ssize_t number, way, arm
        cdef int side, state
        cdef Reach* reach
        with nogil:
            for number in range(self.blocks.shape[0]):
                for way in range(self.blocks[number].ways_in, self.blocks[number].end):
                    reach, side = &self.reach[way], way >= self.blocks[number].ways_out
                    reach.messages = 1
                    for arm in range(2):
                        state = reach.state[arm] = self.ways[way].state[arm]
                        reach.other[arm] = self.chosen.shape[0]
                        if state >= 0:
                            reach.other[arm] = self.states[state].node[1 - side]
                            reach.messages *= self.states[state].message[side]

    def set_way_rates(self, const float[::1] way_rates):
        """Let each way add to the rate of a detection that has it, so that unlikely ways are soon left."""
        self.way_rates = way_rates

    def economise(self):
        """Give up on large moves if they have been common and vain, as where all is in doubt."""
        if 50 * self.large_accepted < self.large_moves > self.moves // 5:
            self.largest = SMALL_MOVE

    def sweep(self, const long long[::1] nodes, const double[::1] rates, bint greedy=False):
        """Start a move at each of some detections, at its rate. `greedy` accepts only gains in weight."""
        cdef Py_ssize_t row
        with nogil:
            for row in range(nodes.shape[0]):
                if uniform(&self.random) < self._rate(rates[row], &self.chosen[nodes[row], 0]):
                    self._move(nodes[row], rates[row], greedy)

    cdef inline double _rate(self, double rate, const int* ways) noexcept nogil:
        return min(rate + self.way_rates[ways[0]] + self.way_rates[ways[1]], 1)

    def agree(self):
        """Give each detection its likeliest ways, then drop edges until both ends of each agree on it."""
        cdef int nodes = self.chosen.shape[0], node, side, arm, state, other
        cdef bint changed = True
        cdef unsigned char[::1] banned = np.zeros(self.states.shape[0] + 1, np.uint8)
        cdef unsigned char[::1] hurt = np.zeros(nodes, np.uint8)
        with nogil:
            for node in range(nodes):
                self._take_best(node, &banned[0] + 1)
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
                                    self._take_best(node, &banned[0] + 1)
        return np.flatnonzero(hurt)

    cdef void _take_best(self, int node, const unsigned char* banned) noexcept nogil:
        cdef const Block* block = &self.blocks[self.first_block[node]]
        cdef double* value = &self.value[0] - block.ways_in
        cdef int number, way, way_in
        cdef double best = -1, term
        for number in range(self.first_block[node], self.first_block[node + 1]):
            block = &self.blocks[number]
            for way in range(block.ways_in, block.end):
                value[way] = self.ways[way].weight * self.reach[way].messages
                if banned[self.ways[way].state[0]] or banned[self.ways[way].state[1]]:
                    value[way] = -1
            for way_in in range(block.ways_in, block.ways_out):
                for way in range(block.ways_out, block.end):
                    term = value[way_in] * value[way] * self._pairs(block, way_in)[way]
                    if term > best and value[way_in] >= 0 and value[way] >= 0:
                        best, self.chosen[node, 0], self.chosen[node, 1] = term, way_in, way

    cdef inline const float* _pairs(self, const Block* block, int way_in) noexcept nogil:
        """The factors on a way in, by way out."""
        cdef long long row = block.pairs + (way_in - block.ways_in) * (block.end - block.ways_out)
        return &self.pairs[row] - block.ways_out

    cdef inline bint _holds(self, int way, int state) noexcept nogil:
        return (self.reach[way].state[0] == state) | (self.reach[way].state[1] == state)

    cdef void _move(self, int start, double rate, bint greedy) noexcept nogil:
        cdef int count = 1, done = 0, node, row, side, arm
        cdef double ratio = 1, gain = 1
        self.queue[0], self.mark[start] = start, QUEUED
        while done < count and ratio > 0:
            node = self.queue[done]
            ratio *= self._redraw(node, done == 0)
            if not ratio > 0:
                break
            if greedy:
                gain *= self._weight(node, &self.proposed[node, 0])
                gain /= self._weight(node, &self.chosen[node, 0])
            self.mark[node] = REDRAWN
            count = self._spread(node, count)
            done += 1
            if count > self.largest:
                ratio = 0
        ratio *= self._rate(rate, &self.proposed[start, 0]) / self._rate(rate, &self.chosen[start, 0])
        cdef bint accepted = ratio > 0 and (gain > 1 + 1e-9 if greedy else uniform(&self.random) < ratio)
        self.moves += 1
        self.large_moves += count > SMALL_MOVE
        self.large_accepted += accepted and count > SMALL_MOVE
        for row in range(count):
            node = self.queue[row]
            if self.mark[node] == REDRAWN:
                for side in range(2):
                    for arm in range(2):
                        self.claims[self.reach[self.proposed[node, side]].other[arm], 1 - side] = 0
            self.mark[node] = 0
            if accepted:
                self.chosen[node, 0], self.chosen[node, 1] = self.proposed[node, 0], self.proposed[node, 1]

    cdef inline double _redraw(self, int node, bint must_change) noexcept nogil:
        """Propose ways that agree with the detections already redrawn. Returns its Hastings factor."""
        cdef const Block* first = &self.blocks[self.first_block[node]]
        cdef int blocks = self.first_block[node + 1] - self.first_block[node], number, way
        cdef double* value = &self.value[0] - first.ways_in
        cdef double* reverse = &self.reverse[0] - first.ways_in
        cdef const int* old = &self.chosen[node, 0]
        cdef int* new = &self.proposed[node, 0]
        cdef int had_in = self._redrawn(old[0]), had_out = self._redrawn(old[1])
        for number in range(blocks):
            for way in range(first[number].ways_in, first[number].ways_out):
                self._allow(way, 0, self.claims[node, 0], had_in, &value[way], &reverse[way])
            for way in range(first[number].ways_out, first[number].end):
                self._allow(way, 1, self.claims[node, 1], had_out, &value[way], &reverse[way])
        cdef double forward = self._total(first, blocks, value, old, must_change)
        if not forward > 0:
            return 0
        self._draw(first, blocks, value, old, must_change, forward * uniform(&self.random), new)
        forward /= self._total(first, blocks, reverse, new, must_change)
        forward *= self.reach[old[0]].messages * self.reach[old[1]].messages
        return forward / (self.reach[new[0]].messages * self.reach[new[1]].messages)

    cdef inline int _redrawn(self, int way) noexcept nogil:
        """How many of a way's edges lead to redrawn detections."""
        cdef const int* other = self.reach[way].other
        return (self.mark[other[0]] == REDRAWN) + (self.mark[other[1]] == REDRAWN)

    cdef inline void _allow(
        self, int way, int side, int claimed, int had, double* value, double* reverse
    ) noexcept nogil:
        """A way's value in this move and in its reverse; 0 where the redrawn detections rule it out."""
        cdef const Reach* reach = &self.reach[way]
        cdef int count = self._redrawn(way), arm, other
        cdef bint now = count == claimed, before = count == had
        if count:
            for arm in range(2):
                other = reach.other[arm]
                if self.mark[other] == REDRAWN:
                    now &= self._holds(self.proposed[other, 1 - side], reach.state[arm])
                    before &= self._holds(self.chosen[other, 1 - side], reach.state[arm])
        cdef double full = self.ways[way].weight * reach.messages
        value[0], reverse[0] = full * now, full * before

    cdef inline double _total(
        self, const Block* block, int blocks, double* value, const int* own, bint must_change
    ) noexcept nogil:
        """The mass of all pairs of ways, with inertia toward `own`. Each way in's part goes to `row_mass`."""
        cdef double* row_mass = &self.row_mass[0] - block.ways_in
        cdef const float* pair
        cdef double total = 0, row
        cdef int way, way_in, barred, _number
        value[own[0]] *= INERTIA
        value[own[1]] *= INERTIA
        for _number in range(blocks):
            for way_in in range(block.ways_in, block.ways_out):
                row = 0
                if value[way_in] > 0:
                    pair, barred = self._pairs(block, way_in), _barred(own, way_in, must_change)
                    for way in range(block.ways_out, block.end):
                        row += value[way] * pair[way] * (way != barred)
                row_mass[way_in] = row * value[way_in]
                total += row_mass[way_in]
            block += 1
        return total

    cdef inline void _draw(
        self, const Block* block, int blocks, const double* value, const int* own, bint must_change,
        double left, int* drawn,
    ) noexcept nogil:
        """The pair of ways at which the mass that `_total` has just summed reaches `left`."""
        cdef const double* row_mass = &self.row_mass[0] - block.ways_in
        cdef const Block* found = block
        cdef double within = 0, term
        cdef int way, _number
        for _number in range(blocks):
            for way in range(block.ways_in, block.ways_out):
                if row_mass[way] > 0 and left >= 0:
                    found, drawn[0], within = block, way, left
                    left -= row_mass[way]
            block += 1
        cdef const float* pair = self._pairs(found, drawn[0])
        cdef int barred = _barred(own, drawn[0], must_change)
        for way in range(found.ways_out, found.end):
            term = value[way] * pair[way]
            if term > 0 and way != barred:
                drawn[1] = way
                within -= term * value[drawn[0]]
                if within < 0:
                    return

    cdef inline double _weight(self, int node, const int* ways) noexcept nogil:
        cdef const Block* block = &self.blocks[self.first_block[node]]
        while block.end <= ways[0]:
            block += 1
        return self.ways[ways[0]].weight * self.ways[ways[1]].weight * self._pairs(block, ways[0])[ways[1]]

    cdef inline int _spread(self, int node, int count) noexcept nogil:
        """Claim the proposed edges, and queue the far ends of the changed ones, as the reverse move would."""
        cdef int first = count, side, arm, other, row, old, new
        cdef const Reach* reach
        for side in range(2):
            old, new = self.chosen[node, side], self.proposed[node, side]
            for arm in range(2):
                self.claims[self.reach[new].other[arm], 1 - side] += 1
            for arm in range(4 if old != new else 0):
                reach = &self.reach[old if arm < 2 else new]
                other = reach.other[arm % 2]
                if reach.state[arm % 2] < 0 or self.mark[other]:
                    continue
                if not self._holds(new if arm < 2 else old, reach.state[arm % 2]):
                    row, self.mark[other] = count, QUEUED
                    while row > first and self.queue[row - 1] > other:
                        self.queue[row] = self.queue[row - 1]
                        row -= 1
                    self.queue[row] = other
                    count += 1
        return count


cdef inline int _barred(const int* own, int way_in, bint must_change) noexcept nogil:
    """The way out that would leave a detection as it is although it must change, or -1."""
    return own[1] if must_change and way_in == own[0] else -1
