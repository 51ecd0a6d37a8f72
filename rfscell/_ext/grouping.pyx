"""Grouping, as in the LMB filter (Reuter et al. 2014): which factors compete for detections.

Belief propagation estimates the marginals of the associations, and the groups have a bounded size.
"""

from libc.stdint cimport uint32_t
from libcpp.algorithm cimport sort

from rfscell._ext.arrays cimport refill
from rfscell._ext.beliefs cimport Messages, add_option, clear_beliefs, end_row, propagate, sum_without
from rfscell._ext.cells cimport DEAD, UNBORN, Cell
from rfscell._ext.factors cimport factor_count
from rfscell._ext.rows cimport row_start
from rfscell._ext.sets cimport clear_numbering, find_root, make_sets, number_of, unite

# Few rounds: run to its end, belief propagation grows too sure of one of two competing assignments.
cdef int ROUNDS = 4
# What a birth label adds to a group's size, in cells.
cdef double BIRTH_SIZE = 0.25


cdef int _list_cells(Graph* graph, const Cells* cells, const Factors* factors, int factor) except -1 nogil:
    """Append a factor's cells, each once, and those of one line together."""
    cdef const int* items = factors.hypotheses.items.const_data()
    cdef int first = row_start(&factors.hypotheses, factors.start.const_data()[factor])
    cdef int stop = row_start(&factors.hypotheses, factors.start.const_data()[factor + 1])
    cdef int count = 0, cell, i
    for i in range(first, stop):
        cell = items[i]
        graph.by_line[count] = <uint64_t> <uint32_t> cells.now.cells.const_data()[cell].line << 32 | cell
        count += graph.listed_by[cell] != factor
        graph.listed_by[cell] = factor
    sort(graph.by_line.begin(), graph.by_line.begin() + count)
    for i in range(count):
        graph.cells.push_back(<uint32_t> graph.by_line[i])
    graph.cell_start.push_back(graph.cells.size())


cdef int _add_lines(Graph* graph, const Cells* cells, int factor) except -1 nogil:
    """One row for each line of a factor: its cells' options times their probabilities, or its absence."""
    cdef int count = graph.cell_start[factor + 1] - graph.cell_start[factor], i, cell, option
    cdef double absent = 1, mass
    for i in range(count):
        cell = <uint32_t> graph.by_line[i]
        mass = graph.mass[cell]
        absent -= mass
        for option in range(cells.start.const_data()[cell], cells.start.const_data()[cell + 1]):
            graph.choice[option] = add_option(
                &graph.beliefs, cells.first.const_data()[option], cells.second.const_data()[option],
                mass * cells.weight.const_data()[option],
            )
        if i + 1 == count or graph.by_line[i + 1] >> 32 != graph.by_line[i] >> 32:
            add_option(&graph.beliefs, -1, -1, max(absent, 1e-100))
            end_row(&graph.beliefs)
            graph.line_factor.push_back(factor)
            absent = 1


cdef int estimate_marginals(Graph* graph, const Cells* cells, const Factors* factors) except -1 nogil:
    """Estimate every option's probability, as if the lines were independent before this frame."""
    cdef const double* weight = cells.weight.const_data()
    cdef int factor
    cdef size_t option
    refill(graph.cell_start, 1, 0)
    graph.cells.clear()
    graph.line_factor.clear()
    graph.by_line.resize(cells.now.cells.size() + 1)
    refill(graph.listed_by, cells.now.cells.size(), -1)
    graph.choice.resize(cells.weight.size())
    clear_beliefs(&graph.beliefs, cells.detections)
    for factor in range(factor_count(factors)):
        _list_cells(graph, cells, factors, factor)
        _add_lines(graph, cells, factor)
    propagate(&graph.beliefs, ROUNDS)
    graph.marginal.resize(cells.weight.size())
    for option in range(cells.weight.size()):
        graph.marginal[option] = (
            min(weight[option] * graph.beliefs.choices[graph.choice[option]].scale, 1.0) + 1e-300
        )


cdef int _collect(Graph* graph, const Cells* cells) except -1 nogil:
    """Sum the lines' messages by factor, and find each detection's strongest edge."""
    cdef int factors = graph.cell_start.size() - 1, factor, i, edge
    cdef size_t line = 0
    cdef Messages m
    refill(graph.start, 1, 0)
    graph.edges.clear()
    refill(graph.strongest, cells.detections, -1)
    for factor in range(factors):
        clear_numbering(&graph.numbering)
        while line < graph.line_factor.size() and graph.line_factor[line] == factor:
            for i in range(graph.beliefs.start[line], graph.beliefs.start[line + 1]):
                m = graph.beliefs.edges[i]
                edge = graph.start[factor] + number_of(&graph.numbering, m.detection)
                if <size_t> edge == graph.edges.size():
                    graph.edges.push_back(Edge(factor, m.detection, 0, 0, -1, False))
                graph.edges[edge].to_detection += m.to_detection
                graph.edges[edge].probability += m.to_detection / (
                    m.to_detection + sum_without(&graph.beliefs.incoming[m.detection], m.to_detection)
                )
            line += 1
        graph.start.push_back(graph.edges.size())
    cdef int* strongest
    for edge in range(<int> graph.edges.size()):
        strongest = &graph.strongest[graph.edges[edge].detection]
        if strongest[0] < 0 or graph.edges[edge].probability > graph.edges[strongest[0]].probability:
            strongest[0] = edge


cdef int group(
    Graph* graph, const Cells* cells, double weakest, double tolerance, double largest
) except -1 nogil:
    """Drop edges up to `weakest`; unite along those above `tolerance`, strongest first, up to `largest`."""
    cdef int factor, edge, first, i
    cdef const Cell* cell
    cdef Edge* e
    cdef double size
    _collect(graph, cells)
    make_sets(&graph.groups, graph.start.size() - 1)
    for factor in range(<int> graph.start.size() - 1):
        for i in range(graph.cell_start[factor], graph.cell_start[factor + 1]):
            cell = cells.now.cells.const_data() + graph.cells[i]
            if cell.kind != DEAD:
                size = BIRTH_SIZE if cell.kind == UNBORN else graph.mass[graph.cells[i]]
                graph.groups.size[factor] += size
    graph.order.clear()
    for edge in range(<int> graph.edges.size()):
        e = &graph.edges[edge]
        first = graph.strongest[e.detection]
        e.kept = first == edge or e.probability > weakest
        if e.kept and first != edge:
            e.next, graph.edges[first].next = graph.edges[first].next, edge
            if e.probability > tolerance:
                graph.order.push_back(pair[double, int](-e.probability, edge))
    sort(graph.order.begin(), graph.order.end())
    for i in range(<int> graph.order.size()):
        e = &graph.edges[graph.order[i].second]
        unite(&graph.groups, e.factor, graph.edges[graph.strongest[e.detection]].factor, largest)
    for factor in range(<int> graph.start.size() - 1):
        graph.groups.root[factor] = find_root(&graph.groups, factor)
