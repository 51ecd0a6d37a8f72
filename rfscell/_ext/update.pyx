"""The joint prediction and update of a product of factors: (35) for each group.

A detection's message to a factor is the probability that the other factors leave it free. Each factor of a
group samples its own children; those of the group are the products that claim no detection twice. Within a
group, messages therefore decide only what is pruned, and the weights that come out are exact. The part of a
message that is due to other groups stays in the weights, and stands in for the constraint that was cut.
"""

from libc.math cimport INFINITY, log, sqrt
from libc.stdint cimport uint32_t
from libcpp.algorithm cimport nth_element, sort

from rfscell._ext.arrays cimport refill
from rfscell._ext.cells cimport UNBORN
from rfscell._ext.children cimport rank_options, sample_children, start_sampler
from rfscell._ext.factors cimport clear_factors, close_factor, factor_count
from rfscell._ext.gibbs cimport Weights
from rfscell._ext.grouping cimport Edge
from rfscell._ext.outcomes cimport add_hypotheses, reweigh
from rfscell._ext.rng cimport derive
from rfscell._ext.rows cimport close_row, extend_row, keep_heaviest, row_items, row_length, truncate


cdef int _list_contested(Updater* u, Graph* graph, int first, int stop) except -1 nogil:
    """Give a bit to each detection that two of a group's members claim, while the bits last."""
    cdef int member, edge, other
    cdef Edge* e
    u.contested.clear()
    for member in range(first, stop - 1):
        for edge in range(graph.start[u.members[member].second], graph.start[u.members[member].second + 1]):
            e = &graph.edges[edge]
            other = graph.strongest[e.detection] if e.kept else -1
            while other >= 0 and u.bit[e.detection + 1] == 0 and u.contested.size() < 64:
                if other != edge and graph.groups.root[graph.edges[other].factor] == u.members[member].first:
                    u.bit[e.detection + 1] = (<uint64_t> 1) << u.contested.size()
                    u.contested.push_back(e.detection)
                other = graph.edges[other].next


cdef inline double _message(Updater* u, Graph* graph, int detection, int first, int last) noexcept nogil:
    """A detection's message to the factors first .. last of a group. Notes the log of the group's part."""
    cdef int edge = graph.strongest[detection], factor
    cdef double outside = 1, inside = 0
    while edge >= 0:
        factor = graph.edges[edge].factor
        if factor != last and (
            u.bit[detection + 1] == 0 or graph.groups.root[factor] != graph.groups.root[last]
        ):
            outside += graph.edges[edge].to_detection
        elif not first <= factor <= last:
            inside += graph.edges[edge].to_detection
        edge = graph.edges[edge].next
    u.log_message[detection + 1] = log(outside / (outside + inside)) if inside > 0 else 0
    return 1 / (outside + inside)


cdef inline double _log_messages(Updater* u, Cells* cells, const Rows* rows, int row) noexcept nogil:
    """The log of the messages of a child's contested detections."""
    cdef const int* options = row_items(rows, row)
    cdef double total = 0
    cdef int i
    for i in range(row_length(rows, row)):
        total += u.log_message[cells.first[options[i]] + 1] + u.log_message[cells.second[options[i]] + 1]
    return total


cdef inline uint64_t _claims(Updater* u, Cells* cells, const Rows* rows, int row) noexcept nogil:
    """The bits of those detections."""
    cdef const int* options = row_items(rows, row)
    cdef uint64_t claims = 0
    cdef int i
    for i in range(row_length(rows, row)):
        claims |= u.bit[cells.first[options[i]] + 1] | u.bit[cells.second[options[i]] + 1]
    return claims


