"""Belief propagation for rows that each pick one option, where no detection may be claimed twice.

This is the algorithm of Williams and Lau 2014, with options that claim two detections at once. A row's
singles and pairs stay in one factor, so a division makes no short loop of its own.
"""

from libc.math cimport fabs, sqrt

from rfscell._ext.arrays cimport to_array
from rfscell._ext.gibbs cimport Table

import numpy as np

cdef enum:
    MOST_EDGES = 255  # of one row; further detections are treated as uncontested

cdef double TOLERANCE = 1e-2
cdef double LARGEST_CLAIM = 1e60


cdef inline unsigned char _edge_to(Beliefs* beliefs, size_t first, int detection) noexcept nogil:
    cdef size_t edge
    if detection < 0:
        return 0
    for edge in range(first, beliefs.edges.size()):
        if beliefs.edges[edge].detection == detection:
            return edge - first + 1
    if beliefs.edges.size() - first == MOST_EDGES:
        return 0
    beliefs.edges.push_back(Edge(detection, 0, 0))
    return beliefs.edges.size() - first


cdef void connect(Beliefs* beliefs, const Choices* choices, int rows) noexcept nogil:
    """Lay out the edges, with no claims made yet."""
    cdef int row, option
    beliefs.start.assign(<size_t> 1, 0)
    beliefs.edges.clear()
    beliefs.first.resize(choices.start[rows])
    beliefs.second.resize(choices.start[rows])
    beliefs.demand.assign(<size_t> choices.detections, Demand(0, 1))
    for row in range(rows):
        for option in range(choices.start[row], choices.start[row + 1]):
            beliefs.first[option] = _edge_to(beliefs, beliefs.start[row], choices.first[option])
            beliefs.second[option] = _edge_to(beliefs, beliefs.start[row], choices.second[option])
        beliefs.start.push_back(beliefs.edges.size())


cdef inline bint _listen(Beliefs* beliefs, int row, double* free) noexcept nogil:
    """Gather the messages to a row; return whether they differ from those it last answered."""
    cdef Edge* edges = beliefs.edges.data() + beliefs.start[row]
    cdef int edge
    cdef bint changed = False
    free[0] = 1
    for edge in range(beliefs.start[row + 1] - beliefs.start[row]):
        free[edge + 1] = 1 / others(&beliefs.demand[edges[edge].detection], edges[edge].claim)
        changed |= fabs(free[edge + 1] - edges[edge].free) > TOLERANCE * free[edge + 1]
    return changed


cdef inline void _answer(
    Beliefs* beliefs, const Choices* choices, int row, const double* free, bint damped
) noexcept nogil:
    cdef Edge* edges = beliefs.edges.data() + beliefs.start[row] - 1
    cdef int count = beliefs.start[row + 1] - beliefs.start[row], edge, option
    cdef const unsigned char* first = beliefs.first.const_data()
    cdef const unsigned char* second = beliefs.second.const_data()
    cdef double using[MOST_EDGES + 1]
    cdef double total = 0, weight, without, claim
    for edge in range(count + 1):
        using[edge] = 0
    for option in range(choices.start[row], choices.start[row + 1]):
        weight = choices.weight[option] * free[first[option]] * free[second[option]]
        total += weight
        using[first[option]] += weight
        using[second[option]] += weight
    for edge in range(1, count + 1):
        without = total - using[edge]
        if without < 1e-9 * total:  # lost to cancellation
            without = 0
            for option in range(choices.start[row], choices.start[row + 1]):
                if first[option] != edge and second[option] != edge:
                    without += choices.weight[option] * free[first[option]] * free[second[option]]
        claim = min(using[edge] / (free[edge] * without), LARGEST_CLAIM)
        edges[edge].free = free[edge]
        if damped and edges[edge].claim > 0 and fabs(claim - edges[edge].claim) > 4 * TOLERANCE * claim:
            claim, edges[edge].free = sqrt(claim * edges[edge].claim), 0  # half-way; so answer again
        edges[edge].claim = claim


cdef void propagate(Beliefs* beliefs, const Choices* choices, int rounds, bint damped) noexcept nogil:
    """Pass messages until none changes, for `rounds` at most."""
    cdef double free[MOST_EDGES + 1]
    cdef int row, edge, _
    cdef bint active
    cdef double claim
    cdef Demand* demand
    for _ in range(rounds):
        active = False
        beliefs.next_demand.assign(beliefs.demand.size(), Demand(0, 1))
        for row in range(<int> beliefs.start.size() - 1):
            if _listen(beliefs, row, free):
                _answer(beliefs, choices, row, free, damped)
                active = True
            for edge in range(beliefs.start[row], beliefs.start[row + 1]):
                claim, demand = beliefs.edges[edge].claim, &beliefs.next_demand[beliefs.edges[edge].detection]
                demand.rest += min(claim, demand.largest)
                demand.largest = max(claim, demand.largest)
        beliefs.demand.swap(beliefs.next_demand)
        if not active:
            break


cdef void marginals(const Beliefs* beliefs, const Choices* choices, double* probability) noexcept nogil:
    """Each option's probability."""
    cdef double free[MOST_EDGES + 1]
    cdef double total
    cdef int row, option
    for row in range(<int> beliefs.start.size() - 1):
        _listen(<Beliefs*> beliefs, row, free)
        total = 0
        for option in range(choices.start[row], choices.start[row + 1]):
            probability[option] = (
                choices.weight[option]
                * free[beliefs.first.const_data()[option]] * free[beliefs.second.const_data()[option]]
            )
            total += probability[option]
        for option in range(choices.start[row], choices.start[row + 1]):
            probability[option] /= total


def option_probabilities(Table table not None, int rounds, bint damped=False):
    """The approximate marginal probability of every option of a table."""
    return believe(table, rounds, damped)[0]


def believe(Table table not None, int rounds, bint damped):
    """The options' probabilities; each detection's strongest claimant, that claim, and 1 plus the rest."""
    probability = np.empty(table.choices.start[table.rows] + 1)
    claimants = np.full(table.choices.detections, -1, np.intc)
    cdef double[::1] out = probability
    cdef int[::1] claimant = claimants
    cdef Beliefs beliefs
    cdef int row, edge
    with nogil:
        connect(&beliefs, &table.choices, table.rows)
        propagate(&beliefs, &table.choices, rounds, damped)
        marginals(&beliefs, &table.choices, &out[0])
        for row in range(table.rows):
            for edge in range(beliefs.start[row], beliefs.start[row + 1]):
                if beliefs.edges[edge].claim == beliefs.demand[beliefs.edges[edge].detection].largest:
                    claimant[beliefs.edges[edge].detection] = row
    demand = to_array(beliefs.demand.data(), 2 * beliefs.demand.size(), float)
    return probability[:len(probability) - 1], claimants, demand[::2], demand[1::2]
