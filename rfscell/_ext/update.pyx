"""The joint prediction and update of a product of factors.

A detection has a price for a factor: the probability that its rivals leave it free. Each factor of a group
draws its own children; those of the group are the products that claim no detection twice. Within a group,
prices therefore decide only what is pruned, and the weights that come out are exact. The part of a price
that is due to other groups stays in the weights, and stands in for the exclusion that was cut.
"""

from libc.math cimport INFINITY, exp, log
from libcpp.algorithm cimport nth_element, sort

from rfscell._ext.children cimport draw
from rfscell._ext.factors cimport clear_factors, close_factor, factor_count
from rfscell._ext.gibbs cimport Choices
from rfscell._ext.outcomes cimport realise, reweigh
from rfscell._ext.rng cimport derive
from rfscell._ext.rows cimport close_row, extend_row, keep_heaviest, row_items, row_length, truncate
from rfscell._ext.ties cimport Tie


cdef void _list_contested(Updater* u, Ties* ties, int first, int stop) noexcept nogil:
    """Give a bit to each detection that two of a group's members claim, while the bits last."""
    cdef int member, tie, other
    cdef Tie* t
    u.contested.clear()
    for member in range(first, stop - 1):
        for tie in range(ties.start[u.members[member].second], ties.start[u.members[member].second + 1]):
            t = &ties.ties[tie]
            other = ties.strongest[t.detection] if t.kept else -1
            while other >= 0 and u.bit[t.detection + 1] == 0 and u.contested.size() < 64:
                if other != tie and ties.groups.leader[ties.ties[other].factor] == u.members[member].first:
                    u.bit[t.detection + 1] = (<uint64_t> 1) << u.contested.size()
                    u.contested.push_back(t.detection)
                other = ties.ties[other].next


cdef inline double _price(Updater* u, Ties* ties, int detection, int first, int last) noexcept nogil:
    """A detection's price for the factors first .. last of a group. Notes the log of the group's own part."""
    cdef int tie = ties.strongest[detection], factor
    cdef double outside = 1, inside = 0
    while tie >= 0:
        factor = ties.ties[tie].factor
        if factor != last and (
            u.bit[detection + 1] == 0 or ties.groups.leader[factor] != ties.groups.leader[last]
        ):
            outside += ties.ties[tie].claim
        elif not first <= factor <= last:
            inside += ties.ties[tie].claim
        tie = ties.ties[tie].next
    u.log_price[detection + 1] = log(outside / (outside + inside)) if inside > 0 else 0
    return 1 / (outside + inside)


cdef inline Offer _offer(Updater* u, Cells* cells, const Rows* rows, int row) noexcept nogil:
    """A child's contested detections, and their log price as its score."""
    cdef Offer offer = Offer(0, 0, row)
    cdef const int* options = row_items(rows, row)
    cdef int i, first, second
    for i in range(row_length(rows, row)):
        first, second = cells.first[options[i]] + 1, cells.second[options[i]] + 1
        offer.claims |= u.bit[first] | u.bit[second]
        offer.score += u.log_price[first] + u.log_price[second]
    return offer


cdef void _price_options(Updater* u, Cells* cells, Ties* ties, int factor, uint64_t barred) noexcept nogil:
    cdef int tie, i, option, place
    for tie in range(ties.start[factor], ties.start[factor + 1]):
        place = ties.ties[tie].detection + 1
        if ties.ties[tie].kept and u.bit[place] & barred == 0:
            u.price[place] = _price(u, ties, place - 1, factor, factor)
    for i in range(ties.cell_start[factor], ties.cell_start[factor + 1]):
        for option in range(cells.start[ties.cells[i]], cells.start[ties.cells[i] + 1]):
            u.priced[option] = (
                cells.weight[option] * u.price[cells.first[option] + 1] * u.price[cells.second[option] + 1]
            )
    for tie in range(ties.start[factor], ties.start[factor + 1]):
        u.price[ties.ties[tie].detection + 1] = 0


cdef void _draw_factor(
    Updater* u, Cells* cells, Ties* ties, const Factors* prior, int factor, uint64_t barred, uint64_t random,
    Rows* out,
) noexcept nogil:
    """One factor's children that claim none of the `barred` detections, with their true weights."""
    cdef const Rows* parents = &prior.hypotheses
    cdef const double* log_weight = parents.log_weight.const_data()
    cdef int first = prior.start.const_data()[factor], stop = prior.start.const_data()[factor + 1], row
    cdef double total = 0
    cdef Choices choices = Choices(
        cells.start.data(), cells.first.data(), cells.second.data(), u.priced.data(), ties.preference.data(),
        cells.detections,
    )
    _price_options(u, cells, ties, factor, barred)
    for row in range(first, stop):
        total += exp(0.5 * log_weight[row])
    truncate(&u.drawn, 0)
    u.drawer.best, u.drawer.log_floor = -INFINITY, u.log_floor + u.log_margin
    for row in range(first, stop):
        draw(
            &u.drawer, &choices, row_items(parents, row), row_length(parents, row), log_weight[row],
            1 + <int> (u.samples * exp(0.5 * log_weight[row]) / total), derive(random, row), &u.drawn,
        )
    if u.log_margin < 0:
        keep_heaviest(&u.drawn, u.drawer.log_floor, 2 * u.components, out)
        _exchange(out, &u.drawn)
        reweigh(cells, &u.drawn)
    keep_heaviest(&u.drawn, u.log_floor, u.components, out)
    for row in range(<int> out.ends.size() if u.contested.size() else 0):
        out.log_weight[row] -= _offer(u, cells, out, row).score


