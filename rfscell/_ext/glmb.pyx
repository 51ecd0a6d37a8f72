"""The GLMB filter's state, and its steps as Python sees them."""

from libc.math cimport log
from libc.stdint cimport uint64_t
from libc.string cimport memcpy
from libcpp.vector cimport vector

from rfscell._ext.arrays cimport refill, to_array
from rfscell._ext.cells cimport PA, Cell, Cells, Family, Node, weigh_birth, weigh_cell
from rfscell._ext.factors cimport Factors, cell_masses, clear_factors, close_factor, swap_factors
from rfscell._ext.gibbs cimport Table
from rfscell._ext.grouping cimport Graph, estimate_marginals, group
from rfscell._ext.history cimport (
    History, Link, Step, add_links, add_steps, keep_consistent, n_scan_prune, split, trace_mass,
)
from rfscell._ext.kdtree cimport build_tree
from rfscell._ext.mixture cimport Affine, Kinematics, View, empty, stride
from rfscell._ext.outcomes cimport add_hypotheses, clear_next_table, reweigh
from rfscell._ext.rng cimport derive
from rfscell._ext.rows cimport (
    Rows, append_sorted, close_row, keep_heaviest, normalise, remove_duplicates, row_items, row_length,
    rows_from_arrays, rows_to_arrays,
)
from rfscell._ext.sets cimport Numbering
from rfscell._ext.statistics cimport (
    COUNTS, Distribution, Existence, add_existence, best_hypotheses, count_distributions,
)
from rfscell._ext.update cimport Updater, update_factors

import numpy as np

from rfscell._ext import records

# UA and EF draw ten times deeper than they keep, because the joint densities reorder the children.
cdef double REWEIGHING_MARGIN = 0.1
# Factors split down to this share of a group's limit, to leave room for the next frame's merges.
cdef double SPLIT_SHARE = 0.67


cdef int _linearise(void* function, View states, int at, Affine* fits) except -1 nogil:
    with gil:
        components = to_array(states.data, states.count * stride(states.size), float)
        fitted = (<object> function)(components.reshape(states.count, stride(states.size)), states.size, at)
        memcpy(fits, <void*> <size_t> fitted.ctypes.data, states.count * sizeof(Affine))


cdef tuple _as_tuple(const Distribution* count):
    return count.lowest, to_array(count.probability.const_data(), count.probability.size(), float)


ctypedef fused Record:
    int
    double
    Cell
    Family
    Node


cdef int _fill(vector[Record]* target, array, dtype) except -1:
    array = np.ascontiguousarray(array, dtype)
    target.resize(array.size)
    memcpy(target.data(), <void*> <size_t> array.ctypes.data, array.size * sizeof(Record))
    return 0


