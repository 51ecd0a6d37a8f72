"""Weighted rows of integers: duplicate removal, truncation and normalisation."""

from libc.math cimport INFINITY, exp, log, log1p
from libc.string cimport memcmp, memmove
from libcpp.algorithm cimport nth_element, sort

from rfscell._ext.arrays cimport refill, to_array
from rfscell._ext.rng cimport scramble

import numpy as np


cdef inline double _log_sum(double a, double b) noexcept nogil:
    return max(a, b) + log1p(exp(min(a, b) - max(a, b))) if min(a, b) > -INFINITY else max(a, b)


cdef int remove_duplicates(Rows* rows, int first, bint add_weights) except -1 nogil:
    """Keep the first of equal rows from `first` on, in order, in time linear in their length."""
    cdef int count = rows.ends.size(), kept = first, start = row_start(rows, first), row, length, twin, i
    if count - first < 2:
        return 0
    cdef size_t mask = 3, slot
    while mask < 2 * <size_t> (count - first):
        mask = 2 * mask + 1
    refill(rows.slots, mask + 1, -1)
    rows.hashes.resize(count - first)
    cdef uint64_t code
    cdef int* items
    for row in range(first, count):
        items, length = rows.items.data() + start, rows.ends[row] - start
        start, code = rows.ends[row], length
        for i in range(length):
            code = code * 0x9E3779B97F4A7C15ULL + items[i]
        code = scramble(code)
        slot = code & mask
        while rows.slots[slot] >= 0:
            twin = rows.slots[slot]
            if rows.hashes[twin - first] == code and row_length(rows, twin) == length and (
                length == 0 or memcmp(row_items(rows, twin), items, length * sizeof(int)) == 0
            ):
                if add_weights:
                    rows.log_weight[twin] = _log_sum(rows.log_weight[twin], rows.log_weight[row])
                break
            slot = (slot + 1) & mask
        else:
            rows.slots[slot], rows.hashes[kept - first] = kept, code
            if kept < row and length:
                memmove(rows.items.data() + row_start(rows, kept), items, length * sizeof(int))
            rows.ends[kept], rows.log_weight[kept] = row_start(rows, kept) + length, rows.log_weight[row]
            kept += 1
    truncate(rows, kept)


cdef int keep_heaviest(Rows* rows, double log_floor, int most, Rows* out) except -1 nogil:
    """Write the `most` heaviest rows within `log_floor` of the best to `out`, heaviest first."""
    cdef double best = -INFINITY
    cdef size_t i
    cdef int row
    for i in range(rows.ends.size()):
        best = max(best, rows.log_weight[i])
    rows.order.clear()
    for i in range(rows.ends.size()):
        if rows.log_weight[i] >= best + log_floor and rows.log_weight[i] > -INFINITY:
            rows.order.push_back(pair[double, int](-rows.log_weight[i], i))
    if rows.order.size() > <size_t> most:
        nth_element(rows.order.begin(), rows.order.begin() + most, rows.order.end())
        rows.order.resize(most)
    sort(rows.order.begin(), rows.order.end())
    truncate(out, 0)
    for i in range(rows.order.size()):
        row = rows.order[i].second
        extend_row(out, row_items(rows, row), row_length(rows, row))
        close_row(out, rows.log_weight[row])


cdef void normalise(Rows* rows, int first) noexcept nogil:
    """Make the weights from row `first` on add up to 1."""
    cdef double best = -INFINITY, total = 0
    cdef size_t row
    for row in range(first, rows.ends.size()):
        best = max(best, rows.log_weight[row])
    for row in range(first, rows.ends.size()):
        total += exp(rows.log_weight[row] - best)
    total = best + log(total)
    for row in range(first, rows.ends.size()):
        rows.log_weight[row] -= total


cdef int rows_from_arrays(Rows* rows, tuple arrays) except -1:
    cdef const int[::1] items = arrays[0]
    cdef const int[::1] ends = arrays[1]
    cdef const double[::1] log_weight = arrays[2]
    cdef Py_ssize_t i
    truncate(rows, 0)
    for i in range(items.shape[0]):
        rows.items.push_back(items[i])
    for i in range(ends.shape[0]):
        rows.ends.push_back(ends[i])
        rows.log_weight.push_back(log_weight[i])
    return 0


cdef tuple rows_to_arrays(const Rows* rows):
    return (
        to_array(rows.items.const_data(), rows.items.size(), np.intc),
        to_array(rows.ends.const_data(), rows.ends.size(), np.intc),
        to_array(rows.log_weight.const_data(), rows.log_weight.size(), float),
    )


def unique_rows(tuple arrays, bint add_weights):
    """Rows given as (items, ends, log weights), without their duplicates."""
    cdef Rows rows
    rows_from_arrays(&rows, arrays)
    with nogil:
        remove_duplicates(&rows, 0, add_weights)
    return rows_to_arrays(&rows)
