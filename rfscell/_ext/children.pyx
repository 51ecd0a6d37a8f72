"""The ranked assignment problem of Section IV-A: the significant children of a hypothesis.

All of them are listed where they are few; else they are sampled.
"""

from libc.math cimport INFINITY, exp, log

from rfscell._ext.gibbs cimport Table, end_chain, find_conflicts, is_free, mark, start_chain, sweep
from rfscell._ext.rng cimport derive
from rfscell._ext.rows cimport (
    close_row, extend_row, keep_heaviest, remove_duplicates, row_items, row_length, rows_from_arrays,
    rows_to_arrays, truncate,
)

cdef int MOST_ROWS_TO_ENUMERATE = 48
# An enumeration may visit this many partial maps for each row that its samples would have redrawn.
cdef long STEPS_PER_REDRAW = 4
cdef long FREE_STEPS = 64


cdef int _enumerate(
    Sampler* sampler, const Weights* weights, const int* rows, int depth, double share, Rows* out
) except -1 nogil:
    """Branch and bound. `share` is the partial map's weight over the product of its rows' maxima."""
    cdef int option
    cdef double extended
    sampler.steps_left -= 1
    if <size_t> depth == sampler.path.size():
        extend_row(out, sampler.path.data(), depth)
        close_row(out, sampler.log_ceiling + log(share))
        return 0
    for option in range(weights.start[rows[depth]], weights.start[rows[depth] + 1]):
        extended = share * weights.weight[option] * sampler.ceiling[depth]
        if sampler.steps_left <= 0:
            break
        if extended > sampler.threshold and is_free(&sampler.chain, weights, option):
            sampler.path[depth] = option
            mark(&sampler.chain, weights, option, True)
            _enumerate(sampler, weights, rows, depth + 1, extended, out)
            mark(&sampler.chain, weights, option, False)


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
    cdef int first = out.ends.size(), member, option, best
    cdef double greedy
    sampler.ceiling.resize(count)
    sampler.path.resize(count)
    for member in range(count):
        best = weights.start[rows[member]]
        for option in range(best + 1, weights.start[rows[member] + 1]):
            if weights.weight[option] > weights.weight[best]:
                best = option
        sampler.ceiling[member], sampler.path[member] = 1 / weights.weight[best], best
    sampler.log_ceiling = log_weight + _log_product(weights, sampler.path.data(), count)
    if sampler.log_ceiling < sampler.best + sampler.log_floor:
        return True
    if sampler.log_ceiling > sampler.best:  # a greedy child raises the threshold before the search begins
        start_chain(&sampler.chain, weights, rows, count)
        end_chain(&sampler.chain, weights)
        greedy = log_weight + _log_product(weights, sampler.chain.chosen.data(), count)
        sampler.best = max(sampler.best, greedy)
    sampler.threshold = 0.999 * exp(sampler.best + sampler.log_floor - sampler.log_ceiling)
    sampler.steps_left = FREE_STEPS + STEPS_PER_REDRAW * samples * count
    _enumerate(sampler, weights, rows, 0, 1, out)
    if sampler.steps_left > 0 and out.ends.size() > 0:
        return True
    truncate(out, first)
    return False


cdef int sample_children(
    Sampler* sampler, const Weights* weights, const int* rows, int count, double log_weight, int samples,
    uint64_t random, Rows* out,
) except -1 nogil:
    """Append distinct children of one hypothesis with their weights (53), and raise `sampler.best`."""
    cdef int first = out.ends.size(), sample
    cdef double child
    cdef size_t row
    if count <= MOST_ROWS_TO_ENUMERATE and _list_all(sampler, weights, rows, count, log_weight, samples, out):
        for row in range(first, out.ends.size()):
            sampler.best = max(sampler.best, out.log_weight[row])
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
    cdef int parent
    rows_from_arrays(&hypotheses, parents)
    sampler.log_floor, sampler.best = log_floor, -INFINITY
    with nogil:
        for parent in range(samples.shape[0]):
            sample_children(
                &sampler, &table.weights, row_items(&hypotheses, parent), row_length(&hypotheses, parent),
                hypotheses.log_weight[parent], samples[parent], derive(seed, parent), &drawn,
            )
        keep_heaviest(&drawn, log_floor, drawn.ends.size(), &kept)
    return rows_to_arrays(&kept)
