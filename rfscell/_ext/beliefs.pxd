from libcpp.vector cimport vector

from rfscell._ext.gibbs cimport Weights


cdef struct Messages:  # on the edge between a row and a detection that some of its options claim
    int detection
    double to_detection  # the odds that the row takes it, were it free
    double to_row        # the probability that no other row takes it


cdef struct Incoming:  # 1 plus the messages to a detection, with the largest apart to avoid cancellation
    double largest
    double rest


cdef struct Beliefs:
    vector[int] start  # each row's edges
    vector[Messages] edges
    vector[unsigned char] first, second  # each option's edges, counted from 1 within its row; 0 for none
    vector[Incoming] incoming, next_incoming


cdef inline double sum_without(const Incoming* incoming, double message) noexcept nogil:
    """1 plus the messages to a detection, less one of them."""
    return incoming.rest if message == incoming.largest else incoming.rest + (incoming.largest - message)


cdef int connect(Beliefs* beliefs, const Weights* weights, int rows) except -1 nogil
cdef int propagate(Beliefs* beliefs, const Weights* weights, int rounds, bint damped) except -1 nogil
cdef void marginals(const Beliefs* beliefs, const Weights* weights, double* probability) noexcept nogil
