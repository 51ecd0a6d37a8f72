from rfscell._ext.cells cimport Cells
from rfscell._ext.rows cimport Rows


cdef void clear_next_table(Cells* cells) noexcept nogil
cdef int reweigh(Cells* cells, Rows* children) except -1 nogil
cdef int add_hypotheses(Cells* cells, const Rows* children, Rows* hypotheses) except -1 nogil
