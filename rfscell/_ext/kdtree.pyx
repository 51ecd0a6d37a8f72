"""A k-d tree that kernels can ask, without the GIL, for the nearest few points within a radius."""

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport UINT64_MAX, uint64_t
from libcpp.algorithm cimport nth_element

import numpy as np

cdef enum:
    LEAF = 16


cdef union Bits:
    double number
    uint64_t bits


# A point's key is its squared distance, with its place in the tree for the last bits. Keys sort as plain
# integers, without the branches that a processor cannot predict.
cdef struct Query:
    double at[3]
    double reach  # squared
    int most
    int count
    uint64_t place_mask
    uint64_t best[MOST_NEIGHBOURS]
    int noted_count
    uint64_t noted[LEAF + 1]  # of one leaf, and the split that led to it


cdef bint _less_x(const Point& a, const Point& b) noexcept nogil:
    return a.at[0] < b.at[0]


cdef bint _less_y(const Point& a, const Point& b) noexcept nogil:
    return a.at[1] < b.at[1]


cdef bint _less_z(const Point& a, const Point& b) noexcept nogil:
    return a.at[2] < b.at[2]


cdef void _split(Tree* tree, int start, int stop) noexcept nogil:
    if stop - start <= LEAF:
        return
    cdef int middle = (start + stop) // 2, widest = 0, axis, i
    cdef double low, high, extent = -1
    cdef Point* points = tree.points.data()
    for axis in range(tree.dimension):
        low = high = points[start].at[axis]
        for i in range(start, stop):
            low, high = min(low, points[i].at[axis]), max(high, points[i].at[axis])
        if high - low > extent:
            widest, extent = axis, high - low
    if widest == 0:
        nth_element(points + start, points + middle, points + stop, _less_x)
    elif widest == 1:
        nth_element(points + start, points + middle, points + stop, _less_y)
    else:
        nth_element(points + start, points + middle, points + stop, _less_z)
    tree.axis[middle] = widest
    _split(tree, start, middle)
    _split(tree, middle + 1, stop)


cdef int build_tree(
    Tree* tree, const double* points, int count, int dimension, const double* unit
) except -1 nogil:
    cdef int i, axis
    tree.dimension = dimension
    tree.points.resize(count)
    tree.axis.resize(count)
    for axis in range(dimension):
        tree.unit[axis] = unit[axis]
    for i in range(count):
        tree.points[i].index = i
        tree.points[i].at[2] = 0
        for axis in range(dimension):
            tree.points[i].at[axis] = points[i * dimension + axis] / unit[axis]
    _split(tree, 0, count)


cdef int build_trees(
    vector[Tree]* trees, const double* points, int dimension, const long long* starts, int frames
) except -1 nogil:
    """A tree for each frame of a movie, with plain distances."""
    cdef double unit[3]
    cdef int frame
    unit[0] = unit[1] = unit[2] = 1
    trees.resize(frames)
    for frame in range(frames):
        build_tree(
            &trees[0][frame], points + starts[frame] * dimension, starts[frame + 1] - starts[frame],
            dimension, unit,
        )


cdef inline double _square(const Point* point, const double* at) noexcept nogil:
    cdef double dx = point.at[0] - at[0], dy = point.at[1] - at[1], dz = point.at[2] - at[2]
    return dx * dx + dy * dy + dz * dz


cdef inline void _note(Query* query, const Point* points, int start, int stop) noexcept nogil:
    """Note the keys of those points that are within reach."""
    cdef Bits square
    cdef int place, count = query.noted_count
    for place in range(start, stop):
        square.number = _square(points + place, query.at)
        query.noted[count] = square.bits & ~query.place_mask | place
        count += square.number < query.reach
    query.noted_count = count


