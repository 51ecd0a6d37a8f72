"""What the laws of touching and overlapping masks ask about many pairs of detections."""

from libc.math cimport sqrt

import numpy as np


def mean_radii(
    const double[::1] radius, const double[:, :, ::1] axes, const long long[:] one,
    const long long[:] other, const double[:, ::1] offset,
):
    """The mean of two masks' radii along their offset. `axes` are as `Scene.long_axes`."""
    means = np.empty(one.shape[0])
    cdef double[::1] mean = means
    cdef Py_ssize_t row
    cdef int d = offset.shape[1]
    with nogil:
        for row in range(one.shape[0]):
            mean[row] = (
                radius[one[row]] * _stretch(&axes[one[row], 0, 0], &offset[row, 0], d)
                + radius[other[row]] * _stretch(&axes[other[row], 0, 0], &offset[row, 0], d)
            ) / 2
    return means


cdef inline double _stretch(const double* axes, const double* offset, int d) noexcept nogil:
    cdef double square = 1e-300, along = 0, elongation = 0
    cdef int i, j
    for i in range(d):
        square += offset[i] * offset[i]
        for j in range(d):
            along += offset[i] * axes[i * d + j] * offset[j]
            elongation += axes[i * d + j] * axes[i * d + j]
    return sqrt(max(1 + d * along / square, 0.01) / sqrt(max(1 - 2 * elongation, 0.02)))


cdef class PairTable:
    """A value for some pairs of detections, sorted by the `second`; 0 for all other pairs."""

    cdef const long long[::1] starts, first
    cdef const double[::1] value

    def __init__(self, first, second, value, Py_ssize_t detections):
        self.first, self.value = first, value
        self.starts = np.searchsorted(second, np.arange(detections + 1))

    def of(self, const long long[:] first, const long long[:] second):
        """The values of some pairs."""
        values = np.zeros(first.shape[0])
        cdef double[::1] found = values
        cdef Py_ssize_t row, place
        with nogil:
            for row in range(first.shape[0]):
                for place in range(self.starts[second[row]], self.starts[second[row] + 1]):
                    found[row] += self.value[place] * (self.first[place] == first[row])
        return values


def admitted(
    const long long[:] edges, const long long[:] hub, const long long[:] far, const long long[::1] slot,
    const unsigned char[::1] as_hub, const unsigned char[::1] as_far, bint prompt,
):
    """Whether both ends of each of some edges may play their parts, in successive slots if `prompt`."""
    allowed = np.empty(edges.shape[0], bool)
    cdef unsigned char[::1] out = allowed.view(np.uint8)
    cdef Py_ssize_t row, one, other
    with nogil:
        for row in range(edges.shape[0]):
            one, other = hub[edges[row]], far[edges[row]]
            out[row] = as_hub[one] & as_far[other] & ((not prompt) | (abs(slot[one] - slot[other]) == 1))
    return allowed
