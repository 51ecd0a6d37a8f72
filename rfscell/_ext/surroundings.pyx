"""Sums over each detection's nearest neighbours. Those at an infinite distance do not exist."""

from libc.math cimport INFINITY, expf

import numpy as np

cdef int TOUCHING = 4  # how many neighbours set the local spacing


def crowding(const double[:, ::1] points, const int[:, ::1] neighbours, const double[:, ::1] distances):
    """A traceless tensor for each detection, whose quadratic form is larger toward its close neighbours."""
    tensors = np.zeros((points.shape[0], 3, 3), np.float32)
    cdef float[:, :, ::1] out = tensors
    cdef int d = points.shape[1], rank, i, j
    cdef Py_ssize_t row
    cdef double direction[3]
    cdef double contact, spacing
    with nogil:
        for row in range(points.shape[0]):
            spacing = 0
            for rank in range(TOUCHING):
                spacing += distances[row, rank] / TOUCHING
            for rank in range(neighbours.shape[1] if spacing < INFINITY else 0):
                if 0 < distances[row, rank] < 2 * spacing:
                    contact = expf(-(distances[row, rank] / spacing) ** 2)
                    for i in range(d):
                        direction[i] = (points[neighbours[row, rank], i] - points[row, i]) / distances[row, rank]
                    for i in range(d):
                        for j in range(d):
                            out[row, i, j] += contact * (direction[i] * direction[j] - <double> (i == j) / d)
    return tensors


def neighbour_sums(const int[:, ::1] neighbours, const double[:, ::1] distances, const float[:, ::1] values):
    """The sum of each column of values over each detection's neighbours."""
    sums = np.zeros((values.shape[0], values.shape[1]), np.float32)
    cdef float[:, ::1] out = sums
    cdef Py_ssize_t row, rank, column
    with nogil:
        for row in range(neighbours.shape[0]):
            for rank in range(neighbours.shape[1]):
                if distances[row, rank] < INFINITY:
                    for column in range(values.shape[1]):
                        out[row, column] += values[neighbours[row, rank], column]
    return sums
