# A factor graph whose factors are detections and whose variables are the edges between them.
#
# An edge is off or in one of its states. A detection has a block for each kind that it may be, and takes one
# way in and one way out of one block. A way sets the states of up to two edges and leaves the others off.

cdef enum:  # as in smooth/events.py
    ONE = 1
    MOST_CELLS = 4
    KINDS = 6


cdef enum:  # likewise
    START, END, LINK, HIDDEN_DIVISION, DIVISION, PARTING, BREAK, MERGER, REJOIN


cdef struct Way:
    double weight
    int state[2]  # -1 for none


cdef struct Block:
    int ways_in   # the first way in
    int ways_out  # the first way out, which ends the ways in
    int end
    long long pairs  # the first of its factors on (way in, way out), a row for each way in


cdef struct State:
    int edge
    int node[2]        # the edge's target and source: who has it on side 0 (in) and 1 (out)
    double message[2]  # to each of them, as odds against the edge being off


cdef inline const float* pair_row(const float* pairs, const Block* block, int way_in) noexcept nogil:
    """The factors on a way in, by way out."""
    return pairs + block.pairs + (way_in - block.ways_in) * (block.end - block.ways_out) - block.ways_out
