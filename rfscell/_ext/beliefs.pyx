"""Belief propagation for rows that each pick one option, where no detection may be claimed twice.

This is the algorithm of Williams and Lau 2014, with options that claim two detections at once. A row's
singles and pairs stay in one factor, so a division makes no short loop of its own.
"""

from libc.math cimport fabs, sqrt

from rfscell._ext.arrays cimport refill, to_array
from rfscell._ext.gibbs cimport Table

import numpy as np

cdef enum:
    MOST_EDGES = 255  # of one row; further detections are treated as uncontested

cdef double TOLERANCE = 1e-2
cdef double LARGEST_MESSAGE = 1e60


cdef inline int _edge_to(Beliefs* beliefs, size_t first, int detection) except -1 nogil:
    cdef size_t edge
    if detection < 0:
        return 0
    for edge in range(first, beliefs.edges.size()):
        if beliefs.edges[edge].detection == detection:
            return edge - first + 1
    if beliefs.edges.size() - first == MOST_EDGES:
        return 0
    beliefs.edges.push_back(Messages(detection, 0, 0))
    return beliefs.edges.size() - first


cdef int connect(Beliefs* beliefs, const Weights* weights, int rows) except -1 nogil:
    """Lay out the edges, with no messages sent yet."""
    cdef int row, option
    refill(beliefs.start, 1, 0)
    beliefs.edges.clear()
    beliefs.first.resize(weights.start[rows])
    beliefs.second.resize(weights.start[rows])
    refill(beliefs.incoming, weights.detections, Incoming(0, 1))
    for row in range(rows):
        for option in range(weights.start[row], weights.start[row + 1]):
            beliefs.first[option] = _edge_to(beliefs, beliefs.start[row], weights.first[option])
            beliefs.second[option] = _edge_to(beliefs, beliefs.start[row], weights.second[option])
        beliefs.start.push_back(beliefs.edges.size())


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


cdef inline void _send(
    Beliefs* beliefs, const Weights* weights, int row, const double* to_row, bint damped
) noexcept nogil:
    cdef Messages* edges = beliefs.edges.data() + beliefs.start[row] - 1
    cdef int count = beliefs.start[row + 1] - beliefs.start[row], edge, option
    cdef const unsigned char* first = beliefs.first.const_data()
    cdef const unsigned char* second = beliefs.second.const_data()
    cdef double using[MOST_EDGES + 1]
    cdef double total = 0, weight, without, message, sent
    for edge in range(count + 1):
        using[edge] = 0
    for option in range(weights.start[row], weights.start[row + 1]):
        weight = weights.weight[option] * to_row[first[option]] * to_row[second[option]]
        total += weight
        using[first[option]] += weight
        using[second[option]] += weight
    for edge in range(1, count + 1):
        without = total - using[edge]
        if without < 1e-9 * total:  # lost to cancellation
            without = 0
            for option in range(weights.start[row], weights.start[row + 1]):
                if first[option] != edge and second[option] != edge:
                    without += weights.weight[option] * to_row[first[option]] * to_row[second[option]]
        message = min(using[edge] / (to_row[edge] * without), LARGEST_MESSAGE)
        edges[edge].to_row = to_row[edge]
        sent = edges[edge].to_detection
        if damped and sent > 0 and fabs(message - sent) > 4 * TOLERANCE * message:
            message, edges[edge].to_row = sqrt(message * sent), 0  # half-way; so send again
        edges[edge].to_detection = message


cdef int propagate(Beliefs* beliefs, const Weights* weights, int rounds, bint damped) except -1 nogil:
    """Pass messages until none changes, for `rounds` at most."""
    cdef double to_row[MOST_EDGES + 1]
    cdef int row, edge, _
    cdef bint active
    cdef double message
    cdef Incoming* incoming
    for _ in range(rounds):
        active = False
        refill(beliefs.next_incoming, beliefs.incoming.size(), Incoming(0, 1))
        for row in range(<int> beliefs.start.size() - 1):
            if _receive(beliefs, row, to_row):
                _send(beliefs, weights, row, to_row, damped)
                active = True
            for edge in range(beliefs.start[row], beliefs.start[row + 1]):
                message = beliefs.edges[edge].to_detection
                incoming = &beliefs.next_incoming[beliefs.edges[edge].detection]
                incoming.rest += min(message, incoming.largest)
                incoming.largest = max(message, incoming.largest)
        beliefs.incoming.swap(beliefs.next_incoming)
        if not active:
            break


cdef void marginals(const Beliefs* beliefs, const Weights* weights, double* probability) noexcept nogil:
    """Each option's probability."""
    cdef double to_row[MOST_EDGES + 1]
    cdef double total
    cdef int row, option
    for row in range(<int> beliefs.start.size() - 1):
        _receive(<Beliefs*> beliefs, row, to_row)
        total = 0
        for option in range(weights.start[row], weights.start[row + 1]):
            probability[option] = (
                weights.weight[option]
                * to_row[beliefs.first.const_data()[option]] * to_row[beliefs.second.const_data()[option]]
            )
            total += probability[option]
        for option in range(weights.start[row], weights.start[row + 1]):
            probability[option] /= total


def option_probabilities(Table table not None, int rounds, bint damped=False):
    """The approximate marginal probability of every option of a table."""
    return believe(table, rounds, damped)[0]


def believe(Table table not None, int rounds, bint damped):
    """The options' probabilities; each detection's strongest claimant, that claim, and 1 plus the rest."""
    probability = np.empty(table.weights.start[table.rows] + 1)
    claimants = np.full(table.weights.detections, -1, np.intc)
    cdef double[::1] out = probability
    cdef int[::1] claimant = claimants
    cdef Beliefs beliefs
    cdef int row, edge, detection
    with nogil:
        connect(&beliefs, &table.weights, table.rows)
        propagate(&beliefs, &table.weights, rounds, damped)
        marginals(&beliefs, &table.weights, &out[0])
        for row in range(table.rows):
            for edge in range(beliefs.start[row], beliefs.start[row + 1]):
                detection = beliefs.edges[edge].detection
                if beliefs.edges[edge].to_detection == beliefs.incoming[detection].largest:
                    claimant[detection] = row
    incoming = to_array(beliefs.incoming.data(), 2 * beliefs.incoming.size(), float)
    return probability[:len(probability) - 1], claimants, incoming[::2], incoming[1::2]