cdef inline void _rank_noted(Query* query) noexcept nogil:
    """Keep the least keys in order, and once there are enough, reach no farther than the last."""
    cdef uint64_t* best = query.best
    cdef uint64_t key
    cdef Bits farthest
    cdef int i, rank
    for i in range(query.noted_count):
        key, query.count = query.noted[i], min(query.count + 1, query.most)
        for rank in range(query.count - 1, 0, -1):
            best[rank] = min(best[rank], max(best[rank - 1], key))
        best[0] = min(best[0], key)
    query.noted_count = 0
    if query.count == query.most:
        farthest.bits = best[query.most - 1] & ~query.place_mask
        query.reach = farthest.number


cdef void _search(const Tree* tree, int start, int stop, Query* query) noexcept nogil:
    cdef const Point* points = tree.points.const_data()
    cdef int middle, axis
    cdef double beyond
    while stop - start > LEAF:
        middle = (start + stop) // 2
        axis = tree.axis.const_data()[middle]
        beyond = query.at[axis] - points[middle].at[axis]
        if beyond < 0:
            _search(tree, start, middle, query)
            start = middle + 1
        else:
            _search(tree, middle + 1, stop, query)
            stop = middle
        if beyond * beyond >= query.reach:
            return
        _note(query, points, middle, middle + 1)
    _note(query, points, start, stop)
    _rank_noted(query)


cdef void find_nearest(
    const Tree* tree, const double* centre, double radius, int most, Neighbours* found
) noexcept nogil:
    cdef Query query
    cdef const Point* point
    cdef int axis, rank
    query.at[2], query.reach, query.most = 0, radius * radius, min(most, <int> MOST_NEIGHBOURS)
    for axis in range(tree.dimension):
        query.at[axis] = centre[axis] / tree.unit[axis]
    query.count, query.noted_count, query.place_mask = 0, 0, 1023
    while query.place_mask < tree.points.size():
        query.place_mask = 2 * query.place_mask + 1
    for rank in range(query.most):
        query.best[rank] = UINT64_MAX
    _search(tree, 0, tree.points.size(), &query)
    found.count = query.count
    for rank in range(query.count):
        point = tree.points.const_data() + (query.best[rank] & query.place_mask)
        found.index[rank], found.square[rank] = point.index, _square(point, query.at)


cdef class PointTree:
    """The tree for Python, of an array's rows. It answers and loads several times faster than SciPy's."""

    cdef Tree tree

    def __init__(self, points):
        cdef const double[:, ::1] rows = np.ascontiguousarray(points, float)
        cdef double[3] unit = [1, 1, 1]
        if not 1 <= rows.shape[1] <= 3:
            raise ValueError(f"points have 1 to 3 axes, not {rows.shape[1]}")
        with nogil:
            build_tree(&self.tree, &rows[0, 0] if rows.shape[0] else NULL, rows.shape[0], rows.shape[1], unit)

    def nearest(self, centres, int count=1, double radius=INFINITY):
        """The distances and rows of each centre's `count` nearest points, along a last axis, nearest first.

        Where fewer lie within the radius, the distance is infinite and the row is the number of points.
        """
        centres = np.ascontiguousarray(centres, float)
        *shape, dimension = centres.shape
        if dimension != self.tree.dimension or not 1 <= count <= MOST_NEIGHBOURS:
            raise ValueError(f"cannot find {count} neighbours in {dimension} axes")
        distances, rows = np.empty((*shape, count)), np.empty((*shape, count), np.intp)
        cdef const double[:, ::1] centre = centres.reshape(-1, dimension)
        cdef double[:, ::1] distance = distances.reshape(-1, count)
        cdef Py_ssize_t[:, ::1] row = rows.reshape(-1, count)
        cdef Neighbours found
        cdef Py_ssize_t i, rank
        with nogil:
            for i in range(centre.shape[0]):
                find_nearest(&self.tree, &centre[i, 0], radius, count, &found)
                for rank in range(found.count):
                    distance[i, rank], row[i, rank] = sqrt(found.square[rank]), found.index[rank]
                for rank in range(found.count, count):
                    distance[i, rank], row[i, rank] = INFINITY, self.tree.points.size()
        return distances, rows

    def spacings(self, members):
        """How far some of the tree's own points are from the nearest other; infinite if there is none."""
        return self.nearest(members, 2)[0][:, 1]
