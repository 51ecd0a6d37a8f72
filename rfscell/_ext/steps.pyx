"""The steps along edges and their densities. NumPy is slow on rows of two or three numbers."""

from libc.math cimport pow

import numpy as np

ctypedef fused Frames:
    long long
    double

cdef enum:
    LISTED = 64  # gaps, in half frames, whose spread is worked out beforehand


def tabled_squares():
    """The squared length in the middle of each place of a table."""
    bits = (np.arange(FIRST_PLACE, FIRST_PLACE + PLACES) << DROPPED_BITS) + (1 << DROPPED_BITS - 1)
    return bits.astype(np.int32).view(np.float32).astype(float)


def look_up(const float[::1] table, const double[::1] square):
    """A table's value for each squared length."""
    values = np.empty(square.shape[0])
    cdef double[::1] value = values
    cdef Py_ssize_t row
    with nogil:
        for row in range(square.shape[0]):
            value[row] = table[place_of(square[row])]
    return values


def squared_lengths(const double[:, ::1] vectors):
    """Of rows of two or three numbers."""
    squares = np.empty(vectors.shape[0])
    cdef double[::1] square = squares
    cdef Py_ssize_t row
    with nogil:
        for row in range(vectors.shape[0]):
            square[row] = vectors[row, 0] * vectors[row, 0] + vectors[row, 1] * vectors[row, 1]
            if vectors.shape[1] == 3:
                square[row] += vectors[row, 2] * vectors[row, 2]
    return squares


def moves_along(
    const long long[::1] source, const long long[::1] target, const long long[::1] frame,
    const double[:, ::1] points, const double[:, ::1] first_step, const double[:, ::1] later_steps,
):
    """Each edge's frames, and its move beyond the steps that are expected of its source."""
    gaps, moves = np.empty(source.shape[0], np.longlong), np.empty((source.shape[0], points.shape[1]))
    cdef long long[::1] gap = gaps
    cdef double[:, ::1] move = moves
    cdef Py_ssize_t row, axis, start
    with nogil:
        for row in range(source.shape[0]):
            start = source[row]
            gap[row] = frame[target[row]] - frame[start]
            for axis in range(3):
                if axis < points.shape[1]:
                    move[row, axis] = points[target[row], axis] - points[start, axis] - (
                        first_step[start, axis] + (gap[row] - 1) * later_steps[start, axis]
                    )
    return gaps, moves


def scale_moves(
    const double[:, ::1] move, const long long[::1] source, const Frames[::1] gap,
    const double[::1] spread, const double[::1] unit, double exponent,
):
    """The fields of `Scaled`. A move's scale is its source's `spread` times a power of its frames."""
    cdef Py_ssize_t count = move.shape[0], d = move.shape[1], row, axis
    steps, (squares, reaches, volumes) = np.empty((count, d)), np.empty((3, count))
    cdef double[:, ::1] step = steps
    cdef double[::1] square = squares, reach = reaches, volume = volumes
    cdef double scale, shrink, total, unit_volume = 1
    cdef double listed[LISTED]
    cdef double per_unit[3]
    with nogil:
        for row in range(LISTED):
            listed[row] = pow(row / 2.0, exponent)
        for axis in range(d):
            per_unit[axis], unit_volume = 1 / unit[axis], unit_volume * unit[axis]
        for row in range(count):
            scale = listed[<int> (2 * gap[row])] if 2 * gap[row] < LISTED else pow(gap[row], exponent)
            scale *= spread[source[row]]
            shrink, total = 1 / scale, 0
            for axis in range(3):
                if axis < d:
                    step[row, axis] = move[row, axis] * per_unit[axis] * shrink
                    total += step[row, axis] * step[row, axis]
            square[row], reach[row] = total, gap[row] * shrink
            volume[row] = unit_volume * scale * scale * (scale if d == 3 else 1)
    return steps, squares, reaches, volumes
