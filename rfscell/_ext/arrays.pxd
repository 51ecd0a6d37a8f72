# What the kernels need of C++ beyond Cython's own declarations.

from cpython.bytearray cimport PyByteArray_FromStringAndSize


# `vector.assign(count, value)`, which Cython declares as never throwing: a lack of memory would abort.
cdef extern from * nogil:
    """
    template <class Vector, class Value> inline void refill(Vector& vector, size_t count, Value value) {
        vector.assign(count, value);
    }
    """
    void refill[Vector, Value](Vector& vector, size_t count, Value value) except +


# Starts loading an address into the cache. It need not be valid. GCC would drop a function that
# only prefetches, were it not for the empty assembly.
cdef extern from * nogil:
    """
    #ifdef __GNUC__
    #define rfscell_prefetch(address) do { __builtin_prefetch(address); __asm__ volatile(""); } while (0)
    #else
    #define rfscell_prefetch(address) ((void) (address))
    #endif
    """
    void prefetch "rfscell_prefetch"(const void* address)


cdef inline object to_array(const void* data, size_t count, object dtype):
    """A copy that NumPy owns."""
    import numpy
    size = count * numpy.dtype(dtype).itemsize
    return numpy.frombuffer(PyByteArray_FromStringAndSize(<const char*> data, size), dtype)
