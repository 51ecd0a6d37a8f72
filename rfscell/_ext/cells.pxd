from libc.stdint cimport int64_t, uint64_t
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

from rfscell._ext.kdtree cimport Tree
from rfscell._ext.mixture cimport Daughters, Kinematics, Mixture, Projection, View, stride
from rfscell._ext.sets cimport Numbering

cdef enum Method:
    PA, UA, EF

cdef enum Kind:
    SURVIVOR, NEWCOMER, FIRST_BORN, SECOND_BORN, DEAD, UNBORN

cdef enum Action:
    VANISH, SURVIVE, DIVIDE, APPEAR


# One label's density under one association history: p^(xi)(., l) in (11). A hypothesis is a row of these.
cdef struct Cell:
    int kind
    int label
    int founder
    int line       # passes to the first daughter, so that a hypothesis holds each line once at most
    int detection  # in this frame, or -1
    int last_seen  # the branch's latest detection, counted over the movie, or -1
    int first      # its components in the pool
    int count
    int family     # its joint density under EF, or -1
    int event_frame
    int seen_frame  # of `last_seen`
    int64_t event  # its latest birth, division or detection; a dead cell is kept until that is settled
    double mitotic
    double hits    # the Beta distribution of P_D
    double misses
    double seen_at[3]


cdef struct Node:  # what the history keeps of a cell
    int kind
    int previous  # in the frame before, or -1
    int label
    int root       # its label in the frame before; under EF, its founder's
    int detection  # counted over the movie
    int source     # the branch's detection before this frame
    int row        # in the settled history, once it is
    float state[6]
    float mitotic
    float detection_probability


# The paper's (parent, time of birth, siblings, index). The parent is a number, so depth costs nothing.
cdef struct Label:
    int parent
    int birth_frame
    int siblings
    int index


cdef struct Family:  # a joint density of relatives, which only EF keeps
    int64_t offset
    int size
    int count


cdef struct TrackTable:  # the cells of one frame, which the hypotheses share
    vector[Cell] cells
    Mixture pool
    vector[Family] families
    vector[double] joints


cdef struct Option:  # a value that one row of the extended association map (45) may take
    int action
    int cell
    int outcome        # once it has been worked out, else -1
    double log_ratio   # of a division's joint weight to PA's, once it has been worked out, else 0
    double kinematic   # the position likelihoods in its PA weight
    double boost       # a factor in its weight that counts for pruning only


cdef struct Outcome:  # the cells that a family's options lead to
    int first
    int count
    double log_ratio  # of the exact weight to PA's


cdef struct CellModel:
    double descendants[2][3]  # rho in (7), by mode
    double becomes_mitotic
    double stays_mitotic
    double born_mitotic
    double hits
    double misses
    bint learns_detection
    double retention  # the share of its Beta distribution's counts that a cell keeps each frame
    double largest_step
    int longest_gap


cdef struct Cells:
    Kinematics kinematics
    CellModel model
    int method
    int lag
    int candidates
    double floor  # an option this far below one that claims less can never be in a significant child
    bint overflowed
    TrackTable now, next
    int frame
    int first_detection
    int label_count
    int64_t event_count
    # The frame being filtered.
    Tree tree
    int detections
    vector[double] points      # padded to three axes
    vector[double] appearance  # normal and mitotic likelihoods, over the clutter intensity
    vector[int] start, first, second
    vector[double] weight
    vector[Option] options
    vector[Outcome] outcomes
    vector[Node] nodes  # beside next.cells
    vector[Label] labels
    # Scratch space.
    Numbering mothers
    vector[int] first_daughter
    unordered_map[uint64_t, int] family_outcomes
    Numbering dead_events  # events, counted back from the frame's first
    vector[int] dead_cells
    int64_t first_event
    Mixture work[3]
    vector[Projection] projections[3]
    Daughters daughters


cdef inline View density(const TrackTable* table, int cell) noexcept nogil:
    cdef const Cell* c = table.cells.const_data() + cell
    cdef int size = table.pool.size
    return View(table.pool.data.const_data() + <size_t> c.first * stride(size), size, c.count)


cdef inline double detection_probability(const Cell* cell) noexcept nogil:
    return cell.hits / (cell.hits + cell.misses)


cdef inline double appearance_likelihood(const Cells* cells, double mitotic, int detection) noexcept nogil:
    """g^(a) in (42), for a cell that is mitotic with this probability."""
    cdef const double* by_mode = cells.appearance.const_data() + 2 * detection
    return (1 - mitotic) * by_mode[0] + mitotic * by_mode[1]


cdef inline double descendant_probability(const CellModel* model, double mitotic, int count) noexcept nogil:
    """The probability that a cell leaves `count` cells: rho in (7) averaged over its mode, which is (48)."""
    return (1 - mitotic) * model.descendants[0][count] + mitotic * model.descendants[1][count]


cdef inline double mitotic_if_surviving(const CellModel* model, double mitotic) noexcept nogil:
    """The mode transition of (43), given that the cell survives: the last factor of (59)."""
    cdef double survival = descendant_probability(model, mitotic, 1)
    return (
        (1 - mitotic) * model.descendants[0][1] * model.becomes_mitotic
        + mitotic * model.descendants[1][1] * model.stays_mitotic
    ) / survival if survival > 0 else 0


cdef int weigh_cell(Cells* cells, int cell, double mass) except -1 nogil
cdef int weigh_birth(Cells* cells, View state, int detection, double odds, double boost) except -1 nogil
