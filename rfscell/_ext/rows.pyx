"""Weighted rows of integers: duplicate removal, truncation and normalisation."""

from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, exp
from libc.string cimport memcmp, memmove
from libcpp.algorithm cimport nth_element, sort

from rfscell._ext.arrays cimport refill, to_array
from rfscell._ext.rng cimport scramble

import numpy as np

# The least probability of a hypothesis, so that every cell that one holds has some.
cdef double SMALLEST = 1e-300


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
                    rows.weight[twin] += rows.weight[row]
                break
            slot = (slot + 1) & mask
        else:
            rows.slots[slot], rows.hashes[kept - first] = kept, code
            if kept < row and length:
                memmove(rows.items.data() + row_start(rows, kept), items, length * sizeof(int))
            rows.ends[kept], rows.weight[kept] = row_start(rows, kept) + length, rows.weight[row]
            kept += 1
    truncate(rows, kept)


cdef inline double _heaviest(const Rows* rows, int first) noexcept nogil:
    cdef double best = -INFINITY
    cdef size_t row
    for row in range(first, rows.weight.size()):
        best = max(best, rows.weight.const_data()[row])
    return best


cdef inline int _order_heaviest(Rows* rows, double least, int most) except -1 nogil:
    """List the `most` heaviest rows that weigh `least` or more at the front of `order`; return how many."""
    cdef int row, count = 0
    if rows.order.size() < rows.ends.size():
        rows.order.resize(2 * rows.ends.size())
    for row in range(<int> rows.ends.size()):
        rows.order[count].first, rows.order[count].second = -rows.weight[row], row
        count += rows.weight[row] >= least
    if count > most:
        nth_element(rows.order.begin(), rows.order.begin() + most, rows.order.begin() + count)
    return min(count, most)


cdef int keep_heaviest(Rows* children, double log_floor, int most, Rows* out) except -1 nogil:
    """Write the `most` heaviest children within `log_floor` of the best to `out`, in no special order."""
    cdef int count = _order_heaviest(children, max(_heaviest(children, 0) + log_floor, -DBL_MAX), most), i
    truncate(out, 0)
    for i in range(count):
        copy_row(children, children.order[i].second, out)


cdef int append_sorted(Rows* rows, int most, Rows* out) except -1 nogil:
    """Append the `most` heaviest rows to `out`, heaviest first."""
    cdef int count = _order_heaviest(rows, -INFINITY, most), i
    sort(rows.order.begin(), rows.order.begin() + count)
    for i in range(count):
        copy_row(rows, rows.order[i].second, out)


cdef void normalise(Rows* hypotheses, int first) noexcept nogil:
    """Make the weights from row `first` on add up to 1."""
    cdef double total = 0
    cdef size_t row
    for row in range(first, hypotheses.weight.size()):
        total += hypotheses.weight[row]
    for row in range(first, hypotheses.weight.size()):
        hypotheses.weight[row] = max(hypotheses.weight[row] / total, SMALLEST)


cdef void exponentiate(Rows* rows, int first) noexcept nogil:
    """Turn the log weights from row `first` on into probabilities."""
    cdef double best = _heaviest(rows, first)
    cdef size_t row
    for row in range(first, rows.weight.size()):
        rows.weight[row] = exp(rows.weight[row] - best)
    normalise(rows, first)


cdef int rows_from_arrays(Rows* rows, tuple arrays) except -1:
    cdef const int[::1] items = arrays[0]
    cdef const int[::1] ends = arrays[1]
    cdef const double[::1] weight = arrays[2]
    cdef Py_ssize_t i
    truncate(rows, 0)
    for i in range(items.shape[0]):
        rows.items.push_back(items[i])
    for i in range(ends.shape[0]):
        rows.ends.push_back(ends[i])
        rows.weight.push_back(weight[i])
    return 0


cdef tuple rows_to_arrays(const Rows* rows):
    return (
        to_array(rows.items.const_data(), rows.items.size(), np.intc),
        to_array(rows.ends.const_data(), rows.ends.size(), np.intc),
        to_array(rows.weight.const_data(), rows.weight.size(), float),
    )


def unique_rows(tuple arrays, bint add_weights):
    """Rows given as (items, ends, weights), without their duplicates."""
    cdef Rows rows
    rows_from_arrays(&rows, arrays)
    with nogil:
        remove_duplicates(&rows, 0, add_weights)
    return rows_to_arrays(&rows)
