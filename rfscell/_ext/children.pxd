from libc.stdint cimport uint64_t
from libcpp.utility cimport pair
from libcpp.vector cimport vector

from rfscell._ext.gibbs cimport Chain, Weights
from rfscell._ext.rows cimport Rows


cdef struct Ranking:  # of one row's options
    double heaviest
    int first  # of its picks


cdef struct Sampler:
    double log_floor  # children this far below the best are of no interest
    double floor      # the same as a share, and a little less, against rounding
    double best
    Chain chain
    vector[Ranking] rankings
    # Each row's options, heaviest first, as minus their share of the heaviest. A 0 ends the row.
    vector[pair[double, int]] picks
    # The state of an enumeration.
    vector[int] path
    double log_ceiling
    double threshold
    long steps_left


cdef int start_sampler(Sampler* sampler, const Weights* weights, int rows, double log_floor) except -1 nogil
cdef int rank_options(Sampler* sampler, const Weights* weights, int row) except -1 nogil
cdef int sample_children(
    Sampler* sampler, const Weights* weights, const int* rows, int count, double log_weight, int samples,
    uint64_t random, Rows* out,
) except -1 nogil
