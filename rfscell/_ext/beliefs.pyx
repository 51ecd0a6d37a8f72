"""Belief propagation for rows that each pick one option, where no detection may be claimed twice.

This is the algorithm of Williams and Lau 2014, with options that claim two detections at once. A row's
singles and pairs stay in one factor, so a division makes no short loop of its own.
"""

from libc.math cimport fabs

from rfscell._ext.arrays cimport refill
from rfscell._ext.gibbs cimport Table, Weights

cdef double TOLERANCE = 1e-2
cdef double LARGEST_MESSAGE = 1e60


cdef int clear_beliefs(Beliefs* beliefs, int detections) except -1 nogil:
    """Start with no rows. Each is added by `add_option` and `end_row`."""
    refill(beliefs.start, 1, 0)
    refill(beliefs.choice_start, 1, 0)
    beliefs.edges.clear()
    beliefs.choices.clear()
    refill(beliefs.incoming, detections, Incoming(0, 1))
    refill(beliefs.edge_to, detections + 1, 0)
    refill(beliefs.choice_of, pair_place(0, min(detections, <int> MOST_EDGES) + 1), -1)


cdef int end_row(Beliefs* beliefs) except -1 nogil:
    cdef size_t i
    for i in range(beliefs.start.back(), beliefs.edges.size()):
        beliefs.edge_to[beliefs.edges[i].detection + 1] = 0
    for i in range(beliefs.choice_start.back(), beliefs.choices.size()):
        beliefs.choice_of[pair_place(beliefs.choices[i].lower, beliefs.choices[i].upper)] = -1
    beliefs.start.push_back(beliefs.edges.size())
    beliefs.choice_start.push_back(beliefs.choices.size())


cdef inline bint _receive(Beliefs* beliefs, int row, double* to_row) noexcept nogil:
    """Gather the messages to a row; return whether they differ from those it last answered."""
    cdef Messages* edges = beliefs.edges.data() + beliefs.start[row]
    cdef int edge
    cdef bint changed = False
    to_row[0] = 1
    for edge in range(beliefs.start[row + 1] - beliefs.start[row]):
        to_row[edge + 1] = 1 / sum_without(&beliefs.incoming[edges[edge].detection], edges[edge].to_detection)
        changed |= fabs(to_row[edge + 1] - edges[edge].to_row) > TOLERANCE * to_row[edge + 1]
    return changed


cdef inline double _believed(const Choice* choice, const double* to_row) noexcept nogil:
    return choice.weight * to_row[choice.lower] * to_row[choice.upper]


cdef inline void _send(Beliefs* beliefs, int row, const double* to_row) noexcept nogil:
    cdef Messages* edges = beliefs.edges.data() + beliefs.start[row]
    cdef const Choice* choices = beliefs.choices.const_data()
    cdef int count = beliefs.start[row + 1] - beliefs.start[row], edge, i
    cdef int first = beliefs.choice_start[row], stop = beliefs.choice_start[row + 1]
    cdef double using[MOST_EDGES + 1]
    cdef double total = 0, weight, without
    for edge in range(count + 1):
        using[edge] = 0
    for i in range(first, stop):
        weight = _believed(choices + i, to_row)
        total += weight
        using[choices[i].lower] += weight
        using[choices[i].upper] += weight
    for edge in range(1, count + 1):
        without = total - using[edge]
        if without < 1e-9 * total:  # lost to cancellation
            without = 0
            for i in range(first, stop):
                if choices[i].lower != edge and choices[i].upper != edge:
                    without += _believed(choices + i, to_row)
        edges[edge - 1].to_detection = min(using[edge] / (to_row[edge] * without), LARGEST_MESSAGE)
        edges[edge - 1].to_row = to_row[edge]


cdef bint _pass_messages(Beliefs* beliefs) except -1 nogil:
    """One round. Returns whether any message changed."""
    cdef double to_row[MOST_EDGES + 1]
    cdef int row
    cdef size_t edge
    cdef bint active = False
    cdef double message
    cdef Incoming* incoming
    for row in range(<int> beliefs.start.size() - 1):
        if _receive(beliefs, row, to_row):
            _send(beliefs, row, to_row)
            active = True
    refill(beliefs.incoming, beliefs.incoming.size(), Incoming(0, 1))
    for edge in range(beliefs.edges.size()):
        message, incoming = beliefs.edges[edge].to_detection, &beliefs.incoming[beliefs.edges[edge].detection]
        incoming.rest += min(message, incoming.largest)
        incoming.largest = max(message, incoming.largest)
    return active


cdef int propagate(Beliefs* beliefs, int rounds) except -1 nogil:
    """Pass messages until none changes, for `rounds` at most, and give each choice its scale."""
    cdef double to_row[MOST_EDGES + 1]
    cdef Choice* choices = beliefs.choices.data()
    cdef double total
    cdef int row, i
    while rounds and _pass_messages(beliefs):
        rounds -= 1
    for row in range(<int> beliefs.start.size() - 1):
        _receive(beliefs, row, to_row)
        total = 0
        for i in range(beliefs.choice_start[row], beliefs.choice_start[row + 1]):
            total += _believed(choices + i, to_row)
        for i in range(beliefs.choice_start[row], beliefs.choice_start[row + 1]):
            choices[i].scale = to_row[choices[i].lower] * to_row[choices[i].upper] / total


def option_probabilities(Table table not None, int rounds):
    """The approximate marginal probability of every option of a table."""
    cdef const Weights* weights = &table.weights
    cdef Beliefs beliefs
    cdef vector[int] choices
    cdef int row, i
    clear_beliefs(&beliefs, weights.detections)
    for row in range(table.rows):
        for i in range(weights.start[row], weights.start[row + 1]):
            choices.push_back(add_option(&beliefs, weights.first[i], weights.second[i], weights.weight[i]))
        end_row(&beliefs)
    propagate(&beliefs, rounds)
    return [weights.weight[i] * beliefs.choices[choices[i]].scale for i in range(<int> choices.size())]
