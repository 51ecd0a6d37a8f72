"""The significant children of a hypothesis: all of them where they are few, else Gibbs samples."""

from libc.math cimport INFINITY, exp, log

from rfscell._ext.gibbs cimport Table, end_chain, find_rivals, is_free, mark, start_chain, sweep
from rfscell._ext.rng cimport derive
from rfscell._ext.rows cimport (
    close_row, extend_row, keep_heaviest, remove_duplicates, row_items, row_length, rows_from_arrays,
    rows_to_arrays, truncate,
)

cdef int MOST_ROWS_TO_ENUMERATE = 48
# An enumeration may visit this many partial maps for each row that its samples would have redrawn.
cdef long STEPS_PER_REDRAW = 4
cdef long FREE_STEPS = 64


cdef void _enumerate(
    Drawer* drawer, const Choices* choices, const int* rows, int depth, double share, Rows* out
) noexcept nogil:
    """Branch and bound. `share` is the partial map's weight over the product of its rows' maxima."""
    cdef int option
    cdef double extended
    drawer.steps_left -= 1
    if <size_t> depth == drawer.path.size():
        extend_row(out, drawer.path.data(), depth)
        close_row(out, drawer.log_ceiling + log(share))
        return
    for option in range(choices.start[rows[depth]], choices.start[rows[depth] + 1]):
        extended = share * choices.weight[option] * drawer.ceiling[depth]
        if extended > drawer.threshold and drawer.steps_left > 0 and is_free(&drawer.chain, choices, option):
            drawer.path[depth] = option
            mark(&drawer.chain, choices, option, True)
            _enumerate(drawer, choices, rows, depth + 1, extended, out)
            mark(&drawer.chain, choices, option, False)


cdef inline double _log_product(const Choices* choices, const int* options, int count) noexcept nogil:
    cdef double product = 1, total = 0
    cdef int i
    for i in range(count):
        product *= choices.weight[options[i]]
        if not 1e-100 < product < 1e100:
            total, product = total + log(product), 1
    return total + log(product)


cdef bint _list_all(
    Drawer* drawer, const Choices* choices, const int* rows, int count, double log_weight, int samples,
    Rows* out,
) noexcept nogil:
    """Append every significant child, or nothing if that takes longer than sampling would."""
    cdef int first = out.ends.size(), member, option, best
    drawer.ceiling.resize(count)
    drawer.path.resize(count)
    for member in range(count):
        best = choices.start[rows[member]]
        for option in range(best + 1, choices.start[rows[member] + 1]):
            if choices.weight[option] > choices.weight[best]:
                best = option
        drawer.ceiling[member], drawer.path[member] = 1 / choices.weight[best], best
    drawer.log_ceiling = log_weight + _log_product(choices, drawer.path.data(), count)
    if drawer.log_ceiling < drawer.best + drawer.log_floor:
        return True
    if drawer.log_ceiling > drawer.best:  # a greedy child raises the bar before the search begins
        start_chain(&drawer.chain, choices, rows, count)
        end_chain(&drawer.chain, choices)
        drawer.best = max(drawer.best, log_weight + _log_product(choices, drawer.chain.chosen.data(), count))
    drawer.threshold = 0.999 * exp(drawer.best + drawer.log_floor - drawer.log_ceiling)
    drawer.steps_left = FREE_STEPS + STEPS_PER_REDRAW * samples * count
    _enumerate(drawer, choices, rows, 0, 1, out)
    if drawer.steps_left > 0 and out.ends.size() > 0:
        return True
    truncate(out, first)
    return False


cdef void draw(
    Drawer* drawer, const Choices* choices, const int* rows, int count, double log_weight,
    int samples, uint64_t random, Rows* out,
) noexcept nogil:
    """Append distinct children of one hypothesis, as rows of options, and raise `drawer.best` to theirs."""
    cdef int first = out.ends.size(), sample
    cdef double child
    cdef size_t row
    if count <= MOST_ROWS_TO_ENUMERATE and _list_all(drawer, choices, rows, count, log_weight, samples, out):
        for row in range(first, out.ends.size()):
            drawer.best = max(drawer.best, out.log_weight[row])
        return
    start_chain(&drawer.chain, choices, rows, count)
    for sample in range(samples):
        if sample == 1:
            find_rivals(&drawer.chain, choices)
        if sample:
            sweep(&drawer.chain, choices, &random)
        child = log_weight + _log_product(choices, drawer.chain.chosen.data(), count)
        drawer.best = max(drawer.best, child)
        if child >= drawer.best + drawer.log_floor:
            extend_row(out, drawer.chain.chosen.data(), count)
            close_row(out, child)
    end_chain(&drawer.chain, choices)
    remove_duplicates(out, first, False)


def draw_children(
    Table table not None, tuple parents, const int[::1] samples, uint64_t seed, double log_floor
):
    """The children of a batch of hypotheses. Both are (items, ends, log weights)."""
    cdef Rows hypotheses, drawn, kept
    cdef Drawer drawer
    cdef int parent
    rows_from_arrays(&hypotheses, parents)
    drawer.log_floor, drawer.best = log_floor, -INFINITY
    with nogil:
        for parent in range(samples.shape[0]):
            draw(
                &drawer, &table.choices, row_items(&hypotheses, parent), row_length(&hypotheses, parent),
                hypotheses.log_weight[parent], samples[parent], derive(seed, parent), &drawn,
            )
        keep_heaviest(&drawn, log_floor, drawn.ends.size(), &kept)
    return rows_to_arrays(&kept)
