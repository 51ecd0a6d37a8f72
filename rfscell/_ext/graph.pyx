"""The smoother's graph: every detection's plausible ways out, as a row of sparse weights.

A detection is clutter by claiming itself, so the rows need nothing beyond the positive 1-1 rule. Options are
generated against the prices of the last pass: one that its rivals would surely outbid is left out.
"""

from libc.math cimport INFINITY, expf, isnan, logf, powf, sqrt, sqrtf
from libc.string cimport memcpy
from libcpp.algorithm cimport binary_search, nth_element, sort
from libcpp.vector cimport vector

from rfscell._ext.arrays cimport to_array
from rfscell._ext.kdtree cimport Neighbours, Tree, build_tree, find_nearest
from rfscell._ext.scoring cimport (
    Feature, Laws, Look, Site, change_density, direction_odds, shell_density, student, volume,
)

import numpy as np

from rfscell._ext import records

cdef size_t MOST_OPTIONS = 40
cdef size_t MOST_DAUGHTERS = 30
cdef int NEXT_CANDIDATES = 8
cdef int LATER_CANDIDATES = 6
cdef float UNWANTED = 0.01
cdef float SCATTERS = 3
cdef double LARGEST_WORTH = 1e30
cdef double SMALLEST_WEIGHT = 1e-60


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
    cdef double total, best_supply, best_swap
    cdef vector[double] run  # by gap: the probability of being missed in all frames between
    cdef vector[Candidate] candidates
    cdef vector[Way] ways, out

    cdef inline float _looks_like(self, int target, int gap, float square) noexcept nogil:
        """The likelihood ratio of a target's features, given the row's."""
        cdef float ratio = 1, change, variance
        cdef Feature* feature
        cdef int f
        for f in range(self.laws.features):
            feature = &self.laws.feature[f]
            change = self.looks[target, f].value - self.looks[self.row, f].expected - (gap - 1) * feature.growth
            if not isnan(change):
                variance = self.looks[self.row, f].variance * (1 + 0.5 * (gap - 1)) * (1 + feature.coupling * square)
                ratio *= feature.outliers + (1 - feature.outliers) * self.looks[target, f].rarity * (
                    change_density(&self.laws, change, variance)
                )
        return ratio

    cdef inline float _look_like_daughters(self, const Candidate* a, const Candidate* b, float length) noexcept nogil:
        """Daughters' sizes add up to their mother's, and are alike."""
        cdef float ratio = 1, jump = 1, one, other, change, extra
        cdef Feature* feature
        cdef int f
        for f in range(self.laws.features):
            feature = &self.laws.feature[f]
            one = self.looks[a.index, f].value - (a.gap - 1) * feature.growth
            other = self.looks[b.index, f].value - (b.gap - 1) * feature.growth
            if feature.splits and not isnan(one + other + self.looks[self.row, f].value):
                change = one + logf(1 + expf(other - one)) - feature.sum_shift - (
                    feature.sum_memory * self.looks[self.row, f].value + feature.sum_stretch * (min(length, 2) - 1)
                )
                extra = 0.5 * (a.gap + b.gap - 2) * feature.variance
                ratio *= feature.split_outliers + (1 - feature.split_outliers) * (
                    change_density(&self.laws, change, feature.sum_variance + 0.5 * extra)
                    * change_density(&self.laws, one - other, feature.asymmetry_variance + extra)
                    * self.looks[a.index, f].rarity * self.looks[b.index, f].rarity
                )
                jump *= feature.outliers
        # A cell's fragments add up just as well, and then fit no better than a link across a jump in size.
        cdef float fragment = min(2 * (self.sites[a.index].fleeting + self.sites[b.index].fleeting), 1)
        return ratio * powf(min(jump / ratio, 1), fragment) if fragment > 0 else ratio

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
        return self.forbidden.shape[0] == 0 or not binary_search(
            &self.forbidden[0], &self.forbidden[0] + self.forbidden.shape[0], (<long long> self.row) << 32 | target
        )

    cdef void _consider(self, int target, int gap) noexcept nogil:
        """Note a later detection as a possible daughter, and offer the link to it."""
        cdef const Site* here = &self.sites[self.row]
        cdef const Site* there = &self.sites[target]
        cdef const Price* price = &self.prices[target]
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
        c.index, c.gap = target, gap
        c.supply = there.welcome * (price.for_claimant if price.claimant == self.row else price.for_others)
        c.swap = there.welcome / price.best_link if gap == 1 else 0
        cdef double unseen = self._unseen(&c, 1)
        cdef double fit = here.survives * unseen * student(&self.laws.step, square) / (
            volume(self.laws.dimension, variance)
        )
        if self._is_pinned(target) or fit * max(c.supply / self.total, c.swap) > 0.05 * self.least:
            fit *= self._looks_like(target, gap, square)
            self.total += fit * c.supply
            self._offer(
                Way(fit * there.welcome, fit * c.supply, target, -1, 0, square, self._hidden(&c, 1) / unseen),
                fit * c.swap,
            )
        c.unseen = unseen
        square = c.offset[0] ** 2 + c.offset[1] ** 2 + c.offset[2] ** 2
        c.appeal = INFINITY if self._is_pinned(target) else c.supply * unseen / (1 + square)
        # Only a detection that nobody else wants can be an unusually distant daughter.
        if square < self._daughter_reach(gap) ** 2 or c.supply > UNWANTED * there.welcome or self._is_pinned(target):
            self.candidates.push_back(c)
            self.best_supply, self.best_swap = max(self.best_supply, c.supply), max(self.best_swap, c.swap)

    cdef inline float _daughter_reach(self, int gap) noexcept nogil:
        cdef const Site* here = &self.sites[self.row]
        return here.radius * self.laws.shell_reach + SCATTERS * sqrtf(
            here.spread * (self.laws.midpoint_variance + self.gap_variance[gap - 1])
        )

    cdef inline void _offer(self, Way way, double swap_odds) noexcept nogil:
        way.worth = min(max(way.worth, swap_odds * self.total), LARGEST_WORTH)
        if self.pinned[self.row, 0] >= 0:
            if not self._obeys_pins(way.first, way.second):
                return
            way.weight = max(way.weight, SMALLEST_WEIGHT)
        if way.worth > self.least * self.total or self.pinned[self.row, 0] >= 0:
            self.ways.push_back(way)

    cdef inline bint _obeys_pins(self, int first, int second) noexcept nogil:
        cdef int one = self.pinned[self.row, 0], other = self.pinned[self.row, 1]
        return one in (first, second) and (other < 0 or other in (first, second))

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
        """Offer a division, summed over the frames in which it may have happened."""
        cdef const Site* here = &self.sites[self.row]
        cdef Laws* laws = &self.laws
        cdef float middle = 0, length = 0, step = here.spread, variance, extra, shell_unit = 0
        cdef float half[3]
        cdef double term, fit = 0, best = 0, prompt = 0, odds = max(a.supply * b.supply / self.total, a.swap * b.swap)
        cdef int axis, delay, likeliest = 1, widest = max(a.gap, b.gap)
        cdef bint pinned = self.pinned[self.row, 0] >= 0
        ceiling *= min(a.unseen, b.unseen) * odds
        if ceiling < self.least and not pinned:
            return
        for axis in range(laws.dimension):
            middle += (0.5 * (a.offset[axis] + b.offset[axis])) ** 2
            half[axis] = 0.5 * (a.offset[axis] - b.offset[axis])
            length += (half[axis] * laws.shell_axes[axis] / here.radius) ** 2
            shell_unit += (laws.shell_axes[axis] / here.radius) ** 2 / laws.dimension
        variance = step * (laws.midpoint_variance + self.gap_variance[widest - 1])
        if ceiling < self.least * (1 + middle / (variance * laws.midpoint.tail)) ** 2 and not pinned:
            return
        cdef double bar = -1 if pinned else self.least / odds
        cdef double prior = self.sites[a.index].as_daughter * self.sites[b.index].as_daughter
        for delay in range(1, min(a.gap, b.gap) + 1):
            extra = 0.25 * step * (self.gap_variance[a.gap - delay] + self.gap_variance[b.gap - delay])
            variance = step * (laws.midpoint_variance + self.gap_variance[delay - 1]) + extra
            term = here.divides if delay == 1 else here.survives * here.divides_later * self.run[delay]
            term *= self._unseen(a, delay) * self._unseen(b, delay) * prior
            term *= student(&laws.midpoint, middle / variance) / volume(laws.dimension, variance * here.radius ** 2)
            if term * laws.shell_peak * laws.shell.peak > 0.02 * bar * sqrtf(laws.shell_variance):
                term *= shell_density(laws, sqrtf(length), laws.shell_variance + extra * shell_unit)
                fit += term
                prompt = term if delay == 1 else prompt
                if term > best:
                    best, likeliest = term, delay
        if fit > 0.05 * bar:
            term = 1 - prompt / fit if fit > 0 else 0
            fit *= self._look_like_daughters(a, b, sqrtf(length)) * direction_odds(here, half, laws.dimension)
            self.total += fit * a.supply * b.supply
            self._offer(
                Way(
                    fit * self.sites[a.index].welcome * self.sites[b.index].welcome, fit * a.supply * b.supply,
                    a.index, b.index, likeliest, 0, term,
                ),
                fit * a.swap * b.swap,
            )

    cdef inline bint _is_hopeless(self, const Candidate* c, double ceiling) noexcept nogil:
        """Whether a candidate is too dear to be a daughter, even beside the cheapest sister."""
        return self.pinned[self.row, 0] < 0 and ceiling * c.unseen * max(
            c.supply * self.best_supply / self.total, c.swap * self.best_swap
        ) < self.least

    cdef void _weigh_pairs(self) noexcept nogil:
        cdef const Site* here = &self.sites[self.row]
        cdef Laws* laws = &self.laws
        cdef size_t a, b
        # The best fit of positions, with room for that of the features.
        cdef double ceiling = (20 if laws.features else 1) * max(here.divides, here.divides_later) * (
            laws.midpoint.peak * shell_density(laws, 1, laws.shell_variance)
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
        cdef double promise, variance, radius
        self.run.resize(longest + 2)
        self.run[1] = 1
        for gap in range(1, longest + 1):
            self.run[gap + 1] = max(self.run[gap] * self.missed[self.frame + gap], 1e-200)
            for pin in range(2):
                target = self.pinned[self.row, pin]
                if self.starts[self.frame + gap] <= target < self.starts[self.frame + gap + 1]:
                    self._consider(target, gap)
        for gap in range(1, min(longest, self.reach) + 1):
            # By how much an unclaimed detection in the very best place would clear the bar.
            variance = self.gap_variance[gap] * here.spread
            promise = (self.run[gap] + here.hides * self.merged[gap - 1]) * here.welcome * self.laws.step.peak / (
                self.least * self.total * variance
            )
            if gap > 1 and promise < 1:
                break
            radius = sqrt(variance * self.laws.step.tail * (powf(4 * promise, -1 / self.laws.step.exponent) - 1))
            self._search(gap, max(radius, self._daughter_reach(gap)) if gap > 1 else INFINITY)
        if self.pairs and (here.divides > 0 or self.pinned[self.row, 1] >= 0):
            self._weigh_pairs()

    cdef void _add_row(self) noexcept nogil:
        cdef const Site* here = &self.sites[self.row]
        cdef const Price* own = &self.prices[self.row]
        cdef bint free = self.pinned[self.row, 0] < 0
        cdef size_t i
        self.total = here.ends + here.clutter * (own.for_claimant if own.claimant == self.row else own.for_others)
        self.best_supply = self.best_swap = 0
        self.candidates.clear()
        self.ways.clear()
        self._gather_ways()
        if self.ways.size() > MOST_OPTIONS:
            nth_element(self.ways.begin(), self.ways.begin() + MOST_OPTIONS, self.ways.end(), _worthier)
            self.ways.resize(MOST_OPTIONS)
        self.out.push_back(Way(here.ends if free else SMALLEST_WEIGHT ** 2, 0, -1, -1, 0, 0, 0))
        if free and self.pinned_source[self.row] < 0:
            self.out.push_back(Way(here.clutter, 0, self.row, -1, 0, 0, 0))
        for i in range(self.ways.size()):
            if self.ways[i].worth > self.least * self.total or not free:
                self.out.push_back(self.ways[i])


cdef void _plant(vector[Tree]* trees, const double[:, ::1] points, const long long[::1] starts) noexcept nogil:
    cdef double unit[3]
    cdef int frame
    unit[0] = unit[1] = unit[2] = 1
    trees.resize(starts.shape[0] - 1)
    for frame in range(starts.shape[0] - 1):
        if starts[frame] < starts[frame + 1]:
            build_tree(
                &trees[0][frame], &points[starts[frame], 0], starts[frame + 1] - starts[frame], points.shape[1], unit
            )
        trees[0][frame].dimension = points.shape[1]
        memcpy(trees[0][frame].unit, unit, sizeof(unit))


def build_graph(dict laws, sites, looks, prices, starts, dict tables, dict rules, double least, bint pairs):
    """Where each row starts, and the options as `records.WAY`. The first of each row claims nothing."""
    cdef _Builder b = _Builder()
    b.laws, b.sites, b.looks, b.prices, b.starts, b.least, b.pairs = laws, sites, looks, prices, starts, least, pairs
    b.missed, b.merged = tables["missed"], tables["merged"]
    b.gap_variance, b.carry = tables["gap_variance"], tables["carry"]
    b.points, b.largest_step, b.forbidden = rules["points"], rules["largest_step"], rules["forbidden"]
    b.pinned, b.pinned_source, b.reach = rules["pinned"], rules["pinned_source"], rules["reach"]
    cdef const double[:, ::1] places = np.ascontiguousarray(sites["at"][:, :b.laws.dimension])
    start = np.zeros(len(sites) + 1, np.intc)
    cdef int[::1] row_start = start
    cdef int frame, row
    with nogil:
        _plant(&b.trees, places, b.starts)
        for frame in range(b.starts.shape[0] - 1):
            for row in range(b.starts[frame], b.starts[frame + 1]):
                b.frame, b.row = frame, row
                b._add_row()
                row_start[row + 1] = b.out.size()
    return start, to_array(b.out.data(), b.out.size(), records.WAY)


def frame_neighbours(const double[:, ::1] points, const long long[::1] starts, int count):
    """Each point's nearest others in its frame, and their distances. Missing ones are itself, at infinity."""
    nearest = np.repeat(np.arange(points.shape[0], dtype=np.intc), count).reshape(-1, count)
    distances = np.full(nearest.shape, np.inf)
    cdef int[:, ::1] index = nearest
    cdef double[:, ::1] distance = distances
    cdef vector[Tree] trees
    cdef Neighbours found
    cdef int frame, row, i, kept
    with nogil:
        _plant(&trees, points, starts)
        for frame in range(starts.shape[0] - 1):
            for row in range(starts[frame], starts[frame + 1]):
                find_nearest(&trees[frame], &points[row, 0], INFINITY, count + 1, &found)
                kept = 0
                for i in range(found.count):
                    if starts[frame] + found.index[i] != row and kept < count:
                        index[row, kept], distance[row, kept] = starts[frame] + found.index[i], sqrt(found.square[i])
                        kept += 1
    return nearest, distances
