# Two small containers: consecutive numbers for sparse keys, and disjoint sets with a size.

from libcpp.vector cimport vector


cdef struct Numbering:
    vector[int] number  # by key; -1 until the key is seen
    vector[int] keys    # by number


cdef inline int number_of(Numbering* numbering, int key) noexcept nogil:
    if <size_t> key >= numbering.number.size():
        numbering.number.resize(2 * <size_t> key + 16, -1)
    if numbering.number[key] < 0:
        numbering.number[key] = numbering.keys.size()
        numbering.keys.push_back(key)
    return numbering.number[key]


cdef inline void forget(Numbering* numbering) noexcept nogil:
    cdef size_t i
    for i in range(numbering.keys.size()):
        numbering.number[numbering.keys[i]] = -1
    numbering.keys.clear()


cdef struct Partition:
    vector[int] leader
    vector[double] size  # valid at leaders


cdef inline void separate(Partition* sets, int count) noexcept nogil:
    cdef int i
    sets.leader.resize(count)
    sets.size.assign(<size_t> count, 0.0)
    for i in range(count):
        sets.leader[i] = i


cdef inline int leader_of(Partition* sets, int member) noexcept nogil:
    while sets.leader[member] != member:
        sets.leader[member] = sets.leader[sets.leader[member]]
        member = sets.leader[member]
    return member


cdef inline bint unite(Partition* sets, int a, int b, double largest) noexcept nogil:
    """Put two members in one set, unless it would outgrow `largest`. Returns whether they share one."""
    a, b = leader_of(sets, a), leader_of(sets, b)
    if a != b:
        if sets.size[a] + sets.size[b] > largest:
            return False
        sets.leader[max(a, b)] = min(a, b)
        sets.size[min(a, b)] = sets.size[a] + sets.size[b]
    return True
