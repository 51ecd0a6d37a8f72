"""A Markov chain over the consistent choices of ways: block Gibbs moves with a Metropolis correction.

A move redraws one detection, then every detection whose edge that has changed, and so on until all agree.
Each draw is from the detection's belief, given its edges to those already redrawn. The messages only guide
the proposals, so the chain's stationary distribution is the exact one.
"""

from libc.stdint cimport uint64_t
from libcpp.vector cimport vector

from rfscell._ext.arrays cimport prefetch
from rfscell._ext.graph cimport Block, State, Way, pair_row
from rfscell._ext.rng cimport derive, uniform

import numpy as np

cdef enum:
    LARGEST_MOVE = 96  # detections
    QUEUED = 255
    GROUPS = 128

# Favours keeping a way that need not change, so that moves stay small where all is in doubt.
cdef double INERTIA = 2


cdef struct Choice:  # what a move needs of a way, in one place
    double weight
    double messages  # their product
    int state[2]
    int other[2]  # the detections at the far ends; one past the last for none
    float rate
    signed char side, group


cdef struct Place:  # where a detection's ways and pairs begin
    long long way, pairs


cdef class Choices:
    """A graph as its chains read it. Each way has a `group`, and adds a `rate` to that of its detection."""

    cdef const int[::1] first_block
    cdef const Block[::1] blocks
    cdef const float[::1] pairs
    cdef Choice[::1] ways
    cdef Place[::1] places
    cdef int widest

    def __init__(self, graph, const signed char[::1] group, const float[::1] rate):
        self.first_block, self.blocks, self.pairs = graph.first_block, graph.blocks, graph.pairs
        fields = [("weight", "f8"), ("messages", "f8"), ("state", "2i4"), ("other", "2i4"), ("rate", "f4")]
        self.ways = np.empty(len(group), np.dtype([*fields, ("side", "i1"), ("group", "i1")], align=True))
        self.places = np.empty(len(graph.first_block) - 1, [("way", "i8"), ("pairs", "i8")])
        cdef const Way[::1] ways = graph.ways
        cdef const State[::1] states = graph.states
        cdef int nodes = self.first_block.shape[0] - 1, node, number, way, arm, side, state
        cdef Choice* choice
        with nogil:
            for number in range(self.blocks.shape[0]):
                for way in range(self.blocks[number].ways_in, self.blocks[number].end):
                    choice, side = &self.ways[way], way >= self.blocks[number].ways_out
                    choice[0] = Choice(
                        ways[way].weight, 1, [-1, -1], [nodes, nodes], rate[way], side, group[way]
                    )
                    for arm in range(2):
                        state = ways[way].state[arm]
                        if state >= 0:
                            choice.state[arm], choice.other[arm] = state, states[state].node[1 - side]
                            choice.messages *= states[state].message[side]
            for node in range(nodes):
                way = self.blocks[self.first_block[node]].ways_in
                self.places[node] = Place(way, self.blocks[self.first_block[node]].pairs)
                self.widest = max(self.widest, self.blocks[self.first_block[node + 1] - 1].end - way)

    def agreeing(self, Py_ssize_t states):
        """Each detection's likeliest ways, less the edges on which two ends disagree; and who lost one."""
        cdef int nodes = self.first_block.shape[0] - 1, node, side, arm
        cdef int[:, ::1] chosen = np.empty((nodes, 2), np.intc)
        cdef unsigned char[::1] banned = np.zeros(states + 1, np.uint8), hurt = np.zeros(nodes, np.uint8)
        cdef vector[int] waiting
        cdef size_t done = 0
        cdef const Choice* way
        with nogil:
            for node in range(nodes):
                self._take_best(node, &banned[0] + 1, &chosen[node, 0])
                waiting.push_back(node)
            while done < waiting.size():
                node, done = waiting[done], done + 1
                for side in range(2):
                    for arm in range(2):
                        way = &self.ways[chosen[node, side]]
                        if way.state[arm] < 0:
                            break
                        if not _holds(&self.ways[chosen[way.other[arm], 1 - side]], way.state[arm]):
                            banned[way.state[arm] + 1] = hurt[node] = True
                            self._add_partners(&chosen[node, 0], &waiting)
                            self._take_best(node, &banned[0] + 1, &chosen[node, 0])
                            waiting.push_back(node)
        return chosen.base, np.flatnonzero(hurt)

    cdef int _add_partners(self, const int* ways, vector[int]* nodes) except -1 nogil:
        cdef int side, arm
        for side in range(2):
            for arm in range(2):
                if self.ways[ways[side]].state[arm] >= 0:
                    nodes.push_back(self.ways[ways[side]].other[arm])

    cdef void _take_best(self, int node, const unsigned char* banned, int* chosen) noexcept nogil:
        cdef const Block* block
        cdef int number, way, way_in
        cdef double best = -1, entering, term
        for number in range(self.first_block[node], self.first_block[node + 1]):
            block = &self.blocks[number]
            for way_in in range(block.ways_in, block.ways_out):
                entering = _value(&self.ways[way_in], banned)
                for way in range(block.ways_out, block.end if entering >= 0 else 0):
                    term = _value(&self.ways[way], banned)
                    if term >= 0 and entering * term * pair_row(&self.pairs[0], block, way_in)[way] > best:
                        best = entering * term * pair_row(&self.pairs[0], block, way_in)[way]
                        chosen[0], chosen[1] = way_in, way


