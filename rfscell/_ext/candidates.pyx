"""Finding the edges and the pairs of edges that are worth weighing."""

from libc.math cimport INFINITY
from libcpp.vector cimport vector

from rfscell._ext.arrays cimport to_array
from rfscell._ext.kdtree cimport Neighbours, Tree, build_trees, find_nearest

import numpy as np


cdef class Frames:
    """A movie's points, with a tree for each frame."""

    cdef const long long[::1] starts
    cdef vector[Tree] trees

    def __init__(self, const double[:, ::1] points, const long long[::1] starts):
        self.starts = starts
        with nogil:
            build_trees(&self.trees, &points[0, 0], points.shape[1], &starts[0], starts.shape[0] - 1)

    def nearest(self, const double[:, ::1] centres, const long long[::1] frames, int most):
        """The pairs of a centre's row and one of the nearest points in its frame."""
        cdef vector[long long] rows, points
        cdef Neighbours found
        cdef Py_ssize_t row, rank
        with nogil:
            for row in range(centres.shape[0]):
                find_nearest(&self.trees[frames[row]], &centres[row, 0], INFINITY, most, &found)
                for rank in range(found.count):
                    rows.push_back(row)
                    points.push_back(self.starts[frames[row]] + found.index[rank])
        return to_array(rows.data(), rows.size(), np.int64), to_array(points.data(), rows.size(), np.int64)


def match(
    const long long[::1] source, const long long[::1] target, const double[::1] link, const double[::1] arm,
    const double[::1] forking, const double[::1] plain_start, const double[::1] end, const double[::1] false,
    int rounds,
):
    """Belief propagation for plain one-to-one linking (Williams and Lau, IEEE TAES 50, 2014).

    A source may also spawn targets, at its chance of `forking` times the `arm`. Returns the messages of each
    edge from its target and from its source, the total mass of each detection's ways in and ways out, and
    that of its starts, spawned or not.
    """
    cdef Py_ssize_t edges = source.shape[0], nodes = end.shape[0], edge, node, _round
    messages, totals, starts = np.zeros((2, edges)), np.array([plain_start, end]), np.array(plain_start)
    cdef double[:, ::1] message = messages, total = totals
    cdef double[::1] start = starts, weight = np.empty(edges), plain_out = np.ones(nodes)
    with nogil:
        for edge in range(edges):
            start[target[edge]] += forking[source[edge]] * arm[edge]
            weight[edge] = link[edge] + forking[source[edge]] * arm[edge]
    cdef double[::1] plain_in = starts.copy()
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
    return messages, totals, starts


def credible_links(
    const long long[::1] source, const long long[::1] target, const double[::1] link,
    const double[:, ::1] message, const double[::1] start, const double[::1] end, double negligible,
):
    """Whether each link's odds are more than `negligible`, under the messages of `match`.

    Propagation is too sure of two cells that may have swapped, so a link also counts if it is not much
    lighter than the heaviest at its two ends.
    """
    credible = np.empty(source.shape[0], bool)
    cdef unsigned char[::1] out = credible.view(np.uint8)
    cdef double[:, ::1] best = np.zeros((2, start.shape[0]))
    cdef Py_ssize_t edge
    cdef double weight
    with nogil:
        for edge in range(source.shape[0]):
            best[0, target[edge]] = max(best[0, target[edge]], link[edge])
            best[1, source[edge]] = max(best[1, source[edge]], link[edge])
        for edge in range(source.shape[0]):
            weight = link[edge]
            out[edge] = (weight * message[0, edge] * message[1, edge] > negligible) | (
                (weight * weight >= 10 * negligible * best[0, target[edge]] * best[1, source[edge]])
                & (weight > negligible * start[target[edge]] * end[source[edge]])
            )
    return credible


cdef inline double _without(double total, double term) noexcept nogil:
    return max(total - term, 1e-14 * total)


def best_pairs(const long long[::1] hub, const double[::1] score, const double[::1] least, int most):
    """Among the `most` highest scores of each hub, the pairs whose product reaches the hub's `least`."""
    cdef int[:, ::1] top = np.empty((least.shape[0], most + 1), np.intc)
    cdef unsigned char[::1] kept = np.zeros(least.shape[0], np.uint8)
    cdef vector[long long] first, second
    cdef Py_ssize_t row, one, other
    cdef int* own
    with nogil:
        for row in range(hub.shape[0]):
            own, one = &top[hub[row], 0], kept[hub[row]]
            while one > 0 and score[own[one - 1]] < score[row]:
                own[one] = own[one - 1]
                one -= 1
            own[one], kept[hub[row]] = row, min(kept[hub[row]] + 1, most)
        for row in range(least.shape[0]):
            own = &top[row, 0]
            for one in range(kept[row]):
                for other in range(one + 1, kept[row]):
                    if score[own[one]] * score[own[other]] < least[row]:
                        break
                    first.push_back(own[one])
                    second.push_back(own[other])
    return to_array(first.data(), first.size(), np.int64), to_array(second.data(), first.size(), np.int64)
