# Copies between C++ vectors and NumPy arrays.

from cpython.bytearray cimport PyByteArray_FromStringAndSize


cdef inline object to_array(const void* data, size_t count, object dtype):
    import numpy
    size = count * numpy.dtype(dtype).itemsize
    return numpy.frombuffer(PyByteArray_FromStringAndSize(<const char*> data, size), dtype)
