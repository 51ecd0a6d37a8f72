from libcpp.vector cimport vector

from rfscell._ext.gibbs cimport Choices


cdef struct Edge:  # between a row and a detection that some of its options claim
    int detection
    double claim  # row to detection: the odds that the row takes it, were it free
    double free   # detection to row: the probability that no other row takes it


cdef struct Demand:  # 1 plus the claims on a detection, with the largest apart to avoid cancellation
    double largest
    double rest


cdef struct Beliefs:
    vector[int] start  # each row's edges
    vector[Edge] edges
    vector[unsigned char] first, second  # each option's edges, counted from 1 within its row; 0 for none
    vector[Demand] demand, next_demand


cdef inline double others(const Demand* demand, double claim) noexcept nogil:
    """1 plus the claims on a detection, less one of them."""
    return demand.rest if claim == demand.largest else demand.rest + (demand.largest - claim)


cdef void connect(Beliefs* beliefs, const Choices* choices, int rows) noexcept nogil
cdef void propagate(Beliefs* beliefs, const Choices* choices, int rounds, bint damped) noexcept nogil
cdef void marginals(const Beliefs* beliefs, const Choices* choices, double* probability) noexcept nogil
