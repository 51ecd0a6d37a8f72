from libc.stdint cimport uint64_t
from libcpp.deque cimport deque
from libcpp.vector cimport vector

from rfscell._ext.cells cimport Node
from rfscell._ext.factors cimport Factors
from rfscell._ext.rows cimport Rows
from rfscell._ext.sets cimport DisjointSets, Numbering


cdef struct Step:  # a live cell in a frame of the history
    int frame
    Node node  # whose `previous` is a row of the history


cdef struct Link:
    int source
    int target
    bint divides  # the source's cell divided on the way
    float probability


cdef struct Trace:  # what a pass over the window notes at a node
    double mass
    int origin  # its line's event in the oldest frame, or its tree


cdef struct Use:  # of a detection by a tree
    double mass
    int detection
    int tree


cdef struct Ancestor:  # a hypothesis whose past its factor may settle on
    double probability
    int factor
    int row


cdef struct History:
    deque[vector[Node]] window  # the frames that are still open, oldest first
    vector[int] rows_before     # the rows of the nodes in the frame before those
    int first_frame
    int row_count
    vector[Step] settled
    vector[Link] links
    # Scratch space.
    deque[vector[Trace]] traces
    vector[Node] retired  # the room of the frame last settled, for the next frame to use
    vector[double] mass   # of the newest frame's cells
    vector[uint64_t] signatures  # by hypothesis
    vector[Ancestor] ancestors
    vector[int] chosen, claims, claimant
    vector[Use] owners, uses
    size_t use_count
    vector[int] factor_of_tree, part_of_cell
    Numbering trees, detections, parts
    DisjointSets groups
    Rows part
    Factors spare


cdef int trace_mass(History* history, const Factors* factors) except -1 nogil
cdef int add_links(History* history, int block, vector[Link]* links) except -1 nogil
cdef int add_steps(History* history, int block, int first_row, vector[Step]* steps) except -1 nogil
cdef int n_scan_prune(History* history, Factors* factors) except -1 nogil
cdef int keep_consistent(
    History* history, const Factors* factors, const int* wanted, Factors* out
) except -1 nogil
cdef int split(History* history, Factors* factors, double tolerance, double largest) except -1 nogil
