from libcpp.vector cimport vector

from rfscell._ext.arrays cimport refill
from rfscell._ext.rows cimport Rows, row_items, row_length, truncate


# The multi-object density: a product of factors, each a GLMB (11) stored as a run of hypotheses.
cdef struct Factors:
    Rows hypotheses
    vector[int] start  # one more than there are factors


cdef inline int factor_count(const Factors* factors) noexcept nogil:
    return factors.start.size() - 1


cdef inline int clear_factors(Factors* factors) except -1 nogil:
    truncate(&factors.hypotheses, 0)
    refill(factors.start, 1, 0)


cdef inline int close_factor(Factors* factors) except -1 nogil:
    factors.start.push_back(factors.hypotheses.ends.size())


cdef inline void swap_factors(Factors* a, Factors* b) noexcept nogil:
    a.start.swap(b.start)
    a.hypotheses.items.swap(b.hypotheses.items)
    a.hypotheses.ends.swap(b.hypotheses.ends)
    a.hypotheses.weight.swap(b.hypotheses.weight)


cdef inline int cell_masses(const Factors* factors, size_t cells, vector[double]* mass) except -1 nogil:
    """The probability of each cell: the weight of the hypotheses that hold it."""
    cdef const Rows* rows = &factors.hypotheses
    cdef int row, i
    cdef double weight
    refill(mass[0], cells, 0.0)
    for row in range(<int> rows.ends.size()):
        weight = rows.weight.const_data()[row]
        for i in range(row_length(rows, row)):
            mass[0][row_items(rows, row)[i]] += weight
