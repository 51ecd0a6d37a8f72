"""The ranked assignment problem of Section IV-A: the significant children of a hypothesis.

All of them are listed where they are few; else they are sampled.
"""

from libc.math cimport INFINITY, exp, log
from libcpp.algorithm cimport sort

from rfscell._ext.gibbs cimport (
    Table, end_chain, find_conflicts, is_free, make_room, mark, start_chain, sweep,
)
from rfscell._ext.rng cimport derive
from rfscell._ext.rows cimport (
    close_row, extend_row, keep_heaviest, remove_duplicates, row_items, row_length, rows_from_arrays,
    rows_to_arrays, truncate,
)

cdef int MOST_ROWS_TO_ENUMERATE = 48
# With more rows, a greedy child raises the threshold before the search begins.
cdef int MOST_ROWS_WITHOUT_GUIDE = 4
# An enumeration may visit this many partial maps for each row that its samples would have redrawn.
cdef long STEPS_PER_REDRAW = 4
cdef long FREE_STEPS = 64


cdef int start_sampler(Sampler* sampler, const Weights* weights, int rows, double log_floor) except -1 nogil:
    """Begin with the hypotheses of one factor. Every row that they hold then needs `rank_options`."""
    sampler.best, sampler.log_floor, sampler.floor = -INFINITY, log_floor, 0.999 * exp(log_floor)
    sampler.picks.clear()
    sampler.rankings.resize(rows)
    make_room(&sampler.chain, weights)


cdef int rank_options(Sampler* sampler, const Weights* weights, int row) except -1 nogil:
    """Sort a row's options, but for those that a child would do far better to trade for claiming nothing."""
    cdef size_t first = sampler.picks.size(), i
    cdef int option
    cdef double least = 0, scale
    for option in range(weights.start[row], weights.start[row + 1]):
        least = max(least, weights.weight[option] * ((weights.first[option] & weights.second[option]) < 0))
    least *= sampler.floor
    for option in range(weights.start[row], weights.start[row + 1]):
        if weights.weight[option] > least:
            sampler.picks.emplace_back(-weights.weight[option], option)
    sort(sampler.picks.begin() + first, sampler.picks.end())
    sampler.picks.emplace_back(0.0, -1)
    sampler.rankings[row].heaviest, sampler.rankings[row].first = -sampler.picks[first].first, first
    scale = 1 / sampler.rankings[row].heaviest
    for i in range(first, sampler.picks.size() - 1):
        sampler.picks[i].first *= scale


cdef int _enumerate(
    Sampler* sampler, const Weights* weights, const int* rows, size_t depth, double share, Rows* out
) except -1 nogil:
    """Branch and bound. `share` is the partial map's weight over the product of its rows' maxima."""
    cdef const pair[double, int]* pick = &sampler.picks[sampler.rankings[rows[depth]].first]
    while -pick.first * share > sampler.threshold and sampler.steps_left > 0:
        if is_free(&sampler.chain, weights, pick.second):
            sampler.path[depth] = pick.second
            sampler.steps_left -= 1
            if depth + 1 == sampler.path.size():
                _add_path(sampler, -pick.first * share, out)
            else:
                mark(&sampler.chain, weights, pick.second, True)
                _enumerate(sampler, weights, rows, depth + 1, -pick.first * share, out)
                mark(&sampler.chain, weights, pick.second, False)
        pick += 1


cdef inline int _add_path(Sampler* sampler, double share, Rows* out) except -1 nogil:
    extend_row(out, sampler.path.data(), sampler.path.size())
    close_row(out, sampler.log_ceiling + log(share))
    sampler.best = max(sampler.best, out.weight.back())
    sampler.threshold = max(sampler.threshold, sampler.floor * share)


cdef inline double _log_product(const Weights* weights, const int* options, int count) noexcept nogil:
    """The log of the product in (53)."""
    cdef double product = 1, total = 0
    cdef int i
    for i in range(count):
        product *= weights.weight[options[i]]
        if not 1e-100 < product < 1e100:
            total, product = total + log(product), 1
    return total + log(product)


cdef bint _list_all(
    Sampler* sampler, const Weights* weights, const int* rows, int count, double log_weight, int samples,
    Rows* out,
) except -1 nogil:
    """Append every significant child, or nothing if that takes longer than sampling would."""
    cdef int first = out.ends.size(), member
    cdef double greedy, best
    sampler.path.resize(count)
    for member in range(count):
        sampler.path[member] = sampler.picks[sampler.rankings[rows[member]].first].second
    sampler.log_ceiling = log_weight + _log_product(weights, sampler.path.data(), count)
    if sampler.log_ceiling < sampler.best + sampler.log_floor:
        return True
    if count == 0:
        _add_path(sampler, 1, out)
        return True
    if count > MOST_ROWS_WITHOUT_GUIDE and sampler.log_ceiling > sampler.best:
        start_chain(&sampler.chain, weights, rows, count)
        end_chain(&sampler.chain, weights)
        greedy = log_weight + _log_product(weights, sampler.chain.chosen.data(), count)
        sampler.best = max(sampler.best, greedy)
    sampler.threshold = 0.999 * exp(sampler.best + sampler.log_floor - sampler.log_ceiling)
    sampler.steps_left = FREE_STEPS + STEPS_PER_REDRAW * samples * count
    best = sampler.best
    _enumerate(sampler, weights, rows, 0, 1, out)
    if sampler.steps_left > 0 and out.ends.size() > 0:
        return True
    truncate(out, first)
    sampler.best = best  # or a child that is gone could outweigh every sample, and leave none
    return False


cdef int sample_children(
    Sampler* sampler, const Weights* weights, const int* rows, int count, double log_weight, int samples,
    uint64_t random, Rows* out,
) except -1 nogil:
    """Append distinct children of one hypothesis with their weights (53), and raise `sampler.best`."""
    cdef int first = out.ends.size(), sample
    cdef double child
    if count <= MOST_ROWS_TO_ENUMERATE and _list_all(sampler, weights, rows, count, log_weight, samples, out):
        return 0
    start_chain(&sampler.chain, weights, rows, count)
    for sample in range(samples):
        if sample == 1:
            find_conflicts(&sampler.chain, weights)
        if sample:
            sweep(&sampler.chain, weights, &random)
        child = log_weight + _log_product(weights, sampler.chain.chosen.data(), count)
        sampler.best = max(sampler.best, child)
        if child >= sampler.best + sampler.log_floor:
            extend_row(out, sampler.chain.chosen.data(), count)
            close_row(out, child)
    end_chain(&sampler.chain, weights)
    remove_duplicates(out, first, False)


def draw_children(
    Table table not None, tuple parents, const int[::1] samples, uint64_t seed, double log_floor
):
    """The children of a batch of hypotheses. Both are (items, ends, log weights)."""
    cdef Rows hypotheses, drawn, kept
    cdef Sampler sampler
    cdef int parent, row
    rows_from_arrays(&hypotheses, parents)
    with nogil:
        start_sampler(&sampler, &table.weights, table.rows, log_floor)
        for row in range(table.rows):
            rank_options(&sampler, &table.weights, row)
        for parent in range(samples.shape[0]):
            sample_children(
                &sampler, &table.weights, row_items(&hypotheses, parent), row_length(&hypotheses, parent),
                hypotheses.weight[parent], samples[parent], derive(seed, parent), &drawn,
            )
        keep_heaviest(&drawn, log_floor, drawn.ends.size(), &kept)
    return rows_to_arrays(&kept)