cdef class Chain:
    """`chosen` holds each detection's way in and way out, and is changed in place.

    `factors` scale the weights of each group of ways, and may be changed between sweeps.
    """

    cdef readonly double[::1] factors
    cdef const int[::1] first_block
    cdef const Block[::1] blocks
    cdef const float[::1] pairs
    cdef const Choice[::1] ways
    cdef const Place[::1] places
    cdef int[:, ::1] chosen
    cdef unsigned char[::1] turn  # when in this move each detection was redrawn, from 1; or QUEUED, or 0
    cdef unsigned char[:, ::1] claims
    cdef double[::1] value, reverse, row_mass  # of the ways of the detection at hand
    cdef int queue[LARGEST_MOVE + 8]
    cdef int proposed[LARGEST_MOVE + 8][2]  # in the order of the queue
    cdef uint64_t random

    def __init__(self, Choices choices, chosen, uint64_t seed):
        self.first_block, self.blocks, self.pairs = choices.first_block, choices.blocks, choices.pairs
        self.ways, self.chosen, self.random = choices.ways, chosen, derive(seed, 0)
        self.turn, self.claims = np.zeros(len(chosen) + 1, np.uint8), np.zeros((len(chosen) + 1, 2), np.uint8)
        self.places, self.factors = choices.places, np.ones(GROUPS)
        self.value, self.reverse, self.row_mass = np.zeros((3, choices.widest))

    def sweep(
        self, const long long[::1] nodes, const double[::1] rates, int largest=LARGEST_MOVE, bint greedy=False
    ):
        """Start a move at each of some detections, at its rate, and give up beyond the `largest` size.

        `greedy` accepts only gains in weight.
        """
        cdef Py_ssize_t row
        largest = min(largest, <int> LARGEST_MOVE)
        with nogil:
            for row in range(nodes.shape[0]):
                if uniform(&self.random) < self._rate(rates[row], &self.chosen[nodes[row], 0]):
                    self._move(nodes[row], rates[row], largest, greedy)

    cdef inline double _rate(self, double rate, const int* ways) noexcept nogil:
        return min(rate + self.ways[ways[0]].rate + self.ways[ways[1]].rate, 1)

    cdef void _move(self, int start, double rate, int largest, bint greedy) noexcept nogil:
        cdef int count = 1, done = 0, node, row, side, arm
        cdef double ratio = 1, gain = 1
        self.queue[0], self.turn[start] = start, QUEUED
        while done < count <= largest:
            node = self.queue[done]
            ratio *= self._redraw(node, self.proposed[done], done == 0)
            if not ratio > 0:
                break
            if greedy:
                gain *= self._weight(node, self.proposed[done]) / self._weight(node, &self.chosen[node, 0])
            count = self._spread(node, self.proposed[done], count)
            done += 1
            self.turn[node] = done
        cdef bint accepted = done == count and (
            gain > 1 + 1e-9
            if greedy
            else uniform(&self.random) * self._rate(rate, &self.chosen[start, 0])
            < ratio * self._rate(rate, self.proposed[0])
        )
        for row in range(count):
            self.turn[self.queue[row]] = 0
        for row in range(done):
            for side in range(2):
                for arm in range(2):
                    self.claims[self.ways[self.proposed[row][side]].other[arm], 1 - side] = 0
                if accepted:
                    self.chosen[self.queue[row], side] = self.proposed[row][side]

    cdef inline double _redraw(self, int node, int* new, bint must_change) noexcept nogil:
        """Propose ways that agree with the detections already redrawn. Returns its Hastings factor."""
        cdef const Block* first = &self.blocks[self.first_block[node]]
        cdef int blocks = self.first_block[node + 1] - self.first_block[node], way
        cdef double* value = &self.value[0] - first.ways_in
        cdef double* reverse = &self.reverse[0] - first.ways_in
        cdef const int* old = &self.chosen[node, 0]
        cdef int had[2]
        had[0], had[1] = self._redrawn(&self.ways[old[0]]), self._redrawn(&self.ways[old[1]])
        for way in range(first.ways_in, first[blocks - 1].end):
            self._allow(&self.ways[way], &self.claims[node, 0], had, &value[way], &reverse[way])
        cdef double forward = self._total(first, blocks, value, old, must_change)
        if not forward > 0:
            return 0
        self._draw(first, value, old, must_change, forward * uniform(&self.random), new)
        forward /= self._total(first, blocks, reverse, new, must_change)
        forward *= self.ways[old[0]].messages * self.ways[old[1]].messages
        return forward / (self.ways[new[0]].messages * self.ways[new[1]].messages)

    cdef inline int _redrawn(self, const Choice* way) noexcept nogil:
        """How many of a way's edges lead to redrawn detections."""
        return _is_redrawn(self.turn[way.other[0]]) + _is_redrawn(self.turn[way.other[1]])

    cdef inline void _allow(
        self, const Choice* way, const unsigned char* claimed, const int* had, double* value, double* reverse
    ) noexcept nogil:
        """A way's value in this move and in its reverse; 0 where the redrawn detections rule it out."""
        cdef int count = self._redrawn(way), far_side = 1 - way.side, arm, turn
        cdef bint now = count == claimed[way.side], before = count == had[way.side]
        if count:
            for arm in range(2):
                turn = self.turn[way.other[arm]]
                if _is_redrawn(turn):
                    now &= _holds(&self.ways[self.proposed[turn - 1][far_side]], way.state[arm])
                    before &= _holds(&self.ways[self.chosen[way.other[arm], far_side]], way.state[arm])
        cdef double full = way.weight * self.factors[way.group] * way.messages
        value[0], reverse[0] = full * now, full * before

    cdef inline double _total(
        self, const Block* block, int blocks, double* value, const int* own, bint must_change
    ) noexcept nogil:
        """The mass of all pairs of ways, with inertia toward `own`. Each way in's part goes to `row_mass`."""
        cdef double* row_mass = &self.row_mass[0] - block.ways_in
        cdef const float* pair
        cdef double total = 0, row, held = value[own[1]] * INERTIA
        cdef int way, way_in, _number
        value[own[0]] *= INERTIA
        for _number in range(blocks):
            pair = pair_row(&self.pairs[0], block, block.ways_in)
            for way_in in range(block.ways_in, block.ways_out):
                row = 0
                if value[way_in] > 0:
                    value[own[1]] = 0 if must_change and way_in == own[0] else held
                    for way in range(block.ways_out, block.end):
                        row += value[way] * pair[way]
                row_mass[way_in] = row * value[way_in]
                total += row_mass[way_in]
                pair += block.end - block.ways_out
            block += 1
        value[own[1]] = held
        return total

    cdef inline void _draw(
        self, const Block* block, double* value, const int* own, bint must_change, double left, int* drawn
    ) noexcept nogil:
        """The pair of ways at which the mass that `_total` has just summed reaches `left`."""
        cdef const double* row_mass = &self.row_mass[0] - block.ways_in
        cdef double total = 0, term
        cdef int way = block.ways_in
        while not (row_mass[way] > 0 and total + row_mass[way] >= left):
            total += row_mass[way]
            way += 1
            if way == block.ways_out:
                block += 1
                way = block.ways_in
        drawn[0], left = way, (left - total) / value[way]
        if must_change and way == own[0]:
            value[own[1]] = 0
        cdef const float* pair = pair_row(&self.pairs[0], block, way)
        for way in range(block.ways_out, block.end):
            term = value[way] * pair[way]
            if term > 0:
                drawn[1], left = way, left - term
                if left < 0:
                    return

    cdef inline void _fetch(self, int node) noexcept nogil:
        """Load what a redraw will read. In a large movie, it would otherwise wait for each piece in turn."""
        cdef const char* ways = <const char*> &self.ways[self.places[node].way]
        cdef const char* pairs = <const char*> (&self.pairs[0] + self.places[node].pairs)
        cdef int line
        prefetch(&self.blocks[self.first_block[node]])
        prefetch(&self.blocks[self.first_block[node]] + 2)
        for line in range(3):
            prefetch(pairs + 64 * line)
        for line in range(10):
            prefetch(ways + 64 * line)

    cdef inline double _weight(self, int node, const int* ways) noexcept nogil:
        cdef const Block* block = &self.blocks[self.first_block[node]]
        while block.end <= ways[0]:
            block += 1
        cdef double pair = pair_row(&self.pairs[0], block, ways[0])[ways[1]]
        return self.ways[ways[0]].weight * self.ways[ways[1]].weight * pair

    cdef inline int _spread(self, int node, const int* proposed, int count) noexcept nogil:
        """Claim the proposed edges, and queue the far ends of the changed ones, as the reverse move would."""
        cdef int first = count, side, arm
        cdef const Choice* old
        cdef const Choice* new
        for side in range(2):
            old, new = &self.ways[self.chosen[node, side]], &self.ways[proposed[side]]
            for arm in range(2):
                self.claims[new.other[arm], 1 - side] += 1
            if old != new:
                for arm in range(2):
                    count = self._enqueue(old, arm, new, first, count)
                    count = self._enqueue(new, arm, old, first, count)
        return count

    cdef inline int _enqueue(
        self, const Choice* way, int arm, const Choice* instead, int first, int count
    ) noexcept nogil:
        """Add the far end of an arm that the other way lacks, and keep the queue sorted from `first` on."""
        cdef int other = way.other[arm], row = count
        if way.state[arm] < 0 or self.turn[other] or _holds(instead, way.state[arm]):
            return count
        while row > first and self.queue[row - 1] > other:
            self.queue[row] = self.queue[row - 1]
            row -= 1
        self.queue[row], self.turn[other] = other, QUEUED
        self._fetch(other)
        return count + 1


cdef inline bint _is_redrawn(unsigned char turn) noexcept nogil:
    return <unsigned char> (turn - 1) < QUEUED - 1


cdef inline bint _holds(const Choice* way, int state) noexcept nogil:
    return (way.state[0] == state) | (way.state[1] == state)


cdef inline double _value(const Choice* way, const unsigned char* banned) noexcept nogil:
    return -1 if banned[way.state[0]] or banned[way.state[1]] else way.weight * way.messages
