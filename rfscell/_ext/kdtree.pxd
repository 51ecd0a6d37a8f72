from libcpp.vector cimport vector

cdef enum:
    MOST_NEIGHBOURS = 64


cdef struct Point:
    double at[3]
    int index


cdef struct Tree:
    int dimension
    double unit[3]        # distances count in these lengths, one per axis
    vector[Point] points  # each range's median splits it
    vector[char] axis     # on which axis


cdef struct Neighbours:
    int count
    int index[MOST_NEIGHBOURS]      # nearest first
    double square[MOST_NEIGHBOURS]  # squared distances


cdef int build_tree(
    Tree* tree, const double* points, int count, int dimension, const double* unit
) except -1 nogil
cdef int build_trees(
    vector[Tree]* trees, const double* points, int dimension, const long long* starts, int frames
) except -1 nogil
cdef void find_nearest(
    const Tree* tree, const double* centre, double radius, int most, Neighbours* found
) noexcept nogil
