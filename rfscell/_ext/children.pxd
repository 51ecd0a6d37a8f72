from libc.stdint cimport uint64_t
from libcpp.vector cimport vector

from rfscell._ext.gibbs cimport Chain, Weights
from rfscell._ext.rows cimport Rows


cdef struct Sampler:
    double log_floor  # children this far below the best are of no interest
    double best
    Chain chain
    # The state of an enumeration.
    vector[double] ceiling
    vector[int] path
    double log_ceiling
    double threshold
    long steps_left


cdef int sample_children(
    Sampler* sampler, const Weights* weights, const int* rows, int count, double log_weight, int samples,
    uint64_t random, Rows* out,
) except -1 nogil
