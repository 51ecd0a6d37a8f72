from libc.stdint cimport uint64_t
from libcpp.utility cimport pair
from libcpp.vector cimport vector

from rfscell._ext.cells cimport Cells
from rfscell._ext.children cimport Drawer
from rfscell._ext.factors cimport Factors
from rfscell._ext.rows cimport Rows
from rfscell._ext.ties cimport Ties


cdef struct Offer:  # a child of one side of a merge
    double score
    uint64_t claims
    int row


cdef struct Match:
    double score
    int left
    int right


cdef struct Updater:
    double log_floor
    double log_margin  # how much deeper to draw, for children whose weight is not yet final
    int samples
    int components
    # Scratch space. Arrays by detection have one more place in front, for "none".
    Drawer drawer
    vector[uint64_t] bit
    vector[double] price, log_price, priced
    vector[int] contested
    vector[pair[int, int]] members
    vector[Offer] offers[2]
    vector[Match] matches
    Rows drawn, children, merged


cdef void update_factors(
    Updater* updater, Cells* cells, Ties* ties, const Factors* prior, uint64_t random, Factors* posterior
) noexcept nogil