cdef inline void _exchange(Rows* a, Rows* b) noexcept nogil:
    a.items.swap(b.items)
    a.ends.swap(b.ends)
    a.log_weight.swap(b.log_weight)


cdef bint _better_offer(const Offer& a, const Offer& b) noexcept nogil:
    return a.score > b.score if a.score != b.score else a.row < b.row


cdef bint _better_match(const Match& a, const Match& b) noexcept nogil:
    if a.score != b.score:
        return a.score > b.score
    return a.left < b.left if a.left != b.left else a.right < b.right


cdef void _rank(Updater* u, Cells* cells, Rows* rows, vector[Offer]* offers) noexcept nogil:
    cdef int row
    offers.clear()
    for row in range(<int> rows.ends.size()):
        offers.push_back(_offer(u, cells, rows, row))
        offers.back().score += rows.log_weight[row]
    sort(offers.begin(), offers.end(), _better_offer)


cdef bint _merge(Updater* u, Cells* cells) noexcept nogil:
    """Multiply `merged` by `children`. False, with nothing changed, if every product has a conflict."""
    cdef size_t a, b, most = u.components
    cdef double bar = -INFINITY, score
    cdef Match match
    _rank(u, cells, &u.merged, &u.offers[0])
    _rank(u, cells, &u.children, &u.offers[1])
    u.matches.clear()
    for a in range(u.offers[0].size()):
        for b in range(u.offers[1].size()):
            score = u.offers[0][a].score + u.offers[1][b].score
            if score < bar:
                break
            if u.offers[0][a].claims & u.offers[1][b].claims == 0:
                u.matches.push_back(Match(score, u.offers[0][a].row, u.offers[1][b].row))
                bar = max(bar, score + u.log_floor)
        if u.matches.size() > 2 * most:
            nth_element(u.matches.begin(), u.matches.begin() + most, u.matches.end(), _better_match)
            bar = max(bar, u.matches[most].score)
            u.matches.resize(most)
    if u.matches.empty():
        return False
    sort(u.matches.begin(), u.matches.end(), _better_match)
    truncate(&u.drawn, 0)
    for a in range(min(most, u.matches.size())):
        match = u.matches[a]
        if match.score >= bar:
            extend_row(&u.drawn, row_items(&u.merged, match.left), row_length(&u.merged, match.left))
            extend_row(&u.drawn, row_items(&u.children, match.right), row_length(&u.children, match.right))
            close_row(&u.drawn, u.merged.log_weight[match.left] + u.children.log_weight[match.right])
    _exchange(&u.merged, &u.drawn)
    return True


cdef void _update_group(
    Updater* u, Cells* cells, Ties* ties, const Factors* prior, int first, int stop, uint64_t random
) noexcept nogil:
    """Leave the children of the group members[first:stop] in `merged`."""
    cdef int member, factor
    cdef uint64_t barred
    cdef size_t i
    _list_contested(u, ties, first, stop)
    _draw_factor(u, cells, ties, prior, u.members[first].second, 0, random, &u.merged)
    for member in range(first + 1, stop):
        factor, barred = u.members[member].second, 0
        while not u.merged.ends.empty():
            _draw_factor(u, cells, ties, prior, factor, barred, random, &u.children)
            for i in range(u.contested.size()):
                _price(u, ties, u.contested[i], 0, factor)
            if _merge(u, cells) or barred or u.offers[0][0].claims == 0:
                break
            barred = u.offers[0][0].claims  # pruning left no compatible pair: yield to the best so far
    for i in range(u.contested.size()):
        u.bit[u.contested[i] + 1], u.log_price[u.contested[i] + 1] = 0, 0


cdef void update_factors(
    Updater* u, Cells* cells, Ties* ties, const Factors* prior, uint64_t random, Factors* posterior
) noexcept nogil:
    """Make one factor of the posterior from each group."""
    cdef int count = factor_count(prior), first = 0, factor
    u.bit.assign(<size_t> cells.detections + 1, 0)
    u.price.assign(<size_t> cells.detections + 1, 0.0)
    u.log_price.assign(<size_t> cells.detections + 1, 0.0)
    u.price[0] = 1
    u.priced.resize(cells.weight.size())
    u.members.clear()
    for factor in range(count):
        u.members.push_back(pair[int, int](ties.groups.leader[factor], factor))
    sort(u.members.begin(), u.members.end())
    clear_factors(posterior)
    for factor in range(1, count + 1):
        if factor == count or u.members[factor].first != u.members[first].first:
            _update_group(u, cells, ties, prior, first, factor, random)
            realise(cells, &u.merged, &posterior.hypotheses)
            close_factor(posterior)
            first = factor
