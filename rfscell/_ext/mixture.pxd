from libcpp.utility cimport pair
from libcpp.vector cimport vector

cdef enum:
    WIDEST = 6  # one cell's state in 3D

cdef enum Side:
    FIRST_DAUGHTER, SECOND_DAUGHTER, BOTH_DAUGHTERS


# A component is its weight, mean and covariance in one run of doubles. A joint density of several cells
# stacks their states; `at` then says where one cell's state begins.
cdef struct View:
    const double* data
    int size
    int count


cdef struct Mixture:
    vector[double] data
    int size
    int count


cdef struct Affine:  # x -> matrix x + shift + noise
    double matrix[WIDEST][WIDEST]
    double shift[WIDEST]
    double noise[WIDEST][WIDEST]


cdef struct Projection:  # one component's density of the measurement
    double peak
    double centre[3]
    double variance[3]
    double whiten[6]  # the inverse of the covariance's Cholesky factor: its lower triangle, by rows


# The daughters' densities of a linear measurement. For each of the mother's components they are one Gaussian,
# moved from its midpoint by plus or minus an offset for each direction.
cdef struct Daughters:
    vector[Projection] midpoints
    vector[double] offsets  # whitened, and padded to three axes
    vector[double] reach    # the squared whitened distance from a midpoint that holds all its gates


# Fits an Affine to a user's function around each component.
ctypedef int (*Lineariser)(void* function, View states, int at, Affine* fits) except -1 nogil


cdef struct Kinematics:
    int dimension
    double branch_weight[3]
    Affine branch[3]  # the first is constant velocity; the others only add noise
    double measurement_variance[3]
    vector[double] axes
    double distance[3]
    bint across_bearing
    double daughter_variance[WIDEST]
    Lineariser linearise
    void* motion_function
    void* measurement_function
    double gate
    double prune
    double merge
    int cap
    # Scratch space.
    vector[Affine] fits
    vector[Projection] projections
    vector[pair[double, int]] order
    vector[int] source
    vector[double] work


cdef inline int stride(int size) noexcept nogil:
    return 1 + size + size * size


cdef inline View view(const Mixture* mixture) noexcept nogil:
    return View(mixture.data.const_data(), mixture.size, mixture.count)


cdef inline void empty(Mixture* mixture, int size) noexcept nogil:
    mixture.size, mixture.count = size, 0


cdef inline double* grow(Mixture* mixture, int count) except NULL nogil:
    """Room for `count` more components."""
    cdef size_t used = <size_t> mixture.count * stride(mixture.size)
    cdef size_t needed = used + <size_t> count * stride(mixture.size)
    if needed > mixture.data.size():
        mixture.data.resize(needed + needed // 2)
    mixture.count += count
    return mixture.data.data() + used


cdef int predict(Kinematics* k, View prior, int at, Mixture* out) except -1 nogil
cdef int divide(Kinematics* k, View mother, int at, Side side, Mixture* out) except -1 nogil
cdef int marginalise(Kinematics* k, View joint, int at, bint keep, Mixture* out) except -1 nogil
cdef int project(Kinematics* k, View states, int at, vector[Projection]* out) except -1 nogil
cdef double likelihood(const vector[Projection]* projections, const double* z, double gate) noexcept nogil
cdef int project_daughters(Kinematics* k, View mother, Daughters* out) except -1 nogil
cdef void daughter_likelihoods(Kinematics* k, const Daughters* d, const double* z, double* out) noexcept nogil
cdef double kalman_update(Kinematics* k, View prior, int at, const double* z, Mixture* out) except? -1 nogil
cdef int reduce(Kinematics* k, View mixture, Mixture* out) except -1 nogil
