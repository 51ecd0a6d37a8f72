# Tables over the squared length of a step. The leading bits of a float are its place, which spares a log.

from libc.stdint cimport int32_t
from libc.string cimport memcpy

cdef enum:
    DROPPED_BITS = 17  # which leaves 64 places for each doubling
    FIRST_PLACE = (127 - 19) << 6  # that of 2 ** -19
    PLACES = 34 << 6


cdef inline int place_of(float square) noexcept nogil:
    cdef int32_t bits
    memcpy(&bits, &square, sizeof(bits))
    return min(max((bits >> DROPPED_BITS) - <int> FIRST_PLACE, 0), <int> PLACES - 1)
