"""Metropolis moves in which two links trade their targets, or two detections trade their tracks.

Belief propagation is far too sure of which of two close cells is which, so moves that its messages guide
rarely try the other answer. These are guided by nothing.
"""

from libc.math cimport sqrt
from libc.stdint cimport uint64_t
from libcpp.vector cimport vector

from rfscell._ext.graph cimport HIDDEN_DIVISION, LINK, Block, Way, pair_row
from rfscell._ext.rng cimport derive, uniform

import numpy as np

cdef double EAGERNESS = 2  # a square is tried at this multiple of the root of its chance to be swapped
cdef double RAREST = 0.01  # of those rates


cdef struct Link:  # what a swap needs of a way
    double weight
    int node, block
    int partner  # the way at the other end, or -1 if it is no link


cdef struct Square:  # two sources and two targets, and the ways out of both matchings
    int source[2]
    int way[2][2]
    double rate


cdef class Swaps:
    """The squares of a graph, whose ways have some `beliefs`. Several chains may share them."""

    cdef const Block[::1] blocks
    cdef const float[::1] pairs
    cdef Link[::1] ways
    cdef vector[Square] squares

    def __init__(self, graph, const double[::1] beliefs):
        cdef const Way[::1] ways = graph.ways
        cdef const signed char[::1] event = graph.event
        cdef const int[::1] node = graph.node
        cdef int[::1] first_end = np.full(len(graph.states), -1, np.intc)
        cdef int number, way, state
        fields = [("weight", "f8"), ("node", "i4"), ("block", "i4"), ("partner", "i4")]
        self.blocks, self.pairs = graph.blocks, graph.pairs
        self.ways = np.empty(ways.shape[0], np.dtype(fields, align=True))
        with nogil:
            for number in range(self.blocks.shape[0]):
                for way in range(self.blocks[number].ways_in, self.blocks[number].end):
                    self.ways[way], state = Link(ways[way].weight, node[way], number, -1), ways[way].state[0]
                    if event[way] == LINK or event[way] == HIDDEN_DIVISION:
                        if first_end[state] >= 0:
                            self.ways[way].partner = first_end[state]
                            self.ways[first_end[state]].partner = way
                        first_end[state] = way
            for number in range(self.blocks.shape[0]):
                for way in range(self.blocks[number].ways_out, self.blocks[number].end):
                    if self.ways[way].partner >= 0:
                        self._add_squares(way, &beliefs[0])

    cdef int _add_squares(self, int way, const double* belief) except -1 nogil:
        """Those in which a link leads from the first source to the target with the first way."""
        cdef const Block* own = &self.blocks[self.ways[way].block]
        cdef const Block* target = &self.blocks[self._far_block(way)]
        cdef int source = self.ways[way].node, across, way_in, back, rival
        cdef double odds, rate
        for across in range(way + 1, own.end):
            if self.ways[across].partner < 0 or self._far(across) == self._far(way):
                continue
            for way_in in range(target.ways_in, target.ways_out):
                back = self.ways[way_in].partner
                if back < 0 or self.ways[back].node <= source:
                    continue
                rival = self._link(back, self._far_block(across))
                if rival < 0:
                    continue
                odds = self._weight(across) / self._weight(way) * self._weight(back) / self._weight(rival)
                rate = max(belief[way] * belief[rival], belief[across] * belief[back]) * min(odds, 1 / odds)
                rate = min(EAGERNESS * sqrt(rate), 1)
                if rate > RAREST:
                    self.squares.push_back(
                        Square([source, self.ways[back].node], [[way, rival], [across, back]], rate)
                    )

    def sweep(self, int[:, ::1] chosen, float[::1] offered, uint64_t seed):
        """Try each square at its rate. `chosen` is changed in place.

        `offered` gains an estimate of each way's probability as a swap, which holds while it is small.
        """
        cdef uint64_t random = derive(seed, 2)
        cdef const Square* square
        cdef size_t number
        cdef int first, second, now
        with nogil:
            for number in range(self.squares.size()):
                square = &self.squares[number]
                if uniform(&random) < square.rate:
                    first, second = chosen[square.source[0], 1], chosen[square.source[1], 1]
                    now = first == square.way[1][0]
                    if first == square.way[now][0] and second == square.way[now][1]:
                        self._try(square, now, <int (*)[2]> &chosen[0, 0], &offered[0], &random)

    cdef inline void _try(
        self, const Square* square, int now, int (*chosen)[2], float* offered, uint64_t* random
    ) noexcept nogil:
        cdef int before[4]
        cdef int after[4]
        cdef int links = 2, one
        for one in range(2):
            before[one], after[one] = square.way[now][one], square.way[1 - now][one]
        if uniform(random) < 0.5:  # only for this frame
            links, before[2], before[3] = 4, chosen[self._far(before[0])][1], chosen[self._far(before[1])][1]
            if self.ways[before[2]].partner < 0 or self.ways[before[3]].partner < 0:
                return
            after[2] = self._link(before[2], self._far_block(before[3]))
            after[3] = self._link(before[3], self._far_block(before[2]))
            if after[2] < 0 or after[3] < 0:
                return
        cdef double weight = self._take(before, links, chosen)
        cdef double swapped = self._take(after, links, chosen)
        # Twice, because one of two moves is tried.
        cdef double chance = 2 * swapped / (swapped + weight + 1e-300) / square.rate
        for one in range(2):
            offered[after[one]] += chance
            offered[self.ways[after[one]].partner] += chance
        if not uniform(random) * weight < swapped:
            self._take(before, links, chosen)

    cdef inline int _far(self, int way) noexcept nogil:
        return self.ways[self.ways[way].partner].node

    cdef inline int _far_block(self, int way) noexcept nogil:
        return self.ways[self.ways[way].partner].block

    cdef inline double _weight(self, int way) noexcept nogil:
        return self.ways[way].weight * self.ways[self.ways[way].partner].weight

    cdef inline int _link(self, int beside, int target) noexcept nogil:
        """The link to a target's block among the ways out `beside` another, or -1."""
        cdef const Block* block = &self.blocks[self.ways[beside].block]
        cdef int way
        for way in range(block.ways_out, block.end):
            if self.ways[way].partner >= 0 and self._far_block(way) == target:
                return way
        return -1

    cdef inline double _take(self, const int* links, int count, int (*chosen)[2]) noexcept nogil:
        """Choose some links, and return the product of the factors that depend on them."""
        cdef double weight = 1
        cdef int row, way
        for row in range(count):
            way = links[row]
            chosen[self.ways[way].node][1], chosen[self._far(way)][0] = way, self.ways[way].partner
            weight *= self._weight(way)
        for row in range(count):
            weight *= self._pair(chosen[self._far(links[row])])
            if row < 2:  # the later links start where these end
                weight *= self._pair(chosen[self.ways[links[row]].node])
        return weight

    cdef inline double _pair(self, const int* ways) noexcept nogil:
        return pair_row(&self.pairs[0], &self.blocks[self.ways[ways[0]].block], ways[0])[ways[1]]
