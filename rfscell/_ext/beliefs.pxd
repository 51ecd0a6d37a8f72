from libcpp.vector cimport vector

cdef enum:
    MOST_EDGES = 255  # of one row; further detections are treated as uncontested


cdef struct Messages:  # on the edge between a row and a detection that some of its options claim
    int detection
    double to_detection  # the odds that the row takes it, were it free
    double to_row        # the probability that no other row takes it


cdef struct Incoming:  # 1 plus the messages to a detection, with the largest apart to avoid cancellation
    double largest
    double rest


cdef struct Choice:  # all the options of a row that claim the same detections
    double weight
    double scale  # from an option's weight to its probability, after `propagate`
    int lower     # its edges, counted from 1 within its row; 0 for none
    int upper


cdef struct Beliefs:
    vector[int] start  # each row's edges
    vector[Messages] edges
    vector[int] choice_start
    vector[Choice] choices
    vector[Incoming] incoming
    # Of the row that is being added.
    vector[int] edge_to    # by detection + 1
    vector[int] choice_of  # by `pair_place`; -1 for none


cdef inline double sum_without(const Incoming* incoming, double message) noexcept nogil:
    """1 plus the messages to a detection, less one of them."""
    return incoming.rest if message == incoming.largest else incoming.rest + (incoming.largest - message)


cdef inline int pair_place(int lower, int upper) noexcept nogil:
    return upper * (upper + 1) // 2 + lower


cdef inline int edge_of(Beliefs* beliefs, int detection) except -1 nogil:
    cdef int* edge = &beliefs.edge_to[detection + 1]
    if (edge[0] == 0) & (detection >= 0) and beliefs.edges.size() - beliefs.start.back() < MOST_EDGES:
        beliefs.edges.emplace_back()
        beliefs.edges.back().detection = detection
        edge[0] = beliefs.edges.size() - beliefs.start.back()
    return edge[0]


cdef inline int add_option(Beliefs* beliefs, int first, int second, double weight) except -1 nogil:
    """Add to the open row an option that claims up to two detections (-1 for none). Returns its choice."""
    cdef int one = edge_of(beliefs, first), other = edge_of(beliefs, second)
    cdef int lower = min(one, other), upper = max(one, other)
    cdef int* choice = &beliefs.choice_of[pair_place(lower, upper)]
    if choice[0] < 0:
        choice[0] = beliefs.choices.size()
        beliefs.choices.emplace_back()
        beliefs.choices.back().lower, beliefs.choices.back().upper = lower, upper
    beliefs.choices[choice[0]].weight += weight
    return choice[0]


cdef int clear_beliefs(Beliefs* beliefs, int detections) except -1 nogil
cdef int end_row(Beliefs* beliefs) except -1 nogil
cdef int propagate(Beliefs* beliefs, int rounds) except -1 nogil