cdef class Glmb:
    """A product of GLMB factors. A frame is `weigh`, `add_births`, one of two updates, and `finish_frame`.

    `settings` is the dict that `rfscell.filter` makes from the model and the options.
    """

    cdef Cells cells
    cdef Factors factors, spare
    cdef Graph graph
    cdef Updater updater
    cdef History history
    cdef Numbering labels
    cdef dict settings  # keeps the user's functions alive
    cdef double unit[3]
    cdef double prune, tolerance, largest_group
    cdef bint factored
    cdef uint64_t seed

    def __init__(self, dict settings):
        self.settings, self.seed, self.factored = settings, settings["seed"], settings["factored"]
        self.prune, self.largest_group, self.unit = settings["prune"], settings["group"], settings["unit"]
        self.tolerance = settings["tolerance"]
        self._set_kinematics(&self.cells.kinematics, settings)
        self.cells.model, self.cells.method = settings["cell_model"], settings["method"]
        self.cells.lag, self.cells.candidates = settings["lag"], settings["candidates"]
        margin = 1 if self.cells.method == PA else REWEIGHING_MARGIN
        self.cells.floor = margin * self.prune
        self.updater.log_floor, self.updater.log_margin = log(self.prune), log(margin)
        self.updater.samples, self.updater.components = settings["samples"], settings["components"]
        empty(&self.cells.now.pool, 2 * self.cells.kinematics.dimension)
        clear_factors(&self.factors)
        if not self.factored:
            close_row(&self.factors.hypotheses, 1)
            close_factor(&self.factors)

    cdef int _set_kinematics(self, Kinematics* k, dict settings) except -1:
        k.dimension, k.branch_weight = settings["dimension"], settings["branch_weight"]
        memcpy(k.branch, <void*> <size_t> settings["branches"].ctypes.data, sizeof(k.branch))
        k.measurement_variance, k.daughter_variance = settings["measurement"], settings["daughter_variance"]
        k.axes, k.distance = settings["axes"], settings["distance"]
        k.across_bearing = settings["across_bearing"]
        k.gate, k.prune, k.merge, k.cap = settings["mixture"]
        motion, measurement = settings["functions"]
        k.linearise = _linearise
        k.motion_function = NULL if motion is None else <void*> motion
        k.measurement_function = NULL if measurement is None else <void*> measurement
        return 0

    @property
    def overflowed(self):
        """Whether EF met a family too large for it."""
        return self.cells.overflowed

    @property
    def log_draw_floor(self):
        return self.updater.log_floor + self.updater.log_margin

    def weigh(self, const double[:, ::1] points, const double[:, ::1] appearance, const double[::1] shift):
        """Work out the weights (44) of all cells for a frame's detections, after moving them by `shift`."""
        cdef Cells* cells = &self.cells
        cdef int count = points.shape[0], d = cells.kinematics.dimension, i, axis
        with nogil:
            self._shift(&shift[0])
            cells.detections = count
            refill(cells.points, 3 * count, 0.0)
            cells.appearance.resize(2 * count)
            for i in range(count):
                cells.appearance[2 * i], cells.appearance[2 * i + 1] = appearance[i, 0], appearance[i, 1]
                for axis in range(d):
                    cells.points[3 * i + axis] = points[i, axis]
            build_tree(&cells.tree, &points[0, 0] if count else NULL, count, d, self.unit)
            refill(cells.start, 1, 0)
            cells.first.clear()
            cells.second.clear()
            cells.weight.clear()
            cells.options.clear()
            cell_masses(&self.factors, cells.now.cells.size(), &self.graph.mass)
            for i in range(<int> cells.now.cells.size()):
                weigh_cell(cells, i, self.graph.mass[i])
            clear_next_table(cells)

    cdef void _shift(self, const double* shift) noexcept nogil:
        cdef int d = self.cells.kinematics.dimension, axis, c, at
        cdef size_t f
        cdef Family family
        for axis in range(d):
            if shift[axis] == 0:
                continue
            for f in range(self.cells.now.cells.size()):
                self.cells.now.cells[f].seen_at[axis] += shift[axis]
            for c in range(self.cells.now.pool.count):
                self.cells.now.pool.data[<size_t> c * stride(2 * d) + 1 + axis] += shift[axis]
            for f in range(self.cells.now.families.size()):
                family = self.cells.now.families[f]
                for c in range(family.count):
                    for at in range(family.size // (2 * d)):
                        self.cells.now.joints[
                            family.offset + c * stride(family.size) + 1 + 2 * d * at + axis
                        ] += shift[axis]

    def unassigned(self):
        """The probability that no cell claims each detection, which adaptive birth goes by (III-D)."""
        with nogil:
            estimate_marginals(&self.graph, &self.cells, &self.factors)
        incoming = to_array(self.graph.beliefs.incoming.data(), 2 * self.cells.detections, float)
        return 1 / (incoming[::2] + incoming[1::2])

    def add_births(
        self, const double[:, ::1] components, const int[::1] detection, const double[::1] odds,
        const double[::1] boost,
    ):
        """Add birth labels, each a Gaussian and a factor of its own; see `weigh_birth`."""
        cdef Cells* cells = &self.cells
        cdef View state
        cdef int i
        with nogil:
            for i in range(odds.shape[0]):
                self.factors.hypotheses.items.push_back(cells.now.cells.size())
                close_row(&self.factors.hypotheses, 1)
                close_factor(&self.factors)
                self.graph.mass.push_back(1)
                state = View(&components[i, 0], cells.now.pool.size, 1)
                weigh_birth(cells, state, detection[i], odds[i], boost[i])
                cells.now.cells.back().event = i
            estimate_marginals(&self.graph, cells, &self.factors)

    def update_factors(self):
        """Update groups of competing factors."""
        with nogil:
            group(&self.graph, &self.cells, self.prune, self.tolerance, self.largest_group)
            update_factors(
                &self.updater, &self.cells, &self.graph, &self.factors, derive(self.seed, self.cells.frame),
                &self.spare,
            )
            swap_factors(&self.factors, &self.spare)

    def whole_field_problem(self):
        """The weights, and the single factor's hypotheses with every birth label added to each."""
        cdef Cells* cells = &self.cells
        cdef size_t count = cells.weight.size()
        start = to_array(cells.start.data(), cells.start.size(), np.intc)
        used = np.flatnonzero(np.diff(start))  # cells that no hypothesis holds have no row
        table = Table(
            np.r_[start[used], count], to_array(cells.first.data(), count, np.intc),
            to_array(cells.second.data(), count, np.intc), to_array(cells.weight.data(), count, float),
            cells.detections, to_array(self.graph.marginal.data(), count, float),
        )
        items, ends, probability = rows_to_arrays(&self.factors.hypotheses)
        parents = self.factors.start[1]
        row = np.cumsum(np.diff(start) > 0, dtype=np.intc) - 1
        last = ends[parents - 1]
        return table, (row[items[:last]], ends[:parents], np.log(probability[:parents])), row[items[last:]]

    def update_whole_field(self, tuple drawn, const double[::1] clutter_log_weight):
        """Update the single factor from its children, weighing each by its number of false detections."""
        cdef Rows children, kept
        cdef int child, i, clutter, option
        rows_from_arrays(&children, drawn)
        with nogil:
            for child in range(<int> children.ends.size()):
                clutter = self.cells.detections
                for i in range(row_length(&children, child)):
                    option = row_items(&children, child)[i]
                    clutter -= (self.cells.first[option] >= 0) + (self.cells.second[option] >= 0)
                children.weight[child] += clutter_log_weight[clutter]
            reweigh(&self.cells, &children)
            keep_heaviest(&children, self.updater.log_floor, self.updater.components, &kept)
            clear_factors(&self.spare)
            add_hypotheses(&self.cells, &kept, &self.spare.hypotheses)
            swap_factors(&self.factors, &self.spare)
            self._tidy_single_factor()

    cdef int _tidy_single_factor(self) except -1 nogil:
        remove_duplicates(&self.factors.hypotheses, 0, True)
        clear_factors(&self.spare)
        append_sorted(&self.factors.hypotheses, self.updater.components, &self.spare.hypotheses)
        normalise(&self.spare.hypotheses, 0)
        close_factor(&self.spare)
        swap_factors(&self.factors, &self.spare)

    def finish_frame(self):
        """Finish the frame. Returns its count distributions and the records it adds to the history."""
        cdef Cells* cells = &self.cells
        cdef History* history = &self.history
        cdef vector[Existence] existence
        cdef Distribution counts[COUNTS]
        cdef int kind
        with nogil:
            self._swap_tables()
            trace_mass(history, &self.factors)
            add_existence(cells, history.mass.data(), &self.labels, &existence)
            count_distributions(cells, &self.factors, counts)
            if <int> history.window.size() > cells.lag:
                n_scan_prune(history, &self.factors)
            if self.factored:
                split(history, &self.factors, self.tolerance, SPLIT_SHARE * self.largest_group)
            else:
                self._tidy_single_factor()
        added = {
            "existence": to_array(existence.data(), existence.size(), records.EXISTENCE),
            "labels": to_array(cells.labels.data(), cells.labels.size(), records.LABEL),
            "steps": to_array(history.settled.data(), history.settled.size(), records.STEP),
            "links": to_array(history.links.data(), history.links.size(), records.LINK),
        }
        cells.labels.clear()
        history.settled.clear()
        history.links.clear()
        cells.frame, cells.first_detection = cells.frame + 1, cells.first_detection + cells.detections
        return [_as_tuple(&counts[kind]) for kind in range(COUNTS)], added

    cdef int _swap_tables(self) except -1 nogil:
        cdef Cells* cells = &self.cells
        cells.now.cells.swap(cells.next.cells)
        cells.now.families.swap(cells.next.families)
        cells.now.joints.swap(cells.next.joints)
        cells.now.pool.data.swap(cells.next.pool.data)
        cells.now.pool.count = cells.next.pool.count
        self.history.window.resize(self.history.window.size() + 1)
        self.history.window.back().swap(cells.nodes)
        cells.nodes.swap(self.history.retired)

    def estimate(self):
        """The open frames' links, and their steps under the paper's estimator. Changes nothing."""
        cdef vector[Step] steps
        cdef vector[Link] links
        cdef vector[int] best
        cdef int blocks = self.history.window.size(), block
        if blocks:
            with nogil:
                trace_mass(&self.history, &self.factors)
                for block in range(blocks):
                    add_links(&self.history, block, &links)
                best_hypotheses(&self.cells, &self.factors, &best)
                keep_consistent(&self.history, &self.factors, best.data(), &self.spare)
                trace_mass(&self.history, &self.spare)
                for block in range(blocks):
                    add_steps(&self.history, block, self.history.row_count, &steps)
        return {
            "steps": to_array(steps.data(), steps.size(), records.STEP),
            "links": to_array(links.data(), links.size(), records.LINK),
        }

    def state(self):
        """Everything that carries over to the next frame, as named arrays."""
        cdef Cells* cells = &self.cells
        cdef History* h = &self.history
        items, ends, probability = rows_to_arrays(&self.factors.hypotheses)
        window = [
            to_array(h.window[i].data(), h.window[i].size(), records.NODE) for i in range(h.window.size())
        ]
        size = stride(cells.now.pool.size)
        pool = to_array(cells.now.pool.data.data(), <size_t> cells.now.pool.count * size, float)
        counters = cells.frame, cells.first_detection, cells.label_count, cells.event_count
        return {
            "counters": np.array([*counters, h.first_frame, h.row_count]),
            "items": items,
            "ends": ends,
            "probability": probability,
            "factor_start": to_array(self.factors.start.data(), self.factors.start.size(), np.intc),
            "cells": to_array(cells.now.cells.data(), cells.now.cells.size(), records.CELL),
            "pool": pool.reshape(-1, size),
            "families": to_array(cells.now.families.data(), cells.now.families.size(), records.FAMILY),
            "joints": to_array(cells.now.joints.data(), cells.now.joints.size(), float),
            "nodes": np.concatenate([np.empty(0, records.NODE), *window]),
            "window_ends": np.cumsum([len(nodes) for nodes in window], dtype=int),
            "rows_before": to_array(h.rows_before.data(), h.rows_before.size(), np.intc),
        }

    def restore(self, state):
        """Continue from a `state`."""
        cdef Cells* cells = &self.cells
        cdef History* h = &self.history
        cells.frame, cells.first_detection, cells.label_count, cells.event_count = state["counters"][:4]
        h.first_frame, h.row_count = state["counters"][4:]
        if "log_weight" in state:  # as release 0.1 saved it
            state = {**state, "probability": np.maximum(np.exp(state["log_weight"]), 1e-300)}
        rows_from_arrays(&self.factors.hypotheses, (state["items"], state["ends"], state["probability"]))
        _fill(&self.factors.start, state["factor_start"], np.intc)
        _fill(&cells.now.cells, state["cells"], records.CELL)
        _fill(&cells.now.pool.data, state["pool"], float)
        cells.now.pool.count = len(state["pool"])
        _fill(&cells.now.families, state["families"], records.FAMILY)
        _fill(&cells.now.joints, state["joints"], float)
        _fill(&h.rows_before, state["rows_before"], np.intc)
        h.window.resize(len(state["window_ends"]))
        for block, nodes in enumerate(np.split(state["nodes"], state["window_ends"])[:h.window.size()]):
            _fill(&h.window[block], nodes, records.NODE)
