"""The smoother's graph: every detection's plausible ways out, as a row of sparse weights.

A detection is clutter by claiming itself, so the rows need nothing beyond the positive 1-1 rule. Options are
generated against the prices of the last pass: one that its rivals would surely outbid is left out.
"""

from libc.math cimport INFINITY, powf, sqrt, sqrtf
from libcpp.algorithm cimport binary_search, nth_element, sort
from libcpp.vector cimport vector

from rfscell._ext.arrays cimport to_array
from rfscell._ext.kdtree cimport Neighbours, Tree, build_trees, find_nearest
from rfscell._ext.scoring cimport (
    Laws, Look, Site, direction_odds, family_likeness, likeness, shell_density, student, volume,
)

import numpy as np

from rfscell._ext import records

# The bounds on a row's work.
cdef size_t MOST_OPTIONS = 40
cdef size_t MOST_DAUGHTERS = 30
cdef int NEXT_CANDIDATES = 8
cdef int LATER_CANDIDATES = 6
# A daughter lies within this many scatters of her shell, unless she is free with at least this probability.
cdef float SCATTERS = 3
cdef float UNWANTED = 0.01
# How much features may yet add to an option, when it is screened by its positions alone.
cdef double FEATURE_GAIN = 20
cdef double LARGEST_WORTH = 1e30
cdef double SMALLEST_WEIGHT = 1e-60  # of a pinned link


cdef struct Price:  # of a detection
    int claimant  # the row that wants it most
    float for_claimant
    float for_others
    float best_link  # the weight of its best link from the frame before


cdef struct Candidate:
    int index
    int gap
    float offset[3]  # from where it was expected
    float supply     # its welcome at its price
    float swap       # its welcome over its best link, which is its price in a swap; 0 beyond the next frame
    float unseen     # the probability of the misses before it
    float appeal     # as a daughter


cdef struct Way:
    double weight
    float worth  # a guess at its probability, before normalising
    int first
    int second
    int delay    # frames until the daughters exist
    float square  # of the standardised step
    float aside   # the share of the weight in which the cell hid in a neighbour, or the mother was missed


cdef bint _worthier(const Way& a, const Way& b) noexcept nogil:
    return a.worth > b.worth


cdef bint _more_appealing(const Candidate& a, const Candidate& b) noexcept nogil:
    return a.appeal > b.appeal


