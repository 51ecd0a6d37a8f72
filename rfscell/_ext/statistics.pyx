"""What the density says about the cells: the statistics and the estimator of Nguyen et al. 2021, III-B."""

from libc.math cimport INFINITY, exp
from libc.string cimport memset

from rfscell._ext.cells cimport DEAD, FIRST_BORN, Cell, density, detection_probability
from rfscell._ext.factors cimport factor_count
from rfscell._ext.mixture cimport View, stride
from rfscell._ext.rows cimport row_items, row_length
from rfscell._ext.sets cimport forget, number_of

cdef double NEGLIGIBLE = 1e-15
# The estimator's search lets the running count stray this far beyond where it must go.
cdef int DETOUR = 8


cdef inline int _count(const Cells* cells, const Factors* factors, int row, Counted counted) noexcept nogil:
    cdef const int* members = row_items(&factors.hypotheses, row)
    cdef const Cell* cell
    cdef int i, total = 0
    for i in range(row_length(&factors.hypotheses, row)):
        cell = cells.now.cells.const_data() + members[i]
        if counted == LIVE_CELLS:
            total += cell.kind != DEAD
        else:
            total += cell.kind == FIRST_BORN if counted == DIVISIONS else cell.detection >= 0
    return total


cdef void count_distribution(
    const Cells* cells, const Factors* factors, Counted counted, Distribution* out
) noexcept nogil:
    """The factors' distributions, convolved."""
    cdef vector[double] own, total
    cdef int factor, row, lowest
    cdef size_t count, first, stop
    out.lowest = 0
    out.probability.assign(<size_t> 1, 1.0)
    for factor in range(factor_count(factors)):
        own.clear()
        for row in range(factors.start.const_data()[factor], factors.start.const_data()[factor + 1]):
            count = _count(cells, factors, row, counted)
            own.resize(max(own.size(), count + 1), 0.0)
            own[count] += exp(factors.hypotheses.log_weight.const_data()[row])
        lowest = 0
        while own[lowest] == 0:
            lowest += 1
        out.lowest += lowest
        if <size_t> lowest + 1 == own.size():
            continue
        total.assign(out.probability.size() + own.size() - lowest - 1, 0.0)
        for count in range(own.size() - lowest):
            _add_scaled(&total[count], out.probability.data(), out.probability.size(), own[lowest + count])
        first, stop = 0, total.size()
        while total[first] < NEGLIGIBLE:
            first += 1
        while total[stop - 1] < NEGLIGIBLE:
            stop -= 1
        out.lowest += first
        out.probability.assign(total.begin() + first, total.begin() + stop)


cdef inline void _add_scaled(double* total, const double* terms, size_t count, double factor) noexcept nogil:
    cdef size_t i
    for i in range(count):
        total[i] += factor * terms[i]


cdef void add_existence(
    const Cells* cells, const double* mass, Numbering* labels, vector[Existence]* out
) noexcept nogil:
    """Append each label's existence probability and the moments of its state."""
    cdef size_t first = out.size(), cell, place
    cdef int c, i
    cdef const Cell* source
    cdef const double* component
    cdef Existence* e
    cdef View states
    cdef double share, offset
    forget(labels)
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
    return _count(cells, factors, row, LIVE_CELLS) - _count(cells, factors, other, LIVE_CELLS)


cdef void best_hypotheses(const Cells* cells, const Factors* factors, vector[int]* out) noexcept nogil:
    """The heaviest product of hypotheses among those with the most probable count, one for each factor.

    Each factor's first hypothesis is its heaviest. Dynamic programming finds the cheapest departures from
    those that make up the count.
    """
    cdef const double* log_weight = factors.hypotheses.log_weight.const_data()
    cdef const int* start = factors.start.const_data()
    cdef int count = factor_count(factors), wanted = 0, factor, row, change, place
    cdef Distribution distribution
    count_distribution(cells, factors, LIVE_CELLS, &distribution)
    for place in range(<int> distribution.probability.size()):
        if distribution.probability[place] > distribution.probability[wanted]:
            wanted = place
    wanted += distribution.lowest
    for factor in range(count):
        wanted -= _count(cells, factors, start[factor], LIVE_CELLS)
    cdef int origin = DETOUR + max(0, -wanted), places = abs(wanted) + 2 * DETOUR + 1
    cdef vector[double] best = vector[double](places, -INFINITY), extended
    cdef vector[int] choice = vector[int](<size_t> count * places)
    best[origin] = 0
    for factor in range(count):
        extended.assign(<size_t> places, -INFINITY)
        for row in range(start[factor], start[factor + 1]):
            change = _surplus(cells, factors, row, start[factor])
            for place in range(max(0, change), min(places, places + change)):
                if best[place - change] + log_weight[row] > extended[place]:
                    extended[place] = best[place - change] + log_weight[row]
                    choice[<size_t> factor * places + place] = row
        best.swap(extended)
    place = origin + wanted if best[origin + wanted] > -INFINITY else origin
    out.resize(count)
    for factor in range(count - 1, -1, -1):
        row = choice[<size_t> factor * places + place]
        place -= _surplus(cells, factors, row, start[factor])
        out[0][factor] = row
