from libcpp.vector cimport vector

from rfscell._ext.cells cimport Cells
from rfscell._ext.factors cimport Factors
from rfscell._ext.sets cimport Numbering

cdef enum:
    LIVE_CELLS, DIVISIONS, DETECTED_CELLS, COUNTS


cdef struct Distribution:  # of a count
    int lowest
    vector[double] probability


cdef struct Existence:  # a label in a frame
    int frame
    int label
    double probability
    float state[6]
    float variance[6]
    float mitotic
    float detection_probability


cdef int count_distributions(const Cells* cells, const Factors* factors, Distribution* out) except -1 nogil
cdef int add_existence(
    const Cells* cells, const double* mass, Numbering* labels, vector[Existence]* out
) except -1 nogil
cdef int best_hypotheses(const Cells* cells, const Factors* factors, vector[int]* out) except -1 nogil
