"""Finding the edges and the pairs of edges that are worth weighing."""

from libc.math cimport INFINITY
from libcpp.vector cimport vector

from rfscell._ext.kdtree cimport Neighbours, Tree, build_trees, find_nearest

import numpy as np


def nearest_in_frames(
    const double[:, ::1] points, const long long[::1] starts, const double[:, ::1] centres,
    const long long[::1] frames, int most,
):
    """For each centre, the nearest points of its frame, nearest first; -1 where they run out."""
    nearest = np.full((centres.shape[0], most), -1, np.longlong)
    cdef long long[:, ::1] out = nearest
    cdef vector[Tree] trees
    cdef Neighbours found
    cdef Py_ssize_t row, rank
    if points.shape[0] == 0:
        return nearest
    with nogil:
        build_trees(&trees, &points[0, 0], points.shape[1], &starts[0], starts.shape[0] - 1)
        for row in range(centres.shape[0]):
            find_nearest(&trees[frames[row]], &centres[row, 0], INFINITY, most, &found)
            for rank in range(found.count):
                out[row, rank] = starts[frames[row]] + found.index[rank]
    return nearest


def match(
    const long long[::1] source, const long long[::1] target, const double[::1] weight,
    const double[::1] start, const double[::1] end, const double[::1] false, int rounds,
):
    """Belief propagation for plain one-to-one linking (Williams and Lau, IEEE TAES 50, 2014).

    Returns the messages of each edge from its target and from its source, and the total mass of each
    detection's ways in and ways out.
    """
    cdef Py_ssize_t edges = source.shape[0], nodes = start.shape[0], edge, node, _round
    messages, totals = np.zeros((2, edges)), np.array([start, end])
    cdef double[:, ::1] message = messages, total = totals
    cdef double[::1] plain_in = np.array(start), plain_out = np.ones(nodes)
    with nogil:
        for _round in range(rounds):
            for node in range(nodes):
                total[0, node] = plain_in[node] + false[node] / plain_out[node]
                plain_out[node] = end[node]
            for edge in range(edges):
                message[0, edge] = 1 / _without(total[0, target[edge]], weight[edge] * message[1, edge])
                plain_out[source[edge]] += weight[edge] * message[0, edge]
            for node in range(nodes):
                total[1, node] = plain_out[node] + false[node] / plain_in[node]
                plain_in[node] = start[node]
            for edge in range(edges):
                message[1, edge] = 1 / _without(total[1, source[edge]], weight[edge] * message[0, edge])
                plain_in[target[edge]] += weight[edge] * message[1, edge]
        for node in range(nodes):
            total[0, node] = plain_in[node] + false[node] / plain_out[node]
    return messages, totals


cdef inline double _without(double total, double term) noexcept nogil:
    return max(total - term, 1e-14 * total)


def best_pairs(const long long[::1] starts, const double[::1] score, const double[::1] least, int most):
    """In each run of scores, the pairs among the `most` highest whose product reaches the run's `least`."""
    cdef Py_ssize_t count = 0, run, row, one, other, kept, attempt
    cdef long long[::1] top = np.empty(most + 1, np.longlong)
    cdef long long[:, ::1] out = np.empty((2, 0), np.longlong)
    for attempt in range(2):  # count, then fill
        out, count = np.empty((2, count), np.longlong), 0
        with nogil:
            for run in range(least.shape[0]):
                kept = 0
                for row in range(starts[run], starts[run + 1]):
                    one = kept
                    while one > 0 and score[top[one - 1]] < score[row]:
                        top[one] = top[one - 1]
                        one -= 1
                    top[one], kept = row, min(kept + 1, most)
                for one in range(kept):
                    for other in range(one + 1, kept):
                        if score[top[one]] * score[top[other]] < least[run]:
                            break
                        if attempt:
                            out[0, count], out[1, count] = top[one], top[other]
                        count += 1
    return np.asarray(out)
