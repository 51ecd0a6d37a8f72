"""A k-d tree that kernels can ask, without the GIL, for the nearest few points within a radius."""

from libcpp.algorithm cimport nth_element

cdef enum:
    LEAF = 8


cdef struct Query:
    double at[3]
    double reach  # squared
    int most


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


cdef inline void _offer(const Point* point, Query* query, Neighbours* found) noexcept nogil:
    cdef double dx = point.at[0] - query.at[0], dy = point.at[1] - query.at[1], dz = point.at[2] - query.at[2]
    cdef double square = dx * dx + dy * dy + dz * dz
    if square >= query.reach:
        return
    found.count = min(found.count + 1, query.most)
    cdef int place = found.count - 1
    while place > 0 and found.square[place - 1] > square:
        found.square[place], found.index[place] = found.square[place - 1], found.index[place - 1]
        place -= 1
    found.square[place], found.index[place] = square, point.index
    if found.count == query.most:
        query.reach = found.square[found.count - 1]


cdef void _search(const Tree* tree, int start, int stop, Query* query, Neighbours* found) noexcept nogil:
    cdef const Point* points = tree.points.const_data()
    cdef int middle, axis, i
    cdef double beyond
    while stop - start > LEAF:
        middle = (start + stop) // 2
        axis = tree.axis.const_data()[middle]
        beyond = query.at[axis] - points[middle].at[axis]
        if beyond < 0:
            _search(tree, start, middle, query, found)
            start = middle + 1
        else:
            _search(tree, middle + 1, stop, query, found)
            stop = middle
        if beyond * beyond >= query.reach:
            return
        _offer(points + middle, query, found)
    for i in range(start, stop):
        _offer(points + i, query, found)


cdef void find_nearest(
    const Tree* tree, const double* centre, double radius, int most, Neighbours* found
) noexcept nogil:
    cdef Query query
    cdef int axis
    query.at[2], query.reach, query.most = 0, radius * radius, min(most, <int> MOST_NEIGHBOURS)
    for axis in range(tree.dimension):
        query.at[axis] = centre[axis] / tree.unit[axis]
    found.count = 0
    _search(tree, 0, tree.points.size(), &query, found)
