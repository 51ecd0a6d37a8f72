"""Metropolis moves in which two links trade their targets, or two detections trade their tracks.

Belief propagation is far too sure of which of two close cells is which, so moves that its messages guide
rarely try the other answer. These are guided by nothing.
"""

from libc.stdint cimport uint64_t

from rfscell._ext.propagation cimport Block, Way
from rfscell._ext.rng cimport derive, uniform

import numpy as np


cdef class Swaps:
    """`partner` is the way at the other end of each link, or -1. `chosen` is changed in place."""

    cdef const Block[::1] blocks
    cdef const Way[::1] ways
    cdef const float[::1] pairs
    cdef const int[::1] node, block, partner
    cdef int[:, ::1] chosen
    cdef float[::1] offered
    cdef int sweeps
    cdef uint64_t random

    def __init__(self, blocks, ways, pairs, node, block, partner, chosen, uint64_t seed):
        self.blocks, self.ways, self.pairs, self.chosen = blocks, ways, pairs, chosen
        self.node, self.block, self.partner, self.random = node, block, partner, derive(seed, 2)
        self.offered = np.zeros(len(ways), np.float32)

    def rare_chances(self):
        """Each way's probability as a swap, from the weights of those tried. It holds while it is small."""
        return 2 * np.asarray(self.offered) / max(self.sweeps, 1)  # a sweep tries one of the two moves

    def sweep(self, const long long[::1] nodes):
        """At each of some detections, try as many ways out as it has, drawn at random."""
        cdef Py_ssize_t row
        cdef int count, _attempt
        cdef const Block* block
        self.sweeps += 1
        with nogil:
            for row in range(nodes.shape[0]):
                block = &self.blocks[self.block[self.chosen[nodes[row], 1]]]
                count = block.end - block.ways_out
                for _attempt in range(count):
                    self._try(nodes[row], block.ways_out + <int>(count * uniform(&self.random)))

    cdef inline void _try(self, int source, int way) noexcept nogil:
        cdef int old = self.chosen[source, 1], rival, one, other
        if way == old or self.partner[way] < 0 or self.partner[old] < 0:
            return
        one, other = self._far(old), self._far(way)
        rival = self.partner[self.chosen[other, 0]]
        if rival < 0 or not self._fits(way):
            return
        cdef int back = self._link(rival, one)
        if back < 0:
            return
        cdef int before[4]
        cdef int after[4]
        cdef int links = 2
        before[0], before[1], after[0], after[1] = old, rival, way, back
        if uniform(&self.random) < 0.5:  # only for this frame
            links, before[2], before[3] = 4, self.chosen[one, 1], self.chosen[other, 1]
            if self.partner[before[2]] < 0 or self.partner[before[3]] < 0:
                return
            after[2] = self._link(before[2], self._far(before[3]))
            after[3] = self._link(before[3], self._far(before[2]))
            if after[2] < 0 or after[3] < 0:
                return
        cdef double weight = self._take(before, links)
        cdef double swapped = self._take(after, links), chance = swapped / (swapped + weight + 1e-300)
        self.offered[way] += chance
        self.offered[self.partner[way]] += chance
        if not uniform(&self.random) * weight < swapped:
            self._take(before, links)

    cdef inline int _far(self, int way) noexcept nogil:
        return self.node[self.partner[way]]

    cdef inline bint _fits(self, int way) noexcept nogil:
        """Whether a link leaves its target the kind that it is."""
        return self.block[self.partner[way]] == self.block[self.chosen[self._far(way), 0]]

    cdef inline int _link(self, int beside, int target) noexcept nogil:
        """The link to a target among the ways out `beside` another, or -1."""
        cdef const Block* block = &self.blocks[self.block[beside]]
        cdef int way
        for way in range(block.ways_out, block.end):
            if self.partner[way] >= 0 and self._far(way) == target and self._fits(way):
                return way
        return -1

    cdef inline double _take(self, const int* links, int count) noexcept nogil:
        """Choose some links, and return the product of the factors that depend on them."""
        cdef double weight = 1
        cdef int row, way
        for row in range(count):
            way = links[row]
            self.chosen[self.node[way], 1], self.chosen[self._far(way), 0] = way, self.partner[way]
            weight *= self.ways[way].weight * self.ways[self.partner[way]].weight
        for row in range(count):
            weight *= self._pair(self._far(links[row]))
            if row < 2:  # the later links start where these end
                weight *= self._pair(self.node[links[row]])
        return weight

    cdef inline double _pair(self, int node) noexcept nogil:
        cdef int way_in = self.chosen[node, 0]
        cdef const Block* block = &self.blocks[self.block[way_in]]
        cdef long long row = block.pairs + (way_in - block.ways_in) * (block.end - block.ways_out)
        return self.pairs[row + self.chosen[node, 1] - block.ways_out]