cdef class _Builder:
    cdef Laws laws
    cdef const Site[::1] sites
    cdef const Look[:, ::1] looks
    cdef const Price[::1] prices
    cdef const long long[::1] starts, forbidden
    cdef const int[::1] pinned_source
    cdef const int[:, ::1] pinned
    cdef const double[::1] missed, gap_variance, carry, merged
    cdef const double[:, ::1] points
    cdef double largest_step, least
    cdef int reach  # in frames; only a pinned link may be longer
    cdef bint pairs
    cdef vector[Tree] trees
    # The row being built.
    cdef int row, frame
    cdef bint has_pins
    cdef double total, best_supply, best_swap
    cdef vector[double] run  # by gap: the probability of being missed in all frames between
    cdef vector[Candidate] candidates
    cdef vector[Way] ways, out

    cdef inline const Look* _looks(self, int detection) noexcept nogil:
        return &self.looks[detection, 0] if self.laws.features else NULL

    cdef inline float _supply(self, int detection) noexcept nogil:
        """The probability that the other rows leave a detection to this one."""
        cdef const Price* price = &self.prices[detection]
        return price.for_claimant if price.claimant == self.row else price.for_others

    cdef inline double _hidden(self, const Candidate* c, int since) noexcept nogil:
        """The probability of hiding in a neighbour from `since` frames on until the candidate."""
        return self.sites[self.row].hides * self.sites[c.index].emerges * self.merged[c.gap - since]

    cdef inline double _unseen(self, const Candidate* c, int since) noexcept nogil:
        """The probability of no detection from `since` frames on until the candidate."""
        return (1 - self.sites[self.row].hides) * self.run[c.gap] / self.run[since] + self._hidden(c, since)

    cdef inline bint _is_pinned(self, int target) noexcept nogil:
        return self.pinned_source[target] == self.row

    cdef bint _is_allowed(self, int target, int gap) noexcept nogil:
        cdef double square = 0
        cdef int axis
        if self.pinned_source[target] >= 0:
            return self._is_pinned(target)
        if self.largest_step < INFINITY:
            for axis in range(self.laws.dimension):
                square += (self.points[target, axis] - self.points[self.row, axis]) ** 2
            if sqrt(square) > gap * self.largest_step:
                return False
        cdef long long link = (<long long> self.row) << 32 | target
        cdef Py_ssize_t count = self.forbidden.shape[0]
        return count == 0 or not binary_search(&self.forbidden[0], &self.forbidden[0] + count, link)

    cdef void _consider(self, int target, int gap) noexcept nogil:
        """Offer the link to a later detection, and note it as a possible daughter."""
        cdef const Site* here = &self.sites[self.row]
        cdef const Site* there = &self.sites[target]
        cdef Candidate c
        cdef float square = 0, miss, variance = here.spread * there.arrival_spread * self.gap_variance[gap]
        cdef int axis
        for axis in range(3):
            c.offset[axis] = there.at[axis] - here.at[axis] - (
                here.flow[axis] + 0.5 * (gap - 1) * (here.flow[axis] + there.inflow[axis])
            )
            miss = c.offset[axis] - self.carry[gap] * (
                here.ahead[axis] * there.trusts_ahead + there.behind[axis] * here.trusts_behind
            )
            square += miss * miss / variance
            c.offset[axis] -= here.ahead[axis]
        c.index, c.gap, c.supply = target, gap, there.welcome * self._supply(target)
        c.swap = there.welcome / self.prices[target].best_link if gap == 1 else 0
        cdef double unseen = self._unseen(&c, 1)
        cdef double fit = here.survives * unseen * student(&self.laws.step, square) / (
            volume(self.laws.dimension, variance)
        )
        if self._is_pinned(target) or FEATURE_GAIN * fit * max(c.supply / self.total, c.swap) > self.least:
            fit *= likeness(&self.laws, self._looks(self.row), self._looks(target), gap - 1, square)
            self.total += fit * c.supply
            self._offer(
                Way(fit * there.welcome, fit * c.supply, target, -1, 0, square, self._hidden(&c, 1) / unseen),
                fit * c.swap,
            )
        c.unseen = unseen
        self._note_daughter(c)

    cdef inline void _note_daughter(self, Candidate c) noexcept nogil:
        cdef float square = c.offset[0] ** 2 + c.offset[1] ** 2 + c.offset[2] ** 2
        cdef bint pinned = self._is_pinned(c.index)
        if pinned or square < self._daughter_reach(c.gap) ** 2 or self._supply(c.index) > UNWANTED:
            c.appeal = INFINITY if pinned else c.supply * c.unseen / (1 + square)
            self.candidates.push_back(c)
            self.best_supply, self.best_swap = max(self.best_supply, c.supply), max(self.best_swap, c.swap)

    cdef inline float _midpoint_variance(self, int delay) noexcept nogil:
        return self.laws.midpoint_variance + self.gap_variance[delay - 1]

    cdef inline float _daughter_reach(self, int gap) noexcept nogil:
        cdef const Site* here = &self.sites[self.row]
        cdef float scatter = sqrtf(here.spread * self._midpoint_variance(gap))
        return here.radius * self.laws.shell_reach + SCATTERS * scatter

    cdef inline void _offer(self, Way way, double swap_odds) noexcept nogil:
        way.worth = min(max(way.worth, swap_odds * self.total), LARGEST_WORTH)
        way.weight = max(way.weight, SMALLEST_WEIGHT)
        if self._obeys_pins(way.first, way.second) if self.has_pins else way.worth > self.least * self.total:
            self.ways.push_back(way)

    cdef inline bint _obeys_pins(self, int first, int second) noexcept nogil:
        cdef int one = self.pinned[self.row, 0], other = self.pinned[self.row, 1]
        return one in (first, second) and (other < 0 or other in (first, second))

    cdef double _radius(self, int gap) noexcept nogil:
        """How far from its expected place an unclaimed detection could still matter; 0 if nowhere."""
        cdef const Site* here = &self.sites[self.row]
        cdef double variance = self.gap_variance[gap] * here.spread
        cdef double unseen = self.run[gap] + here.hides * self.merged[gap - 1]
        cdef double best = unseen * here.welcome * self.laws.step.peak / variance
        cdef double margin = best / (self.least * self.total)
        if margin < 1:
            return 0
        variance *= self.laws.step.tail * (powf(4 * margin, -1 / self.laws.step.exponent) - 1)
        return max(sqrt(variance), self._daughter_reach(gap))

    cdef void _search(self, int gap, double radius) noexcept nogil:
        cdef const Site* here = &self.sites[self.row]
        cdef int first = self.starts[self.frame + gap], axis, i, target
        cdef double centre[3]
        cdef Neighbours found
        for axis in range(3):
            centre[axis] = here.at[axis] + gap * here.flow[axis] + self.carry[gap] * here.ahead[axis]
        find_nearest(
            &self.trees[self.frame + gap], centre, radius, NEXT_CANDIDATES if gap == 1 else LATER_CANDIDATES,
            &found,
        )
        for i in range(found.count):
            target = first + found.index[i]
            if not self._is_pinned(target) and self._is_allowed(target, gap):
                self._consider(target, gap)

    cdef void _weigh_pair(self, const Candidate* a, const Candidate* b, double ceiling) noexcept nogil:
        """Offer a division, unless a cheap bound on its weight rules it out."""
        cdef double bar = -1
        if not self.has_pins:
            bar = self.least / max(a.supply * b.supply / self.total, a.swap * b.swap)
        ceiling *= min(a.unseen, b.unseen)
        if ceiling < bar:
            return
        cdef const Site* here = &self.sites[self.row]
        cdef float middle = 0
        cdef int axis
        for axis in range(3):
            middle += (0.5 * (a.offset[axis] + b.offset[axis])) ** 2
        cdef float widest = here.spread * self._midpoint_variance(max(a.gap, b.gap))
        if ceiling >= bar * (1 + middle / (widest * self.laws.midpoint.tail)) ** 2:
            self._offer_pair(a, b, middle, bar)

    cdef void _offer_pair(
        self, const Candidate* a, const Candidate* b, float middle, double bar
    ) noexcept nogil:
        """Sum a division's weight over the frames in which it may have happened."""
        cdef const Site* here = &self.sites[self.row]
        cdef const Site* elder = &self.sites[a.index]
        cdef const Site* younger = &self.sites[b.index]
        cdef const Laws* laws = &self.laws
        cdef float length = 0, shell_unit = 0, variance, extra
        cdef float half[3]
        cdef double term, fit = 0, best = 0, prompt = 0
        cdef int axis, delay, likeliest = 1, d = laws.dimension
        for axis in range(d):
            half[axis] = 0.5 * (a.offset[axis] - b.offset[axis])
            length += (half[axis] * laws.shell_axes[axis] / here.radius) ** 2
            shell_unit += (laws.shell_axes[axis] / here.radius) ** 2 / d
        length = sqrtf(length)
        cdef double shell_bound = 2.5 * FEATURE_GAIN * shell_density(laws, 1, laws.shell_variance)
        for delay in range(1, min(a.gap, b.gap) + 1):
            extra = 0.25 * here.spread * (self.gap_variance[a.gap - delay] + self.gap_variance[b.gap - delay])
            variance = here.spread * self._midpoint_variance(delay) + extra
            term = here.divides if delay == 1 else here.survives * here.divides_later * self.run[delay]
            term *= self._unseen(a, delay) * self._unseen(b, delay) * elder.as_daughter * younger.as_daughter
            term *= student(&laws.midpoint, middle / variance) / volume(d, variance * here.radius ** 2)
            if term * shell_bound > bar:
                term *= shell_density(laws, length, laws.shell_variance + extra * shell_unit)
                fit += term
                prompt = term if delay == 1 else prompt
                if term > best:
                    best, likeliest = term, delay
        if FEATURE_GAIN * fit <= bar:
            return
        cdef float late = 1 - prompt / fit if fit > 0 else 0
        fit *= direction_odds(here, half, d) * family_likeness(
            laws, self._looks(self.row), self._looks(a.index), self._looks(b.index), a.gap - 1, b.gap - 1,
            length, min(2 * (elder.fleeting + younger.fleeting), 1),
        )
        term = fit * a.supply * b.supply
        self.total += term
        self._offer(
            Way(fit * elder.welcome * younger.welcome, term, a.index, b.index, likeliest, 0, late),
            fit * a.swap * b.swap,
        )

    cdef inline bint _is_hopeless(self, const Candidate* c, double ceiling) noexcept nogil:
        """Whether a candidate is too dear to be a daughter, even beside the cheapest sister."""
        return not self.has_pins and ceiling * c.unseen * max(
            c.supply * self.best_supply / self.total, c.swap * self.best_swap
        ) < self.least

    cdef void _weigh_pairs(self) noexcept nogil:
        cdef const Site* here = &self.sites[self.row]
        cdef Laws* laws = &self.laws
        cdef size_t a, b
        cdef double ceiling = max(here.divides, here.divides_later) * (
            (FEATURE_GAIN if laws.features else 1)
            * laws.midpoint.peak * shell_density(laws, 1, laws.shell_variance)
            / volume(laws.dimension, here.spread * laws.midpoint_variance * here.radius ** 2)
        )
        sort(self.candidates.begin(), self.candidates.end(), _more_appealing)
        self.candidates.resize(min(self.candidates.size(), MOST_DAUGHTERS))
        for a in range(self.candidates.size()):
            if self._is_hopeless(&self.candidates[a], ceiling):
                continue
            for b in range(a):
                self._weigh_pair(&self.candidates[b], &self.candidates[a], ceiling)

    cdef void _gather_ways(self) noexcept nogil:
        cdef const Site* here = &self.sites[self.row]
        cdef int longest = min(self.gap_variance.shape[0], <Py_ssize_t> self.trees.size() - self.frame) - 1
        cdef int gap, pin, target
        cdef double radius
        self.run.resize(longest + 2)
        self.run[1] = 1
        for gap in range(1, longest + 1):
            self.run[gap + 1] = max(self.run[gap] * self.missed[self.frame + gap], 1e-200)
            for pin in range(2):
                target = self.pinned[self.row, pin]
                if self.starts[self.frame + gap] <= target < self.starts[self.frame + gap + 1]:
                    self._consider(target, gap)
        for gap in range(1, min(longest, self.reach) + 1):
            radius = INFINITY if gap == 1 else self._radius(gap)
            if radius == 0:
                break
            self._search(gap, radius)
        if self.pairs and (here.divides > 0 or self.pinned[self.row, 1] >= 0):
            self._weigh_pairs()

    cdef void _add_row(self) noexcept nogil:
        cdef const Site* here = &self.sites[self.row]
        cdef size_t i
        self.has_pins = self.pinned[self.row, 0] >= 0
        self.total = here.ends + here.clutter * self._supply(self.row)
        self.best_supply = self.best_swap = 0
        self.candidates.clear()
        self.ways.clear()
        self._gather_ways()
        if self.ways.size() > MOST_OPTIONS:
            nth_element(self.ways.begin(), self.ways.begin() + MOST_OPTIONS, self.ways.end(), _worthier)
            self.ways.resize(MOST_OPTIONS)
        self.out.push_back(Way(SMALLEST_WEIGHT ** 2 if self.has_pins else here.ends, 0, -1, -1, 0, 0, 0))
        if not self.has_pins and self.pinned_source[self.row] < 0:
            self.out.push_back(Way(here.clutter, 0, self.row, -1, 0, 0, 0))
        for i in range(self.ways.size()):
            if self.has_pins or self.ways[i].worth > self.least * self.total:
                self.out.push_back(self.ways[i])


