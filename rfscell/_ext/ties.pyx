"""Which factors compete for detections: a look ahead by belief propagation, then groups of bounded size."""

from libcpp.algorithm cimport sort

from rfscell._ext.beliefs cimport Edge, connect, marginals, others, propagate
from rfscell._ext.cells cimport DEAD, UNBORN, Cell
from rfscell._ext.factors cimport factor_count
from rfscell._ext.gibbs cimport Choices
from rfscell._ext.rows cimport row_start
from rfscell._ext.sets cimport forget, leader_of, number_of, separate, unite

# Few rounds: run to its end, belief propagation grows too sure of one of two rival assignments.
cdef int ROUNDS = 4
# What a birth label adds to a group's size, in cells.
cdef double BIRTH_SIZE = 0.25


cdef inline void _add_option(Ties* ties, int first, int second, double weight, int origin) noexcept nogil:
    ties.first.push_back(first)
    ties.second.push_back(second)
    ties.weight.push_back(weight)
    ties.origin.push_back(origin)


cdef void _add_lines(Ties* ties, const Cells* cells, int factor) noexcept nogil:
    """One row for each line of a factor: its cells' options times their probabilities, or its absence."""
    cdef size_t i
    cdef int cell, option
    cdef double absent = 1
    sort(ties.by_line.begin(), ties.by_line.end())
    for i in range(ties.by_line.size()):
        cell = ties.by_line[i].second
        absent -= ties.mass[cell]
        for option in range(cells.start.const_data()[cell], cells.start.const_data()[cell + 1]):
            _add_option(
                ties, cells.first.const_data()[option], cells.second.const_data()[option],
                ties.mass[cell] * cells.weight.const_data()[option], option,
            )
        if i + 1 == ties.by_line.size() or ties.by_line[i + 1].first != ties.by_line[i].first:
            _add_option(ties, -1, -1, max(absent, 1e-100), -1)
            ties.line_start.push_back(ties.weight.size())
            ties.line_factor.push_back(factor)
            absent = 1


cdef void believe(Ties* ties, const Cells* cells, const Factors* factors) noexcept nogil:
    """Estimate every option's probability, as if the lines were independent before this frame."""
    cdef int factor, item, cell
    cdef size_t i
    ties.cell_start.assign(<size_t> 1, 0)
    ties.line_start.assign(<size_t> 1, 0)
    ties.cells.clear()
    ties.line_factor.clear()
    ties.first.clear()
    ties.second.clear()
    ties.weight.clear()
    ties.origin.clear()
    for factor in range(factor_count(factors)):
        forget(&ties.numbering)
        for item in range(
            row_start(&factors.hypotheses, factors.start.const_data()[factor]),
            row_start(&factors.hypotheses, factors.start.const_data()[factor + 1]),
        ):
            number_of(&ties.numbering, factors.hypotheses.items.const_data()[item])
        ties.by_line.clear()
        for i in range(ties.numbering.keys.size()):
            cell = ties.numbering.keys[i]
            ties.cells.push_back(cell)
            ties.by_line.push_back(pair[int, int](cells.now.cells.const_data()[cell].line, cell))
        ties.cell_start.push_back(ties.cells.size())
        _add_lines(ties, cells, factor)
    cdef Choices lines = Choices(
        ties.line_start.data(), ties.first.data(), ties.second.data(), ties.weight.data(), NULL,
        cells.detections,
    )
    connect(&ties.beliefs, &lines, ties.line_factor.size())
    propagate(&ties.beliefs, &lines, ROUNDS, False)
    ties.probability.resize(ties.weight.size())
    marginals(&ties.beliefs, &lines, ties.probability.data())
    ties.preference.resize(cells.weight.size())
    for i in range(ties.origin.size()):
        if ties.origin[i] >= 0:
            cell = cells.options.const_data()[ties.origin[i]].cell
            ties.preference[ties.origin[i]] = min(ties.probability[i] / ties.mass[cell], 1.0) + 1e-300


cdef void _collect(Ties* ties, const Cells* cells) noexcept nogil:
    """Sum the lines' claims by factor, and find each detection's strongest tie."""
    cdef int factors = ties.cell_start.size() - 1, factor, edge, tie
    cdef size_t line = 0
    cdef Edge e
    ties.start.assign(<size_t> 1, 0)
    ties.ties.clear()
    ties.strongest.assign(<size_t> cells.detections, -1)
    for factor in range(factors):
        forget(&ties.numbering)
        while line < ties.line_factor.size() and ties.line_factor[line] == factor:
            for edge in range(ties.beliefs.start[line], ties.beliefs.start[line + 1]):
                e = ties.beliefs.edges[edge]
                tie = ties.start[factor] + number_of(&ties.numbering, e.detection)
                if <size_t> tie == ties.ties.size():
                    ties.ties.push_back(Tie(factor, e.detection, 0, 0, -1, False))
                ties.ties[tie].claim += e.claim
                ties.ties[tie].probability += e.claim / (
                    e.claim + others(&ties.beliefs.demand[e.detection], e.claim)
                )
            line += 1
        ties.start.push_back(ties.ties.size())
    cdef int* strongest
    for tie in range(<int> ties.ties.size()):
        strongest = &ties.strongest[ties.ties[tie].detection]
        if strongest[0] < 0 or ties.ties[tie].probability > ties.ties[strongest[0]].probability:
            strongest[0] = tie


cdef void group(
    Ties* ties, const Cells* cells, double weakest, double tolerance, double largest
) noexcept nogil:
    """Drop ties up to `weakest`; unite along those above `tolerance`, strongest first, up to `largest`."""
    cdef int factor, tie, first, i
    cdef const Cell* cell
    cdef Tie* t
    _collect(ties, cells)
    separate(&ties.groups, ties.start.size() - 1)
    for factor in range(<int> ties.start.size() - 1):
        for i in range(ties.cell_start[factor], ties.cell_start[factor + 1]):
            cell = cells.now.cells.const_data() + ties.cells[i]
            if cell.kind != DEAD:
                ties.groups.size[factor] += BIRTH_SIZE if cell.kind == UNBORN else ties.mass[ties.cells[i]]
    ties.order.clear()
    for tie in range(<int> ties.ties.size()):
        t = &ties.ties[tie]
        first = ties.strongest[t.detection]
        t.kept = first == tie or t.probability > weakest
        if t.kept and first != tie:
            t.next, ties.ties[first].next = ties.ties[first].next, tie
            if t.probability > tolerance:
                ties.order.push_back(pair[double, int](-t.probability, tie))
    sort(ties.order.begin(), ties.order.end())
    for i in range(<int> ties.order.size()):
        t = &ties.ties[ties.order[i].second]
        unite(&ties.groups, t.factor, ties.ties[ties.strongest[t.detection]].factor, largest)
    for factor in range(<int> ties.start.size() - 1):
        ties.groups.leader[factor] = leader_of(&ties.groups, factor)
