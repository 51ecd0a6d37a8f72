from libc.stdint cimport uint64_t
from libcpp.utility cimport pair
from libcpp.vector cimport vector

from rfscell._ext.beliefs cimport Beliefs
from rfscell._ext.cells cimport Cells
from rfscell._ext.factors cimport Factors
from rfscell._ext.sets cimport DisjointSets, Numbering


cdef struct Edge:  # between a factor and a detection that it may claim
    int factor
    int detection
    double to_detection  # the message, summed over the factor's lines
    double probability
    int next  # the next edge kept to this detection, or -1
    bint kept


cdef struct Graph:  # the association graph of factors and detections
    vector[double] mass        # of each cell
    vector[double] marginal    # each option's probability
    vector[int] cell_start     # each factor's cells
    vector[int] cells
    vector[int] start          # each factor's edges
    vector[Edge] edges
    vector[int] strongest      # each detection's likeliest edge
    DisjointSets groups
    Beliefs beliefs
    # Scratch space: the cells of one line make one row.
    Numbering numbering
    vector[uint64_t] by_line  # a factor's cells, each with its line in the upper half
    vector[int] listed_by     # each cell's factor
    vector[int] line_factor
    vector[int] choice        # each option's, among the beliefs
    vector[pair[double, int]] order


cdef int estimate_marginals(Graph* graph, const Cells* cells, const Factors* factors) except -1 nogil
cdef int group(
    Graph* graph, const Cells* cells, double weakest, double tolerance, double largest
) except -1 nogil
