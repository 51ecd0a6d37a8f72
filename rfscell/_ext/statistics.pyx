"""What the density says about the cells: the statistics (13) to (17), and the estimator after them."""

from libc.math cimport INFINITY, log
from libc.string cimport memset

from rfscell._ext.arrays cimport refill
from rfscell._ext.cells cimport DEAD, FIRST_BORN, Cell, density, detection_probability
from rfscell._ext.factors cimport factor_count
from rfscell._ext.mixture cimport View, stride
from rfscell._ext.rows cimport row_items, row_length
from rfscell._ext.sets cimport clear_numbering, number_of

cdef double NEGLIGIBLE = 1e-15
# The estimator's search lets the running count stray this far beyond where it must go.
cdef int DETOUR = 8


cdef inline void _count(const Cells* cells, const Factors* factors, int row, int* counts) noexcept nogil:
    cdef const int* members = row_items(&factors.hypotheses, row)
    cdef const Cell* cell
    cdef int i
    counts[LIVE_CELLS] = counts[DIVISIONS] = counts[DETECTED_CELLS] = 0
    for i in range(row_length(&factors.hypotheses, row)):
        cell = cells.now.cells.const_data() + members[i]
        counts[LIVE_CELLS] += cell.kind != DEAD
        counts[DIVISIONS] += cell.kind == FIRST_BORN
        counts[DETECTED_CELLS] += cell.detection >= 0


cdef inline int _live_cells(const Cells* cells, const Factors* factors, int row) noexcept nogil:
    cdef int counts[COUNTS]
    _count(cells, factors, row, counts)
    return counts[LIVE_CELLS]


cdef int count_distributions(const Cells* cells, const Factors* factors, Distribution* out) except -1 nogil:
    """Write those of the live cells (13), the divisions (17) and the detected cells to `out`."""
    cdef vector[vector[double]] own
    cdef vector[double] work
    cdef int counts[COUNTS]
    cdef int factor, row, kind
    cdef double weight
    own.resize(COUNTS)
    for kind in range(COUNTS):
        out[kind].lowest = 0
        refill(out[kind].probability, 1, 1.0)
    for factor in range(factor_count(factors)):
        for row in range(factors.start.const_data()[factor], factors.start.const_data()[factor + 1]):
            _count(cells, factors, row, counts)
            weight = factors.hypotheses.weight.const_data()[row]
            for kind in range(COUNTS):
                while own[kind].size() <= <size_t> counts[kind]:
                    own[kind].push_back(0)
                own[kind][counts[kind]] += weight
        for kind in range(COUNTS):
            _convolve(out + kind, &own[kind], &work)
            own[kind].clear()


cdef int _convolve(Distribution* total, vector[double]* own, vector[double]* work) except -1 nogil:
    """Add an independent count, whose probabilities start at 0, to a total."""
    cdef size_t lowest = 0, first = 0, size = total.probability.size(), count, stop
    while own[0][lowest] == 0:
        lowest += 1
    total.lowest += lowest
    if lowest + 1 == own.size():
        return 0
    stop = size + own.size() - lowest - 1
    refill(work[0], stop, 0.0)
    for count in range(own.size() - lowest):
        _add_scaled(work.data() + count, total.probability.data(), size, own[0][lowest + count])
    while work[0][first] < NEGLIGIBLE:
        first += 1
    while work[0][stop - 1] < NEGLIGIBLE:
        stop -= 1
    total.lowest += first
    total.probability.assign(work.begin() + first, work.begin() + stop)


cdef inline void _add_scaled(double* total, const double* terms, size_t count, double factor) noexcept nogil:
    cdef size_t i
    for i in range(count):
        total[i] += factor * terms[i]


cdef int add_existence(
    const Cells* cells, const double* mass, Numbering* labels, vector[Existence]* out
) except -1 nogil:
    """Append each label's existence probability (15), and the moments of its intensity (14)."""
    cdef size_t first = out.size(), cell, place
    cdef int c, i
    cdef const Cell* source
    cdef const double* component
    cdef Existence* e
    cdef View states
    cdef double share, offset
    clear_numbering(labels)
    for cell in range(cells.now.cells.size()):
        source = cells.now.cells.const_data() + cell
        if mass[cell] == 0 or source.kind == DEAD:
            continue
        place = first + number_of(labels, source.label)
        if place == out.size():
            out.resize(place + 1)
            memset(&out[0][place], 0, sizeof(Existence))
        e, states = &out[0][place], density(&cells.now, cell)
        e.frame, e.label = cells.frame, source.label
        share = mass[cell] / (e.probability + mass[cell])
        e.mitotic += share * (source.mitotic - e.mitotic)
        e.detection_probability += share * (detection_probability(source) - e.detection_probability)
        for c in range(states.count):
            component = states.data + c * stride(states.size)
            e.probability += mass[cell] * component[0]
            share = mass[cell] * component[0] / e.probability
            for i in range(states.size):
                offset = component[1 + i] - e.state[i]
                e.state[i] += share * offset
                e.variance[i] += share * (
                    component[1 + states.size + i * (states.size + 1)] - e.variance[i]
                    + (1 - share) * offset * offset
                )


cdef inline int _surplus(const Cells* cells, const Factors* factors, int row, int other) noexcept nogil:
    return _live_cells(cells, factors, row) - _live_cells(cells, factors, other)


cdef int best_hypotheses(const Cells* cells, const Factors* factors, vector[int]* out) except -1 nogil:
    """The heaviest product of hypotheses among those with the most probable count, one for each factor.

    Each factor's first hypothesis is its heaviest. Dynamic programming finds the cheapest departures from
    those that make up the count.
    """
    cdef double log_weight
    cdef const int* start = factors.start.const_data()
    cdef int count = factor_count(factors), wanted = 0, factor, row, change, place
    cdef Distribution counts[COUNTS]
    cdef Distribution* distribution = &counts[LIVE_CELLS]
    count_distributions(cells, factors, counts)
    for place in range(<int> distribution.probability.size()):
        if distribution.probability[place] > distribution.probability[wanted]:
            wanted = place
    wanted += distribution.lowest
    for factor in range(count):
        wanted -= _live_cells(cells, factors, start[factor])
    cdef int origin = DETOUR + max(0, -wanted), places = abs(wanted) + 2 * DETOUR + 1
    cdef vector[double] best, extended
    cdef vector[int] choice
    refill(best, places, -INFINITY)
    choice.resize(<size_t> count * places)
    best[origin] = 0
    for factor in range(count):
        refill(extended, places, -INFINITY)
        for row in range(start[factor], start[factor + 1]):
            change = _surplus(cells, factors, row, start[factor])
            log_weight = log(factors.hypotheses.weight.const_data()[row])
            for place in range(max(0, change), min(places, places + change)):
                if best[place - change] + log_weight > extended[place]:
                    extended[place] = best[place - change] + log_weight
                    choice[<size_t> factor * places + place] = row
        best.swap(extended)
    place = origin + wanted if best[origin + wanted] > -INFINITY else origin
    out.resize(count)
    for factor in range(count - 1, -1, -1):
        row = choice[<size_t> factor * places + place]
        place -= _surplus(cells, factors, row, start[factor])
        out[0][factor] = row
