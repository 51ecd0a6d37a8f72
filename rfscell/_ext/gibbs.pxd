from libc.stdint cimport uint64_t
from libcpp.utility cimport pair
from libcpp.vector cimport vector


# The sparse weights lambda. Row i picks one of the options start[i] .. start[i + 1], and each option
# claims up to two detections (-1 for none). Every row has an option that claims nothing.
cdef struct Choices:
    const int* start
    const int* first
    const int* second
    const double* weight
    const double* preference  # guides the chain's start; the weights will do
    int detections


cdef struct Claim:
    int detection
    int member
    double share


cdef struct Chain:
    const int* rows  # the chain's members
    int count
    vector[int] chosen  # the option of each member
    vector[char] taken  # by detection + 1, so that "none" is a slot which stays free
    vector[pair[int, int]] rivals
    # Scratch space.
    vector[Claim] claims
    vector[pair[double, int]] order
    vector[int] free_options
    vector[pair[int, int]] free_pairs
    vector[double] cumulative


cdef inline bint is_free(const Chain* chain, const Choices* choices, int option) noexcept nogil:
    """The positive 1-1 check for one candidate, in constant time."""
    cdef const char* taken = chain.taken.const_data() + 1
    return not (taken[choices.first[option]] | taken[choices.second[option]])


cdef inline void mark(Chain* chain, const Choices* choices, int option, char claimed) noexcept nogil:
    cdef char* taken = chain.taken.data() + 1
    taken[choices.first[option]] = claimed
    taken[choices.second[option]] = claimed
    chain.taken[0] = 0


cdef class Table:
    cdef Choices choices
    cdef object arrays
    cdef readonly int rows


cdef void start_chain(Chain* chain, const Choices* choices, const int* rows, int count) noexcept nogil
cdef void find_rivals(Chain* chain, const Choices* choices) noexcept nogil
cdef void sweep(Chain* chain, const Choices* choices, uint64_t* random) noexcept nogil
cdef void end_chain(Chain* chain, const Choices* choices) noexcept nogil
