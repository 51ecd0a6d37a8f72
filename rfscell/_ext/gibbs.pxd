from libc.stdint cimport uint64_t
from libcpp.utility cimport pair
from libcpp.vector cimport vector


# The weights lambda of (44), kept sparse. Row i picks one of the options start[i] .. start[i + 1], and
# each option claims up to two detections (-1 for none). Every row has an option that claims nothing.
cdef struct Weights:
    const int* start
    const int* first
    const int* second
    const double* weight
    const double* marginal  # each option's rough probability, to start a chain from; the weights will do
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
    vector[pair[int, int]] conflicts
    # Scratch space.
    vector[Claim] claims
    vector[pair[double, int]] order
    vector[int] free_options
    vector[pair[int, int]] free_pairs
    vector[double] cumulative


cdef inline int make_room(Chain* chain, const Weights* weights) except -1 nogil:
    if chain.taken.size() <= <size_t> weights.detections:
        chain.taken.resize(weights.detections + 1, 0)


cdef inline bint is_free(const Chain* chain, const Weights* weights, int option) noexcept nogil:
    """Whether an option keeps the map positive 1-1: the test in (57), in constant time."""
    cdef const char* taken = chain.taken.const_data() + 1
    return not (taken[weights.first[option]] | taken[weights.second[option]])


cdef inline void mark(Chain* chain, const Weights* weights, int option, char claimed) noexcept nogil:
    cdef char* taken = chain.taken.data() + 1
    taken[weights.first[option]] = claimed
    taken[weights.second[option]] = claimed
    chain.taken[0] = 0


cdef class Table:
    cdef Weights weights
    cdef object arrays
    cdef readonly int rows


cdef int start_chain(Chain* chain, const Weights* weights, const int* rows, int count) except -1 nogil
cdef int find_conflicts(Chain* chain, const Weights* weights) except -1 nogil
cdef int sweep(Chain* chain, const Weights* weights, uint64_t* random) except -1 nogil
cdef void end_chain(Chain* chain, const Weights* weights) noexcept nogil
