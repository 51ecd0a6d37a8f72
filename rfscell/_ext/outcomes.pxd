from rfscell._ext.cells cimport Cells
from rfscell._ext.rows cimport Rows


cdef void begin_generation(Cells* cells) noexcept nogil
cdef void reweigh(Cells* cells, Rows* children) noexcept nogil
cdef void realise(Cells* cells, const Rows* children, Rows* hypotheses) noexcept nogil
