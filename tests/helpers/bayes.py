"""The recursion of Nguyen et al. 2021 by brute force, as the filters' oracle.

It reads a model's numbers and shares no code with the package. A hypothesis is a weight, the independent
blocks of its cells, and its events. A label is (frame, index), or (mother, frame, index) for a daughter.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from itertools import product
from math import perm

import numpy as np
from scipy.linalg import block_diag
from scipy.stats import binom

MISSED = -1
MOST_GENERATORS = 40


@dataclass(eq=False)
class Block:
    """Cells with one joint kinematic density: a list of (weight, mean, covariance)."""

    labels: tuple
    gaussians: list
    modes: tuple  # each cell's probabilities of being normal and mitotic
    betas: tuple

    def marginal(self, member):
        width = len(self.gaussians[0][1]) // len(self.labels)
        own = slice(member * width, (member + 1) * width)
        gaussians = [(weight, mean[own], covariance[own, own]) for weight, mean, covariance in self.gaussians]
        return Block((self.labels[member],), gaussians, (self.modes[member],), (self.betas[member],))

    def marginals(self):
        return [self.marginal(member) for member in range(len(self.labels))]


def mixture_moments(gaussians):
    weights, means, covariances = map(np.array, zip(*gaussians, strict=True))
    mean = weights @ means
    spread = (means - mean)[:, :, None] * (means - mean)[:, None]
    return mean, np.tensordot(weights, covariances + spread, 1)


def mode_pair(mitotic):
    return np.array([1 - mitotic, mitotic])


class Bayes:
    def __init__(self, model, method):
        self.model, self.method, self.d = model, method, len(model.field.upper)
        self.hypotheses, self.frame = [(1.0, (), frozenset())], 0
        self.generators = np.eye(MOST_GENERATORS)[0]
        self.volume = np.prod(np.subtract(model.field.upper, model.field.lower))
        self.beta = model.detection.prior_strength * mode_pair(1 - model.detection.probability)

    def update(self, points, looks):
        self.points, self.looks = points, looks
        clutter = self.clutter_weights()
        children = list(self.children(self.births(), self.method))
        weights = np.array([weight * clutter[false].sum() for weight, _, _, false in children])
        weights /= weights.sum()
        false_counts = np.bincount([child[3] for child in children], weights, len(clutter))
        self.false_mean = false_counts @ np.arange(len(clutter))
        # One distribution of generators for the field, whatever the hypothesis.
        self.generators = false_counts @ (clutter / clutter.sum(axis=1, keepdims=True))
        self.hypotheses = [(w, *child[1:3]) for w, child in zip(weights, children, strict=True)]
        self.frame += 1

    def clutter_weights(self):
        """The weight of each number of false detections (rows) with each number of generators."""
        clutter, false = self.model.clutter, np.arange(len(self.points) + 1)[:, None]
        if clutter.known:
            return (clutter.rate / self.volume) ** false
        counts = np.arange(MOST_GENERATORS)
        survivors = self.generators @ binom.pmf(counts, counts[:, None], clutter.survival)
        prior = np.convolve(survivors, binom.pmf(counts, clutter.candidates, clutter.birth))[counts]
        orders, seen = np.vectorize(perm)(counts, false), clutter.detection
        return prior * orders * (seen / self.volume) ** false * (1 - seen) ** (counts - false)

    def children(self, births, method):
        """Every positive 1-1 choice of one outcome for each block and each birth label."""
        outcomes = cache(lambda block: list(self.outcomes(block, method)))
        for weight, blocks, events in self.hypotheses:
            partial = [(weight, (), events, frozenset())]
            for row in [*map(outcomes, blocks), *births]:
                partial = [
                    (w * factor, kept + new, past | happened, used | claims)
                    for w, kept, past, used in partial
                    for factor, new, happened, claims in row
                    if factor > 0 and not used & claims
                ]
            for w, kept, past, used in partial:
                yield w, kept, past, len(self.points) - len(used)

    def outcomes(self, block, method):
        for counts in product(range(3), repeat=len(block.labels)):
            prior, predicted = self.predict(block, counts)
            if prior == 0:
                continue
            for theta in product(range(MISSED, len(self.points)), repeat=sum(counts)):
                claims = [j for j in theta if j != MISSED]
                if len(set(claims)) < len(claims):
                    continue
                if not theta:
                    parts = []
                elif method == "pa":
                    parts = [
                        self.observe(cell, [j]) for cell, j in zip(predicted.marginals(), theta, strict=True)
                    ]
                else:
                    parts = [self.observe(predicted, theta)]
                blocks = [part for _, part in parts]
                if method == "ua":
                    blocks = [cell for part in blocks for cell in part.marginals()]
                events = {
                    (label, self.frame, j)
                    for label, j in zip(predicted.labels, theta, strict=True)
                    if j != MISSED or label not in block.labels
                }
                yield prior * np.prod([fit for fit, _ in parts]), tuple(blocks), events, set(claims)

    def predict(self, block, counts):
        """The probability that the block's cells leave these numbers of cells, and those cells' density."""
        fate, forgetting = self.model.fate, self.model.detection.forgetting
        rho = np.array([fate.normal, fate.mitotic])
        switch = np.array([mode_pair(fate.becomes_mitotic), mode_pair(fate.stays_mitotic)])
        prior, cells = 1.0, []
        for label, mode, beta, count in zip(block.labels, block.modes, block.betas, counts, strict=True):
            prior *= mode @ rho[:, count]
            if prior == 0:
                return 0, None
            if count == 1:
                cells.append((label, mode * rho[:, 1] @ switch / (mode @ rho[:, 1]), beta * (1 - forgetting)))
            if count == 2:
                cells += [((label, self.frame, i), mode_pair(fate.born_mitotic), self.beta) for i in (1, 2)]
        gaussians = []
        for weight, mean, covariance in block.gaussians:
            for branches in product(*map(self.transitions, counts, np.split(mean, len(counts)))):
                shares, matrices, shifts, noises = zip(*branches, strict=True)
                matrix = block_diag(*matrices)
                moved = matrix @ mean + np.concatenate(shifts)
                gaussians.append(
                    (weight * np.prod(shares), moved, matrix @ covariance @ matrix.T + block_diag(*noises))
                )
        labels, modes, betas = zip(*cells, strict=True) if cells else ((), (), ())
        return prior, Block(labels, gaussians, modes, betas)

    def variances(self, position_sd, velocity_sd):
        return np.diag(np.r_[np.ones(self.d) * position_sd, np.ones(self.d) * velocity_sd] ** 2)

    def transitions(self, count, state):
        """The (weight, matrix, shift, noise) of each way from one cell to `count` cells."""
        motion, division, d = self.model.motion, self.model.division, self.d
        still, stay = np.zeros(2 * d), np.eye(2 * d)
        if count == 0:
            return [(1, np.zeros((0, 2 * d)), np.zeros(0), np.zeros((0, 0)))]
        if count == 1:
            push = np.vstack([np.eye(d) / 2, np.eye(d)]) * motion.acceleration_sd
            steady, directed = 1 - motion.jump_weight, motion.constant_velocity_weight
            branches = [
                (steady * directed, stay + np.eye(2 * d, k=d), still, push @ push.T),
                (steady * (1 - directed), stay, still, self.variances(motion.diffusion_sd, 0)),
                (motion.jump_weight, stay, still, self.variances(motion.jump_sd, 0)),
            ]
            return [branch for branch in branches if branch[0]]
        place, scatter = self.variances(1, 0), self.variances(division.position_sd, division.velocity_sd)
        steps = [np.r_[axis * division.distance, np.zeros(d)] for axis in self.axes(state[d:])]
        return [
            (1 / len(steps), np.vstack([place, place]), np.r_[s, -s], block_diag(scatter, scatter))
            for s in steps
        ]

    def axes(self, velocity):
        count = self.model.division.directions
        angles = np.radians(180 / count * np.arange(count))
        if self.model.division.across_bearing:
            ahead = np.r_[velocity, 0][:3] / np.linalg.norm(velocity) if velocity.any() else np.eye(3)[0]
            left = np.cross([0, 0, 1], ahead)
            left /= np.linalg.norm(left)
            return [(np.cos(a) * left + np.sin(a) * np.cross(ahead, left))[: self.d] for a in angles]
        if self.d == 2:
            return [np.array([np.cos(a), np.sin(a)]) for a in angles]
        golden, heights = 2 * np.pi / ((1 + 5**0.5) / 2) ** 2, np.arange(0.5, count) / count
        rings = np.sqrt(1 - heights**2) * np.exp(1j * golden * np.arange(count))
        return list(np.column_stack([rings.real, rings.imag, heights]))

    def observe(self, block, theta):
        """The likelihood of a block's detections and misses, relative to clutter's looks, and its update."""
        d, factor, modes, betas = self.d, 1.0, [], []
        for j, mode, beta in zip(theta, block.modes, block.betas, strict=True):
            side = int(j == MISSED)
            looks = np.ones(2) if j == MISSED else self.looks[j, :2] / self.looks[j, 2]
            factor *= beta[side] / beta.sum() * (mode @ looks)
            modes.append(mode * looks / (mode @ looks))
            betas.append(beta if self.model.detection.known else beta + np.eye(2)[side])
        seen = [member for member, j in enumerate(theta) if j != MISSED]
        matrix = np.eye(2 * d * len(theta))[[2 * d * member + axis for member in seen for axis in range(d)]]
        measured = self.points[[theta[member] for member in seen]].ravel()
        noise = np.diag(np.tile(np.ones(d) * self.model.measurement.sd, len(seen)) ** 2)
        weights, means, covariances = map(np.array, zip(*block.gaussians, strict=True))
        innovation, residual = matrix @ covariances @ matrix.T + noise, measured - means @ matrix.T
        inverse = np.linalg.inv(innovation)
        gain = covariances @ matrix.T @ inverse
        square = np.einsum("ni,nij,nj->n", residual, inverse, residual)
        weights = weights * np.exp(-square / 2) / np.sqrt(np.linalg.det(2 * np.pi * innovation))
        means, fit = means + np.einsum("nij,nj->ni", gain, residual), weights.sum()
        gaussians = zip(weights / (fit or 1), means, covariances - gain @ innovation @ gain.mT, strict=True)
        return factor * fit, Block(block.labels, list(gaussians), tuple(modes), tuple(betas))

    def births(self):
        """The outcomes of each birth label."""
        birth, rows = self.model.birth, []
        places = [site.position for site in birth.sites] or self.points
        intensity = None if birth.sites else self.birth_intensity()
        for index, place in enumerate(places):
            gaussian = (
                1,
                np.r_[place, np.zeros(self.d)],
                self.variances(birth.position_sd, birth.velocity_sd),
            )
            label, mode = (self.frame, index), mode_pair(self.model.fate.becomes_mitotic)
            prior = Block((label,), [gaussian], (mode,), (self.beta,))
            row = [(1 - birth.sites[index].probability if birth.sites else 1, (), set(), set())]
            for j in range(MISSED, len(self.points)) if birth.sites else [index]:
                fit, cell = self.observe(prior, [j])
                weight = birth.sites[index].probability if birth.sites else intensity[j] / self.birth_peak()
                row.append((weight * fit, (cell,), {(label, self.frame, j)}, {j} - {MISSED}))
            rows.append(row)
        return rows

    def birth_peak(self):
        variance = np.ones(self.d) * np.square(self.model.birth.position_sd) + np.square(
            self.model.measurement.sd
        )
        return 1 / np.sqrt(np.prod(2 * np.pi * variance))

    def birth_intensity(self):
        birth, field, count = self.model.birth, self.model.field, len(self.points)
        if self.frame == 0:
            odds = birth.first_frame_probability / (1 - birth.first_frame_probability)
            uniform = birth.initial_count / self.volume
            return np.full(count, uniform if birth.kind == "uniform" else odds * self.birth_peak())
        depth = np.hstack([self.points - field.lower, field.upper - self.points]).min(axis=1)
        edge = 1 + (birth.edge_gain - 1) * np.exp(-depth / birth.edge_width)
        if birth.kind == "uniform":
            return birth.rate * edge / self.volume
        free, clutter = np.zeros(count), self.clutter_weights()
        for weight, _, events, false in self.children([], "pa"):
            used = [j for _, frame, j in events if frame == self.frame]
            free += weight * clutter[false].sum() * ~np.isin(np.arange(count), used)
        return np.minimum(birth.probability, birth.rate * free / free.sum()) * edge * count / self.volume

    def summary(self):
        """Weights by (events, live labels), and each live cell's moments under that key.

        Hypotheses that differ only in how long a dead cell was missed add up.
        """

        @cache
        def described(block):
            return {
                cell.labels[0]: describe(cell.gaussians, cell.modes[0][1], cell.betas[0])
                for cell in block.marginals()
            }

        weights, cells = defaultdict(float), {}
        for weight, blocks, events in self.hypotheses:
            live = {label: numbers for block in blocks for label, numbers in described(block).items()}
            weights[events, frozenset(live)] += weight
            cells[events, frozenset(live)] = live
        return dict(weights), cells


def describe(gaussians, mitotic, beta):
    """A cell as one vector: mitotic probability, P_D, mean, covariance."""
    mean, covariance = mixture_moments(gaussians)
    return np.r_[mitotic, beta[0] / sum(beta), mean, covariance.ravel()]
