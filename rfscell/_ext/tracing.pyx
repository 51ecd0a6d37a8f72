"""Following each cell through the detections that hold it, clumps included.

Who is who after a parting is decided by the cells' offsets, velocities and sizes before they merged.
"""

from libc.math cimport log
from libc.stdint cimport uint64_t

from rfscell._ext.graph cimport DIVISION, HIDDEN_DIVISION, MOST_CELLS, PARTING
from rfscell._ext.rng cimport derive, uniform

import numpy as np


cdef struct Cell:
    float offset[3]  # from its detection
    float velocity[3]
    float variance  # of the offset; vast if nothing is known
    float size


cdef float UNKNOWN = 1e12


cdef class Tracer:
    """A step is one cell in one detection. `points` and `axes` are in units of a cell's step.

    `axes` holds how far from each detection's centre two cells in it would lie; zeros if that is not known.
    """

    cdef const signed char[::1] event, cells
    cdef const int[:, ::1] ends
    cdef const double[:, ::1] points, axes
    cdef const double[::1] size
    cdef double carry, size_variance
    cdef uint64_t random
    cdef bint sampling, has_clumps
    cdef int[::1] first, filled, previous
    cdef Cell[::1] cell

    def __init__(self, event, cells, ends, points, axes, size, double carry, double size_variance, seed):
        """The first three describe each way: its type of event, the cells in its kind, and its far ends."""
        self.event, self.cells, self.ends, self.has_clumps = event, cells, ends, cells.max() > 1
        self.points, self.axes, self.size = points, axes, size
        self.carry, self.size_variance, self.random = carry, size_variance, derive(seed, 1)
        self.first, self.filled = np.zeros((2, len(points) + 1), np.intc)
        record = [("offset", "3f4"), ("velocity", "3f4"), ("variance", "f4"), ("size", "f4")]
        self.cell = np.zeros(0, record)

    def trace(self, const int[:, ::1] chosen, bint sampling):
        """Each detection's first step, and each step's previous one and offset Samples draw who is who."""
        cdef int node, nodes = chosen.shape[0]
        with nogil:
            for node in range(nodes):
                self.first[node + 1], self.filled[node] = self.first[node] + self.cells[chosen[node, 0]], 0
        if self.cell.shape[0] < self.first[nodes]:
            self.cell = np.zeros(self.first[nodes] + nodes // 8, np.asarray(self.cell).dtype)
        previous = np.full(self.first[nodes], -1, np.intc)
        self.previous, self.sampling = previous, sampling
        with nogil:
            for node in range(nodes):
                if self.first[node + 1] > self.first[node]:
                    self._settle(node)
                    self._pass_on(node, chosen[node, 1])
        return np.asarray(self.first), previous, np.asarray(self.cell)["offset"][:self.first[nodes]]

    def predecessors(self, const int[:, ::1] chosen, int[::1] out):
        """Draw, for each single cell, the last detection that it or its ancestor had to itself; -1 for none.

        Other detections get -2, or -3 if they are clumps.
        """
        cdef int node, step, cells, last
        if not self.has_clumps:
            with nogil:
                for node in range(chosen.shape[0]):
                    out[node] = self.ends[chosen[node, 0], 0] if self.cells[chosen[node, 0]] else -2
            return
        cdef int[::1] previous = self.trace(chosen, True)[1], seen = np.empty(previous.shape[0], np.intc)
        with nogil:
            for node in range(chosen.shape[0]):
                cells, self.filled[node] = self.first[node + 1] - self.first[node], 0
                out[node] = -2 if cells == 0 else -3
                for step in range(self.first[node], self.first[node + 1]):
                    last = seen[previous[step]] if previous[step] >= 0 else -1
                    seen[step] = node if cells == 1 else last
                    if cells == 1:
                        out[node] = last if last >= 0 and self.filled[last] < 2 else -1  # no third daughter
                        if last >= 0:
                            self.filled[last] += 1

    cdef void _settle(self, int node) noexcept nogil:
        """Make what is known of a detection's cells agree with its centre, its size and its shape."""
        cdef int count = self.first[node + 1] - self.first[node], d = self.points.shape[1]
        cdef int one, other, axis, rank
        cdef Cell* cell = &self.cell[self.first[node]]
        cdef double total = 0, mean, length = 0, place
        cdef double along[MOST_CELLS]
        for one in range(self.filled[node], count):  # those with no past
            cell[one] = Cell([0, 0, 0], [0, 0, 0], UNKNOWN, self.size[node] / count)
        for one in range(count):
            total += cell[one].size
        for one in range(count):
            cell[one].size *= self.size[node] / total
        for axis in range(d):
            mean, length = 0, length + self.axes[node, axis] ** 2
            for one in range(count):
                mean += cell[one].offset[axis] / count
            for one in range(count):
                cell[one].offset[axis] -= mean
        if count == 1:
            cell[0].variance = 0
        elif length > 0:
            for one in range(count):
                along[one] = 1e-9 * one
                for axis in range(d):
                    along[one] += cell[one].offset[axis] * self.axes[node, axis]
            for one in range(count):
                rank = 0
                for other in range(count):
                    rank += along[other] < along[one]
                place = (2 * rank - count + 1) / (1 + 0.6 * (count - 2))
                for axis in range(d):
                    cell[one].offset[axis] = self.axes[node, axis] * place
                cell[one].variance = min(cell[one].variance, 1 + length / 8)

    cdef void _pass_on(self, int node, int way) noexcept nogil:
        cdef int first = self.first[node], count = self.first[node + 1] - first, event = self.event[way], one
        cdef int target = self.ends[way, 0], second = self.ends[way, 1], subset, mother
        if target < 0:
            return
        if event == DIVISION:
            self._move(first, node, target, True)
            self._move(first, node, second, True)
        elif event == PARTING:
            subset = self._part(node, target, second)
            for one in range(count):
                self._move(first + one, node, target if subset >> one & 1 else second, False)
        else:
            mother = self._largest(first, count) if event == HIDDEN_DIVISION else -1
            for one in range(count):
                self._move(first + one, node, target, one == mother)
                if one == mother:
                    self._move(first + one, node, target, True)

    cdef int _largest(self, int first, int count) noexcept nogil:
        cdef int one, best = 0
        for one in range(1, count):
            if self.cell[first + one].size > self.cell[first + best].size:
                best = one
        return best

    cdef inline void _move(self, int step, int node, int target, bint newborn) noexcept nogil:
        cdef int onto = self.first[target] + self.filled[target], axis
        cdef bint alone = self.first[target + 1] - self.first[target] == 1
        cdef Cell* cell = &self.cell[onto]
        cdef double moved
        self.filled[target] += 1
        self.previous[onto], cell[0] = step, self.cell[step]
        for axis in range(self.points.shape[1]):
            moved = self.points[target, axis] - self.points[node, axis] - cell.offset[axis]
            cell.velocity[axis] = 0 if newborn else moved if alone else self.carry * cell.velocity[axis]
            cell.offset[axis] = cell.velocity[axis] - moved
        cell.variance = UNKNOWN if newborn else cell.variance + 1
        cell.size *= 0.5 if newborn else 1

    cdef int _part(self, int node, int target, int second) noexcept nogil:
        """The cells that go to the first target, as bits."""
        cdef int count = self.first[node + 1] - self.first[node], subset, one, axis, members, best = 0
        cdef const Cell* cell = &self.cell[self.first[node]]
        cdef double score, highest = -1e300, toward, heading, mismatch
        cdef double sizes[2]
        for subset in range(1, 1 << count):
            members, score, sizes[0], sizes[1] = 0, 0, 0, 0
            for one in range(count):
                members += subset >> one & 1
                sizes[subset >> one & 1] += cell[one].size
                for axis in range(self.points.shape[1] if subset >> one & 1 else 0):
                    toward = self.points[target, axis] - self.points[second, axis]
                    heading = cell[one].offset[axis] + self.carry * cell[one].velocity[axis]
                    score += toward * heading / (cell[one].variance + 1)
            if members == self.first[target + 1] - self.first[target]:
                # Heavy tails, so that neither clue rules alone.
                score = log(1 + score) if score > 0 else -log(1 - score)
                mismatch = log(sizes[1] / sizes[0] * self.size[second] / self.size[target])
                score = 1.5 * score - 2.5 * log(1 + mismatch ** 2 / (4 * self.size_variance))
                if self.sampling:
                    score -= log(-log(uniform(&self.random) + 1e-300) + 1e-300)
                if score > highest:
                    highest, best = score, subset
        return best
