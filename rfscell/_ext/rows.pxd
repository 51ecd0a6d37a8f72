from libc.stdint cimport uint64_t
from libcpp.utility cimport pair
from libcpp.vector cimport vector


# Weighted lists of integers. A hypothesis is a row of cells; a child in the making is a row of options.
cdef struct Rows:
    vector[int] items
    vector[int] ends
    vector[double] log_weight
    # Scratch space.
    vector[int] slots
    vector[uint64_t] hashes
    vector[pair[double, int]] order


cdef inline int row_start(const Rows* rows, int row) noexcept nogil:
    return rows.ends.const_data()[row - 1] if row else 0


cdef inline int row_length(const Rows* rows, int row) noexcept nogil:
    return rows.ends.const_data()[row] - row_start(rows, row)


cdef inline const int* row_items(const Rows* rows, int row) noexcept nogil:
    return rows.items.const_data() + row_start(rows, row)


cdef inline int truncate(Rows* rows, int count) except -1 nogil:
    rows.items.resize(row_start(rows, count))
    rows.ends.resize(count)
    rows.log_weight.resize(count)


cdef inline int extend_row(Rows* rows, const int* items, int count) except -1 nogil:
    cdef int i
    for i in range(count):
        rows.items.push_back(items[i])


cdef inline int close_row(Rows* rows, double log_weight) except -1 nogil:
    rows.ends.push_back(rows.items.size())
    rows.log_weight.push_back(log_weight)


cdef int remove_duplicates(Rows* rows, int first, bint add_weights) except -1 nogil
cdef int keep_heaviest(Rows* rows, double log_floor, int most, Rows* out) except -1 nogil
cdef void normalise(Rows* rows, int first) noexcept nogil
cdef int rows_from_arrays(Rows* rows, tuple arrays) except -1
cdef tuple rows_to_arrays(const Rows* rows)
