"""The block Gibbs sampler over extended association maps (Algorithm 1), which draws from (54).

Changing one row at a time almost never lets two cells trade detections when P_D is near 1, so each sweep
also redraws pairs of conflicting rows from their joint conditional. The pairs do not depend on the chain's
state, which keeps the stationary distribution.
"""

from libcpp.algorithm cimport sort

from rfscell._ext.rng cimport derive, uniform

import numpy as np

cdef double SMALLEST_CONFLICT_SHARE = 1e-3
cdef size_t MOST_CONFLICTS_PER_DETECTION = 4


cdef class Table:
    """Validated sparse weights; see `Weights`."""

    def __init__(self, start, first, second, weight, int detections, marginal=None):
        start, first, second = (np.ascontiguousarray(a, np.intc) for a in (start, first, second))
        weight = np.ascontiguousarray(weight, float)
        marginal = weight if marginal is None else np.ascontiguousarray(marginal, float)
        if not (start[0] == 0 and start[len(start) - 1] == len(first) == len(second) == len(weight)):
            raise ValueError("the options do not match their rows")
        if len(marginal) != len(weight) or not np.all((weight >= 0) & (weight < np.inf)):
            raise ValueError("every option needs a finite weight of at least 0")
        if np.any((np.minimum(first, second) < -1) | (np.maximum(first, second) >= detections)):
            raise ValueError("an option claims a detection that does not exist")
        if np.any((first == second) & (first >= 0)):
            raise ValueError("an option claims one detection twice")
        harmless = np.r_[0, np.cumsum((first < 0) & (second < 0) & (weight > 0))]
        if np.any(np.diff(harmless[start]) <= 0):
            raise ValueError("every row needs an option of positive weight that claims nothing")
        self.arrays, self.rows = (start, first, second, weight, detections, marginal), len(start) - 1
        self.weights = Weights(
            <const int*> <size_t> start.ctypes.data,
            <const int*> <size_t> first.ctypes.data,
            <const int*> <size_t> second.ctypes.data,
            <const double*> <size_t> weight.ctypes.data,
            <const double*> <size_t> marginal.ctypes.data,
            detections,
        )

    def __reduce__(self):
        return Table, self.arrays


cdef int start_chain(Chain* chain, const Weights* weights, const int* rows, int count) except -1 nogil:
    """Start from a greedy map: the surest rows take their likeliest free option first."""
    cdef int i, member, option, best
    cdef double top
    make_room(chain, weights)
    chain.rows, chain.count = rows, count
    chain.chosen.resize(count)
    chain.order.resize(count)
    for member in range(count):
        top = 0
        for option in range(weights.start[rows[member]], weights.start[rows[member] + 1]):
            top = max(top, weights.marginal[option])
        chain.order[member] = pair[double, int](-top, member)
    sort(chain.order.begin(), chain.order.end())
    for i in range(count):
        member, best, top = chain.order[i].second, -1, -1
        for option in range(weights.start[rows[member]], weights.start[rows[member] + 1]):
            if weights.marginal[option] > top and weights.weight[option] > 0:
                if is_free(chain, weights, option):
                    best, top = option, weights.marginal[option]
        chain.chosen[member] = best
        mark(chain, weights, best, True)


cdef void end_chain(Chain* chain, const Weights* weights) noexcept nogil:
    cdef int member
    for member in range(chain.count):
        mark(chain, weights, chain.chosen[member], False)


cdef bint _by_detection_then_share(const Claim& a, const Claim& b) noexcept nogil:
    if a.detection != b.detection:
        return a.detection < b.detection
    return a.share > b.share if a.share != b.share else a.member < b.member


cdef inline int _add_claim(Chain* chain, size_t first, Claim claim) except -1 nogil:
    cdef size_t i
    if claim.detection < 0:
        return 0
    for i in range(first, chain.claims.size()):
        if chain.claims[i].detection == claim.detection:
            chain.claims[i].share = max(chain.claims[i].share, claim.share)
            return 0
    chain.claims.push_back(claim)


cdef int find_conflicts(Chain* chain, const Weights* weights) except -1 nogil:
    """List the pairs of members that want one detection, for the sweeps to redraw together."""
    cdef int member, option, start, stop
    cdef size_t a, b, first, kept = 0
    cdef double total, total_marginal, share
    chain.claims.clear()
    for member in range(chain.count):
        start, stop = weights.start[chain.rows[member]], weights.start[chain.rows[member] + 1]
        first, total, total_marginal = chain.claims.size(), 0, 0
        for option in range(start, stop):
            total, total_marginal = total + weights.weight[option], total_marginal + weights.marginal[option]
        for option in range(start, stop):
            share = max(weights.weight[option] / total, weights.marginal[option] / total_marginal)
            if share > SMALLEST_CONFLICT_SHARE:
                _add_claim(chain, first, Claim(weights.first[option], member, share))
                _add_claim(chain, first, Claim(weights.second[option], member, share))
    sort(chain.claims.begin(), chain.claims.end(), _by_detection_then_share)
    chain.conflicts.clear()
    first = 0
    for b in range(chain.claims.size()):
        if chain.claims[b].detection != chain.claims[first].detection:
            first = b
        for a in range(first, b if b - first < MOST_CONFLICTS_PER_DETECTION else first + 1):
            start, stop = chain.claims[a].member, chain.claims[b].member
            chain.conflicts.push_back(pair[int, int](min(start, stop), max(start, stop)))
    sort(chain.conflicts.begin(), chain.conflicts.end())
    for a in range(chain.conflicts.size()):
        if kept == 0 or chain.conflicts[a] != chain.conflicts[kept - 1]:
            chain.conflicts[kept] = chain.conflicts[a]
            kept += 1
    chain.conflicts.resize(kept)


