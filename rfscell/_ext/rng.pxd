# SplitMix64 (Steele, Lea and Flood 2014): one word of state, so a stream is derived from a key by hashing.

from libc.stdint cimport uint64_t


cdef inline uint64_t scramble(uint64_t word) noexcept nogil:
    word = (word ^ (word >> 30)) * 0xBF58476D1CE4E5B9ULL
    word = (word ^ (word >> 27)) * 0x94D049BB133111EBULL
    return word ^ (word >> 31)


cdef inline uint64_t derive(uint64_t key, uint64_t part) noexcept nogil:
    return scramble(key + 0x9E3779B97F4A7C15ULL * (part + 1))


cdef inline double uniform(uint64_t* state) noexcept nogil:
    state[0] += 0x9E3779B97F4A7C15ULL
    return (scramble(state[0]) >> 11) * (1.0 / 9007199254740992.0)
