# Two small containers: consecutive numbers for sparse keys, and disjoint sets with a size.

from libcpp.vector cimport vector

from rfscell._ext.arrays cimport refill


cdef struct Numbering:
    vector[int] number  # by key; -1 until the key is seen
    vector[int] keys    # by number


cdef inline int number_of(Numbering* numbering, int key) except -1 nogil:
    if <size_t> key >= numbering.number.size():
        numbering.number.resize(2 * <size_t> key + 16, -1)
    if numbering.number[key] < 0:
        numbering.number[key] = numbering.keys.size()
        numbering.keys.push_back(key)
    return numbering.number[key]


cdef inline void clear_numbering(Numbering* numbering) noexcept nogil:
    cdef size_t i
    for i in range(numbering.keys.size()):
        numbering.number[numbering.keys[i]] = -1
    numbering.keys.clear()


cdef struct DisjointSets:
    vector[int] root
    vector[double] size  # valid at roots


cdef inline int make_sets(DisjointSets* sets, int count) except -1 nogil:
    cdef int i
    sets.root.resize(count)
    refill(sets.size, count, 0.0)
    for i in range(count):
        sets.root[i] = i


cdef inline int find_root(DisjointSets* sets, int member) noexcept nogil:
    while sets.root[member] != member:
        sets.root[member] = sets.root[sets.root[member]]
        member = sets.root[member]
    return member


cdef inline bint unite(DisjointSets* sets, int a, int b, double largest) noexcept nogil:
    """Put two members in one set, unless it would outgrow `largest`. Returns whether they share one."""
    a, b = find_root(sets, a), find_root(sets, b)
    if a != b:
        if sets.size[a] + sets.size[b] > largest:
            return False
        sets.root[max(a, b)] = min(a, b)
        sets.size[min(a, b)] = sets.size[a] + sets.size[b]
    return True