cdef inline void _redraw_row(
    Chain* chain, const Weights* weights, int member, uint64_t* random
) noexcept nogil:
    """Draw one row from its conditional (57): Proposition 6."""
    cdef int start = weights.start[chain.rows[member]], stop = weights.start[chain.rows[member] + 1]
    cdef int option, chosen = chain.chosen[member]
    cdef double total = 0
    if stop - start == 1:
        return
    mark(chain, weights, chosen, False)
    for option in range(start, stop):
        total += weights.weight[option] * is_free(chain, weights, option)
    total *= uniform(random)
    for option in range(start, stop):
        total -= weights.weight[option] * is_free(chain, weights, option)
        if total < 0:
            chosen = option
            break
    chain.chosen[member] = chosen
    mark(chain, weights, chosen, True)


cdef inline int _redraw_pair(
    Chain* chain, const Weights* weights, int one, int other, uint64_t* random
) except -1 nogil:
    """Draw two rows from their joint conditional under (54)."""
    cdef int option, partner
    cdef size_t i
    cdef double total = 0
    mark(chain, weights, chain.chosen[one], False)
    mark(chain, weights, chain.chosen[other], False)
    chain.free_options.clear()
    chain.free_pairs.clear()
    chain.cumulative.clear()
    for partner in range(weights.start[chain.rows[other]], weights.start[chain.rows[other] + 1]):
        if is_free(chain, weights, partner):
            chain.free_options.push_back(partner)
    for option in range(weights.start[chain.rows[one]], weights.start[chain.rows[one] + 1]):
        if not is_free(chain, weights, option):
            continue
        mark(chain, weights, option, True)
        for i in range(chain.free_options.size()):
            partner = chain.free_options[i]
            if is_free(chain, weights, partner):
                total += weights.weight[option] * weights.weight[partner]
                chain.cumulative.push_back(total)
                chain.free_pairs.push_back(pair[int, int](option, partner))
        mark(chain, weights, option, False)
    total *= uniform(random)
    for i in range(chain.cumulative.size()):
        if total < chain.cumulative[i]:
            chain.chosen[one], chain.chosen[other] = chain.free_pairs[i].first, chain.free_pairs[i].second
            break
    mark(chain, weights, chain.chosen[one], True)
    mark(chain, weights, chain.chosen[other], True)


cdef int sweep(Chain* chain, const Weights* weights, uint64_t* random) except -1 nogil:
    """The transition (55), then half as many conflicting pairs as there are rows, from a random one on."""
    cdef int member, _
    cdef size_t place
    for member in range(chain.count):
        _redraw_row(chain, weights, member, random)
    place = <size_t> (uniform(random) * chain.conflicts.size())
    for _ in range(min(<int> chain.conflicts.size(), chain.count // 2)):
        _redraw_pair(chain, weights, chain.conflicts[place].first, chain.conflicts[place].second, random)
        place = place + 1 if place + 1 < chain.conflicts.size() else 0


def sample_maps(Table table not None, int samples, uint64_t seed, int thinning=1):
    """The option that each row holds in the chain's first `samples` states, `thinning` sweeps apart."""
    maps = np.empty((samples, table.rows), np.intc)
    cdef int[:, ::1] out = maps
    cdef vector[int] rows = np.arange(table.rows)
    cdef uint64_t random = derive(seed, 0)
    cdef Chain chain
    cdef int sample, member, _
    with nogil:
        start_chain(&chain, &table.weights, rows.data(), table.rows)
        find_conflicts(&chain, &table.weights)
        for sample in range(samples):
            for _ in range(thinning):
                sweep(&chain, &table.weights, &random)
            for member in range(table.rows):
                out[sample, member] = chain.chosen[member]
    return maps


def is_positive_one_to_one(maps):
    """For each map in a stack, whether no detection is used twice.

    Entries are the paper's: -1 for an absent cell, 0 for a missed one, and detections from 1.
    """
    maps = np.asarray(maps, np.intc)
    cdef const int[:, ::1] entries = np.ascontiguousarray(maps.reshape(len(maps), np.prod(maps.shape[1:])))
    cdef Py_ssize_t[::1] last_user = np.full(maps.max(initial=0) + 1, -1, np.intp)
    valid = np.ones(len(maps), np.uint8)
    cdef unsigned char[::1] out = valid
    cdef Py_ssize_t i, j
    with nogil:
        for i in range(entries.shape[0]):
            for j in range(entries.shape[1]):
                if entries[i, j] > 0:
                    if last_user[entries[i, j]] == i:
                        out[i] = False
                    last_user[entries[i, j]] = i
    return valid.view(bool)