def build_graph(dict laws, sites, looks, prices, starts, dict tables, dict rules, double least, bint pairs):
    """Where each row starts, and the options as `records.WAY`. The first of each row claims nothing."""
    cdef _Builder b = _Builder()
    b.laws, b.sites, b.looks, b.prices, b.starts = laws, sites, looks, prices, starts
    b.least, b.pairs = least, pairs
    b.missed, b.merged = tables["missed"], tables["merged"]
    b.gap_variance, b.carry = tables["gap_variance"], tables["carry"]
    b.points, b.largest_step, b.forbidden = rules["points"], rules["largest_step"], rules["forbidden"]
    b.pinned, b.pinned_source, b.reach = rules["pinned"], rules["pinned_source"], rules["reach"]
    cdef const double[:, ::1] places = np.ascontiguousarray(sites["at"][:, :b.laws.dimension])
    start = np.zeros(len(sites) + 1, np.intc)
    cdef int[::1] row_start = start
    cdef int frame, row
    with nogil:
        build_trees(&b.trees, &places[0, 0], b.laws.dimension, &b.starts[0], b.starts.shape[0] - 1)
        for frame in range(b.starts.shape[0] - 1):
            for row in range(b.starts[frame], b.starts[frame + 1]):
                b.frame, b.row = frame, row
                b._add_row()
                row_start[row + 1] = b.out.size()
    return start, to_array(b.out.data(), b.out.size(), records.WAY)
