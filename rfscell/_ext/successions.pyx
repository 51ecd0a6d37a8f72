"""What a single cell's way into a detection says of its next step and change; see `smooth/pairs.py`."""

from libc.math cimport powf

from rfscell._ext.graph cimport DIVISION, HIDDEN_DIVISION, LINK, ONE, Block, pair_row
from rfscell._ext.steps cimport place_of

cdef double LARGEST = 1e15  # well within single precision


cdef class Successions:
    """The tables have a row for each mixture. The other arrays have one for each edge, as a link.

    `step` and `reach` go on with a row for the centre of each division. A way's `item` is its row.
    """

    cdef const float[:, ::1] density
    cdef const double[::1] carry, reach
    cdef const double[:, ::1] velocity, step, omens
    cdef const long long[::1] speed
    cdef int any_step, newborn, division

    def __init__(self, density, carry, rows, speed, velocity, omens, step, reach):
        self.density, self.carry, self.speed, self.velocity = density, carry, speed, velocity
        self.omens, self.step, self.reach = omens, step, reach
        self.any_step, self.newborn, self.division = rows

    def weigh(self, graph, const int[::1] item):
        """Set a graph's factors."""
        cdef const Block[::1] blocks = graph.blocks
        cdef const signed char[::1] kind = graph.kind, event = graph.event
        cdef float[::1] pairs = graph.pairs
        cdef Py_ssize_t number, way, way_in, width, row
        cdef const Block* block
        cdef float* pair
        cdef double plain
        with nogil:
            for number in range(blocks.shape[0]):
                block, width = &blocks[number], blocks[number].end - blocks[number].ways_out
                for way in range(block.ways_out, block.end if kind[block.ways_in] == ONE else 0):
                    if not LINK <= event[way] <= DIVISION:
                        continue
                    row = self.division if event[way] == DIVISION else self.any_step
                    plain = self._density(row, item[way])
                    pair = &pairs[block.pairs + way - block.ways_out]
                    for way_in in range(block.ways_in, block.ways_out):
                        if event[way_in] == LINK:
                            pair[0] = _bounded(self._after_link(item[way_in], event[way], item[way], plain))
                        elif event[way_in] == DIVISION and event[way] == LINK:
                            pair[0] = _bounded(self._density(self.newborn, item[way]) / plain)
                        pair += width

    cdef inline double _after_link(self, int before, int event, int after, double plain) noexcept nogil:
        cdef int row = self.speed[before]
        if event == LINK:
            return self.omens[0, before] * self._density(row, after, before, self.carry[row]) / plain
        if event == HIDDEN_DIVISION:
            return self.omens[1, before]
        cdef double moving = self._density(self.division, after, before, max(self.carry[row], 0))
        return self.omens[1, before] * (1 + moving / plain) / 2  # the mother may as well stop

    cdef inline double _density(self, int row, int after, int before=0, double carry=0) noexcept nogil:
        """That of a step, less a share of the velocity before it."""
        cdef const double* step = &self.step[after, 0]
        cdef const double* velocity = &self.velocity[before, 0]
        cdef double kept = carry * self.reach[after]
        cdef double x = step[0] - kept * velocity[0], y = step[1] - kept * velocity[1]
        cdef double z = step[2] - kept * velocity[2] if self.step.shape[1] == 3 else 0
        return self.density[row, place_of(x * x + y * y + z * z)]


def weigh_changes(graph, int event_in, const double[:, ::1] before, const double[:, ::1] after, double tail):
    """Multiply the factors on an event in and a link out by a floor plus Student's t in a change of looks.

    Each edge has a row in both arrays. As the way in, it gives a shift of the mean and a factor on the
    inverse scale. As the way out, it gives its error, its inverse scale, the peak's height and the floor.
    """
    cdef const Block[::1] blocks = graph.blocks
    cdef const signed char[::1] kind = graph.kind, event = graph.event
    cdef const int[::1] edge = graph.edge
    cdef float[::1] pairs = graph.pairs
    cdef Py_ssize_t number, way, way_in
    cdef const Block* block
    cdef const double* earlier
    cdef const double* later
    cdef float* pair
    cdef double error, related, power = -(tail + 1) / 2, per_tail = 1 / tail
    with nogil:
        for number in range(blocks.shape[0]):
            block = &blocks[number]
            for way_in in range(block.ways_in, block.ways_out if kind[block.ways_in] == ONE else 0):
                if event[way_in] != event_in:
                    continue
                earlier, pair = &before[edge[way_in], 0], <float*> pair_row(&pairs[0], block, way_in)
                for way in range(block.ways_out, block.end):
                    if event[way] == LINK:
                        later = &after[edge[way], 0]
                        error = (later[0] - earlier[0]) * later[1] * earlier[1]
                        related = later[2] * earlier[1] * powf(1 + error * error * per_tail, power)
                        pair[way] = _bounded(pair[way] * (later[3] + related))


cdef inline double _bounded(double factor) noexcept nogil:
    return min(max(factor, 1 / LARGEST), LARGEST)
