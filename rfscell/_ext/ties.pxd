from libcpp.utility cimport pair
from libcpp.vector cimport vector

from rfscell._ext.beliefs cimport Beliefs
from rfscell._ext.cells cimport Cells
from rfscell._ext.factors cimport Factors
from rfscell._ext.sets cimport Numbering, Partition


cdef struct Tie:  # between a factor and a detection that it may claim
    int factor
    int detection
    double claim
    double probability
    int next  # the next tie kept to this detection, or -1
    bint kept


cdef struct Ties:
    vector[double] mass        # of each cell
    vector[double] preference  # each option's probability
    vector[int] cell_start     # each factor's cells
    vector[int] cells
    vector[int] start          # each factor's ties
    vector[Tie] ties
    vector[int] strongest      # each detection's first tie
    Partition groups
    Beliefs beliefs
    # Scratch space: the cells of one line make one row.
    Numbering numbering
    vector[pair[int, int]] by_line
    vector[int] line_start, line_factor, first, second, origin
    vector[double] weight, probability
    vector[pair[double, int]] order


cdef void believe(Ties* ties, const Cells* cells, const Factors* factors) noexcept nogil
cdef void group(
    Ties* ties, const Cells* cells, double weakest, double tolerance, double largest
) noexcept nogil
