from libc.stdint cimport uint64_t
from libcpp.utility cimport pair
from libcpp.vector cimport vector


# Weighted lists of integers. A hypothesis is a row of cells, and its weight is its probability. A child in
# the making is a row of options, and its weight is a logarithm, since a product over many cells may be of
# any size.
cdef struct Rows:
    vector[int] items
    vector[int] ends
    vector[double] weight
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
    rows.weight.resize(count)


cdef inline int extend_row(Rows* rows, const int* items, int count) except -1 nogil:
    cdef int i
    for i in range(count):
        rows.items.push_back(items[i])


cdef inline int close_row(Rows* rows, double weight) except -1 nogil:
    rows.ends.push_back(rows.items.size())
    rows.weight.push_back(weight)


cdef inline int copy_row(const Rows* rows, int row, Rows* out) except -1 nogil:
    extend_row(out, row_items(rows, row), row_length(rows, row))
    close_row(out, rows.weight.const_data()[row])


cdef int remove_duplicates(Rows* rows, int first, bint add_weights) except -1 nogil
cdef int keep_heaviest(Rows* children, double log_floor, int most, Rows* out) except -1 nogil
cdef int append_sorted(Rows* rows, int most, Rows* out) except -1 nogil
cdef void normalise(Rows* hypotheses, int first) noexcept nogil
cdef void exponentiate(Rows* rows, int first) noexcept nogil
cdef int rows_from_arrays(Rows* rows, tuple arrays) except -1
cdef tuple rows_to_arrays(const Rows* rows)