cdef void _scale_options(
    Updater* u, Cells* cells, Graph* graph, int factor, uint64_t excluded
) noexcept nogil:
    """Multiply a factor's weights by the messages of the detections that they claim."""
    cdef int edge, i, option, place, first, second
    for edge in range(graph.start[factor], graph.start[factor + 1]):
        place = graph.edges[edge].detection + 1
        if graph.edges[edge].kept and u.bit[place] & excluded == 0:
            u.message[place] = _message(u, graph, place - 1, factor, factor)
    for i in range(graph.cell_start[factor], graph.cell_start[factor + 1]):
        for option in range(cells.start[graph.cells[i]], cells.start[graph.cells[i] + 1]):
            first, second = cells.first[option] + 1, cells.second[option] + 1
            u.scaled[option] = cells.weight[option] * u.message[first] * u.message[second]
    for edge in range(graph.start[factor], graph.start[factor + 1]):
        u.message[graph.edges[edge].detection + 1] = 0


cdef int _sample_factor(
    Updater* u, Cells* cells, Graph* graph, const Factors* prior, int factor, uint64_t excluded,
    uint64_t random, Rows* out,
) except -1 nogil:
    """One factor's children that claim none of the `excluded` detections, with their true weights."""
    cdef const Rows* parents = &prior.hypotheses
    cdef const double* probability = parents.weight.const_data()
    cdef int first = prior.start.const_data()[factor], stop = prior.start.const_data()[factor + 1], row
    cdef double total = 0
    cdef Weights weights = Weights(
        cells.start.data(), cells.first.data(), cells.second.data(), u.scaled.data(), graph.marginal.data(),
        cells.detections,
    )
    _scale_options(u, cells, graph, factor, excluded)
    for row in range(first, stop):
        total += sqrt(probability[row])
    truncate(&u.drawn, 0)
    start_sampler(&u.sampler, &weights, cells.now.cells.size(), u.log_floor + u.log_margin)
    for row in range(graph.cell_start[factor], graph.cell_start[factor + 1]):
        rank_options(&u.sampler, &weights, graph.cells[row])
    for row in range(first, stop):
        sample_children(
            &u.sampler, &weights, row_items(parents, row), row_length(parents, row), log(probability[row]),
            1 + <int> (u.samples * sqrt(probability[row]) / total), derive(random, row), &u.drawn,
        )
    if u.log_margin < 0:
        keep_heaviest(&u.drawn, u.sampler.log_floor, 2 * u.components, out)
        _exchange(out, &u.drawn)
        reweigh(cells, &u.drawn)
    keep_heaviest(&u.drawn, u.log_floor, u.components, out)
    for row in range(<int> out.ends.size() if u.contested.size() else 0):
        out.weight[row] -= _log_messages(u, cells, out, row)


cdef inline void _exchange(Rows* a, Rows* b) noexcept nogil:
    a.items.swap(b.items)
    a.ends.swap(b.ends)
    a.weight.swap(b.weight)


cdef int _rank(Updater* u, Cells* cells, Rows* rows, Side* side) except -1 nogil:
    """Sort children by their scores: their weights times their messages."""
    cdef int row
    side.order.clear()
    side.claims.clear()
    for row in range(<int> rows.ends.size()):
        side.order.emplace_back(-rows.weight[row] - _log_messages(u, cells, rows, row), row)
    sort(side.order.begin(), side.order.end())
    for row in range(<int> rows.ends.size()):
        side.claims.push_back(_claims(u, cells, rows, side.order[row].second))


cdef inline double _keep_best_products(Updater* u) except? -1 nogil:
    """Returns the best score of those that are dropped."""
    nth_element(u.products.begin(), u.products.begin() + u.components, u.products.end())
    cdef double score = -u.products[u.components].first
    u.products.resize(u.components)
    return score


