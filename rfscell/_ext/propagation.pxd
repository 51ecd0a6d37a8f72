# A factor graph whose factors are detections and whose variables are the edges between them.
#
# An edge is off or in one of its states. A detection has a block for each kind that it may be, and takes one
# way in and one way out of one block. A way sets the states of up to two edges and leaves the others off.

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
