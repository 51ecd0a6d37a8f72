from libc.stdint cimport uint64_t
from libcpp.utility cimport pair
from libcpp.vector cimport vector

from rfscell._ext.cells cimport Cells
from rfscell._ext.children cimport Sampler
from rfscell._ext.factors cimport Factors
from rfscell._ext.grouping cimport Graph
from rfscell._ext.rows cimport Rows


cdef struct Side:  # the children on one side of a merge
    vector[pair[double, int]] order  # minus their scores, best first
    vector[uint64_t] claims          # in that order


cdef struct Updater:
    double log_floor
    double log_margin  # how much deeper to draw, for children whose weight is not yet final
    int samples
    int components
    # Scratch space. Arrays by detection have one more place in front, for "none".
    Sampler sampler
    vector[uint64_t] bit
    vector[double] message, log_message, scaled
    vector[int] contested
    vector[pair[int, int]] members
    Side left, right
    vector[pair[double, uint64_t]] products  # minus the score, and the two rows
    Rows drawn, children, merged


cdef int update_factors(
    Updater* updater, Cells* cells, Graph* graph, const Factors* prior, uint64_t random, Factors* posterior
) except -1 nogil
