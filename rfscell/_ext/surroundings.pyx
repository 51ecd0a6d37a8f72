"""Each detection's nearest neighbours in its frame, and sums over them. Those at infinity do not exist."""

from libc.math cimport INFINITY, expf, sqrt
from libcpp.vector cimport vector

from rfscell._ext.kdtree cimport Neighbours, Tree, build_trees, find_nearest

import numpy as np

cdef int TOUCHING = 4  # how many neighbours set the local spacing


def frame_neighbours(const double[:, ::1] points, const long long[::1] starts, int count):
    """Each point's nearest others in its frame, and their distances. Missing ones are itself, at infinity."""
    nearest = np.repeat(np.arange(points.shape[0], dtype=np.intc), count).reshape(-1, count)
    distances = np.full(nearest.shape, np.inf)
    cdef int[:, ::1] index = nearest
    cdef double[:, ::1] distance = distances
    cdef vector[Tree] trees
    cdef Neighbours found
    cdef int frames = starts.shape[0] - 1, frame, row, other, i, kept
    if points.shape[0] == 0:
        return nearest, distances
    with nogil:
        build_trees(&trees, &points[0, 0], points.shape[1], &starts[0], frames)
        for frame in range(frames):
            for row in range(starts[frame], starts[frame + 1]):
                find_nearest(&trees[frame], &points[row, 0], INFINITY, count + 1, &found)
                kept = 0
                for i in range(found.count):
                    other = starts[frame] + found.index[i]
                    if other != row and kept < count:
                        index[row, kept], distance[row, kept] = other, sqrt(found.square[i])
                        kept += 1
    return nearest, distances


def crowding(const double[:, ::1] points, const int[:, ::1] neighbours, const double[:, ::1] distances):
    """A traceless tensor for each detection, whose quadratic form is larger toward its close neighbours."""
    tensors = np.zeros((points.shape[0], 3, 3), np.float32)
    cdef float[:, :, ::1] out = tensors
    cdef int d = points.shape[1], rank, other, i, j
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
                    other, contact = neighbours[row, rank], expf(-(distances[row, rank] / spacing) ** 2)
                    for i in range(d):
                        direction[i] = (points[other, i] - points[row, i]) / distances[row, rank]
                    for i in range(d):
                        for j in range(d):
                            out[row, i, j] += contact * (direction[i] * direction[j] - <double> (i == j) / d)
    return tensors


def lopsidedness(const double[:, ::1] points, const int[:, ::1] neighbours, const double[:, ::1] distances):
    """The length of the mean direction toward each detection's neighbours; NaN if some are missing."""
    lengths = np.full(points.shape[0], np.nan)
    cdef double[::1] out = lengths
    cdef Py_ssize_t count = neighbours.shape[1], row, rank, axis
    cdef double total, square
    with nogil:
        for row in range(points.shape[0]):
            if distances[row, count - 1] < INFINITY:
                square = 0
                for axis in range(points.shape[1]):
                    total = 0
                    for rank in range(count):
                        total += (points[neighbours[row, rank], axis] - points[row, axis]) / max(
                            distances[row, rank], 1e-300
                        )
                    square += total * total
                out[row] = sqrt(square) / count
    return lengths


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