cdef bint _merge(Updater* u, Cells* cells) except -1 nogil:
    """Multiply `merged` by `children`. False, with nothing changed, if every product has a conflict."""
    cdef size_t a, b, most = u.components
    cdef double threshold = -INFINITY, score
    cdef int left, right
    _rank(u, cells, &u.merged, &u.left)
    _rank(u, cells, &u.children, &u.right)
    u.products.clear()
    for a in range(u.left.order.size()):
        for b in range(u.right.order.size()):
            score = -u.left.order[a].first - u.right.order[b].first
            if score < threshold:
                break
            if u.left.claims[a] & u.right.claims[b] == 0:
                u.products.emplace_back(-score, <uint64_t> a << 32 | b)
                threshold = max(threshold, score + u.log_floor)
        if u.products.size() > 2 * most:
            threshold = max(threshold, _keep_best_products(u))
    if u.products.empty():
        return False
    if u.products.size() > most:
        _keep_best_products(u)
    truncate(&u.drawn, 0)
    for a in range(u.products.size()):
        if -u.products[a].first >= threshold:
            left = u.left.order[u.products[a].second >> 32].second
            right = u.right.order[<uint32_t> u.products[a].second].second
            extend_row(&u.drawn, row_items(&u.merged, left), row_length(&u.merged, left))
            extend_row(&u.drawn, row_items(&u.children, right), row_length(&u.children, right))
            close_row(&u.drawn, u.merged.weight[left] + u.children.weight[right])
    _exchange(&u.merged, &u.drawn)
    return True


cdef int _update_group(
    Updater* u, Cells* cells, Graph* graph, const Factors* prior, int first, int stop, uint64_t random
) except -1 nogil:
    """Leave the children of the group members[first:stop] in `merged`."""
    cdef int member, factor
    cdef uint64_t excluded
    cdef size_t i
    _list_contested(u, graph, first, stop)
    _sample_factor(u, cells, graph, prior, u.members[first].second, 0, random, &u.merged)
    for member in range(first + 1, stop):
        factor, excluded = u.members[member].second, 0
        while not u.merged.ends.empty():
            _sample_factor(u, cells, graph, prior, factor, excluded, random, &u.children)
            for i in range(u.contested.size()):
                _message(u, graph, u.contested[i], 0, factor)
            if _merge(u, cells) or excluded or u.left.claims[0] == 0:
                break
            excluded = u.left.claims[0]  # pruning left no compatible pair: yield to the best so far
    for i in range(u.contested.size()):
        u.bit[u.contested[i] + 1], u.log_message[u.contested[i] + 1] = 0, 0


cdef inline bint _is_barred_birth(Cells* cells, Graph* graph, int factor) noexcept nogil:
    """Whether a factor is a birth label that has lost its only detection, as most do, and so is empty."""
    cdef int edge = graph.start[factor]
    if graph.start[factor + 1] != edge + 1 or graph.edges[edge].kept:
        return False
    cdef int cell = graph.cells[graph.cell_start[factor]]
    return cells.now.cells[cell].kind == UNBORN and cells.start[cell + 1] - cells.start[cell] == 2


cdef int update_factors(
    Updater* u, Cells* cells, Graph* graph, const Factors* prior, uint64_t random, Factors* posterior
) except -1 nogil:
    """Make one factor of the posterior from each group."""
    cdef int count, first = 0, factor
    refill(u.bit, cells.detections + 1, 0)
    refill(u.message, cells.detections + 1, 0.0)
    refill(u.log_message, cells.detections + 1, 0.0)
    u.message[0] = 1
    u.scaled.resize(cells.weight.size())
    u.members.clear()
    for factor in range(factor_count(prior)):
        if not _is_barred_birth(cells, graph, factor):
            u.members.emplace_back(graph.groups.root[factor], factor)
    count = u.members.size()
    sort(u.members.begin(), u.members.end())
    clear_factors(posterior)
    for factor in range(1, count + 1):
        if factor == count or u.members[factor].first != u.members[first].first:
            _update_group(u, cells, graph, prior, first, factor, random)
            add_hypotheses(cells, &u.merged, &posterior.hypotheses)
            close_factor(posterior)
            first = factor
