"""Drawing whole lineage forests from the posterior, and counting cells and divisions in them."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from rfscell._ext.tracing import Tracer
from rfscell.core.posterior import sum_by
from rfscell.core.types import Floats, Integers
from rfscell.smooth.beliefs import Beliefs
from rfscell.smooth.decoding import improved
from rfscell.smooth.events import CELLS, FALSE, Event
from rfscell.smooth.graph import Graph
from rfscell.smooth.identities import ObeyingTracer
from rfscell.smooth.laws import steps
from rfscell.smooth.rules import Verdicts
from rfscell.smooth.weights import Laws

SAMPLES = 100
_BURN_IN, _ADAPTING = 6, 2  # sweeps before the first sample, and after each draw of the rates
_MODELS = 20  # draws of the model's rates, each shared by some samples
_MISFIT = 1.0  # the spread of the log odds of each type of event, beyond what their number leaves open
_DIVISION_MISFIT = 1.5  # the scale of the same for divisions, whose misfit has heavy tails on real movies


class Samples(NamedTuple):
    """A row for each sample: every detection's predecessor, and each frame's cells and divisions.

    Attributes:
        of_ways: The share of the samples that take each way.
        rare: The probability of each way as a swap, where that is too rare for the samples to show.
    """

    predecessors: Integers
    cells: Integers
    divisions: Integers
    of_ways: Floats
    rare: Floats


def tracer(laws: Laws, graph: Graph, verdicts: Verdicts, seed: int) -> ObeyingTracer:
    """The kernel that follows cells through a graph's clumps."""
    scene, law = laws.scene, laws.steps
    axes, variance = np.zeros(scene.points.shape), 1e9
    if scene.movie.shapes is not None and laws.segmentation.merges:
        values, vectors = np.linalg.eigh(scene.movie.shapes.covariance)
        axes = vectors[..., -1] * np.sqrt(values[:, -1] - values[:, -2])[:, None]
    for feature in laws.features:
        if feature.is_size:  # of a ratio of two sizes, over several frames
            variance = 8 * np.exp(2 * feature.laws["link"].log_scale["constant"])
    points = (scene.points - law.shift[scene.slot]) / law.unit
    carry = float(law.carry[steps.SLOWEST + 3 : steps.NEWBORN].mean().clip(0))
    cells = CELLS[graph.kind].astype(np.int8)
    kernel = Tracer(
        graph.event,
        cells,
        graph.far_ends(),
        points,
        np.ascontiguousarray(axes / law.unit),
        np.exp(scene.log_size),
        carry,
        variance,
        seed,
    )
    return ObeyingTracer(kernel, verdicts)


def draw(beliefs: Beliefs, verdicts: Verdicts, seed: int) -> Samples:
    """Run the Markov chain from a heavy choice. Detections in more doubt are redrawn more often."""
    graph, laws, count = beliefs.graph, beliefs.laws, len(beliefs.real)
    random, chosen = np.random.default_rng(seed), improved(graph, seed)
    chain, follow = graph.chain(chosen, seed), tracer(laws, graph, verdicts, seed)
    census = _Census(laws, graph, random)
    chain.set_way_rates((1 - beliefs.of_ways).clip(0).astype(np.float32))
    doubt = 2 - sum_by(graph.node, beliefs.of_ways**2, count)
    rivalry = sum_by(graph.events.hub, beliefs.rivalry().clip(max=1), count)
    nodes, rates = np.arange(count), 0.3 * (np.sqrt(doubt.clip(1e-12)) + rivalry)
    swaps, contested, weights = (
        graph.swaps(chosen, seed),
        np.flatnonzero(rivalry),
        graph.ways["weight"].copy(),
    )

    def sweep(times: int) -> None:
        for _ in range(times):
            chain.sweep(nodes, rates)
            swaps.sweep(contested)

    predecessors, taken = np.empty((SAMPLES, count), np.intc), np.zeros(len(weights), np.uint8)
    types = np.full(len(weights), len(Event) + 1)
    types[graph.hub_ways] = np.where(
        graph.events.kind == FALSE,
        np.where(graph.events.event == Event.START, len(Event), len(Event) + 1),
        graph.events.event,
    )
    spread = np.sqrt(_MISFIT**2 + 1 / (sum_by(types, beliefs.of_ways, len(Event) + 2) + 1))
    spread[[Event.LINK, Event.END, -1]] = 0
    shifts = spread * random.normal(size=(_MODELS, len(spread)))
    shifts[:, Event.DIVISION] = _division_shifts()
    sweep(_BURN_IN)
    chain.economise()
    for number, predecessor in enumerate(predecessors):
        if number % (SAMPLES // _MODELS) == 0:
            graph.ways["weight"] = weights * np.exp(shifts[number * _MODELS // SAMPLES])[types]
            sweep(_ADAPTING)
        sweep(1)
        follow.predecessors(chosen, predecessor)
        taken[chosen.ravel()] += 1
        census.add(chosen)
    graph.ways["weight"] = weights
    return Samples(
        predecessors, *census.counts(), taken / SAMPLES, swaps.rare_chances().clip(max=2 / SAMPLES)
    )


def _division_shifts() -> Floats:
    """Even quantiles of Student's t, up, down and back, so that the chain can follow from one to the next."""
    rising = _DIVISION_MISFIT * stdtrit(2, 0.5 + (np.arange(_MODELS // 2) + 0.5) / _MODELS)
    swing = np.r_[rising[::2], rising[::-2]]
    return np.r_[swing, -swing]


class _Census:
    """The count changes only where a cell comes, divides or goes; when it does so unseen is drawn."""

    def __init__(self, laws: Laws, graph: Graph, random: np.random.Generator) -> None:
        self._laws, self._graph, self._random = laws, graph, random
        change = np.zeros(len(Event), np.int8)
        change[[Event.DIVISION, Event.HIDDEN_DIVISION]] = 1
        self._change = np.zeros(len(graph.ways), np.int8)
        events = graph.events
        self._change[graph.hub_ways] = change[events.event] + CELLS[events.kind] * (
            (events.event == Event.START) * 1 - (events.event == Event.END)
        )
        self._ways: list[Integers] = []

    def add(self, chosen: Integers) -> None:
        ways = chosen.ravel()
        self._ways.append(ways[self._change.take(ways) != 0])

    def counts(self) -> tuple[Integers, Integers]:
        """The cells and the divisions in each sample and frame."""
        laws, graph, scene = self._laws, self._graph, self._laws.scene
        sample = np.repeat(np.arange(len(self._ways)), [len(ways) for ways in self._ways])
        ways, which = np.unique(np.concatenate(self._ways), return_inverse=True)
        event, node = graph.event[ways], graph.node[ways]
        at_least = np.zeros((len(ways), len(laws.visibility.runs)))
        at_least[event == Event.END] = laws.fates.lingering(node[event == Event.END])
        at_least[event == Event.START, :-1] = laws.arrivals.waiting(node[event == Event.START])
        late = division_delays(laws, graph, ways[event == Event.DIVISION])
        at_least[event == Event.DIVISION, : late.shape[1] - 1] = 1 - np.cumsum(late, axis=1)[:, :-1]
        unseen, begins = (
            _lengths(at_least, which, self._random.random(len(which))),
            event[which] == Event.START,
        )
        slot = scene.slot[node[which]]
        frame = np.where(
            begins,
            scene.times[slot - unseen * begins],
            scene.times[np.minimum(slot + unseen, len(scene.times) - 1)] + 1,
        )
        frames, change = scene.movie.frames + 1, self._change[ways][which]
        born = (change > 0) & ~begins
        changes, divisions = (
            sum_by(sample * frames + frame, values, SAMPLES * frames).reshape(-1, frames)[:, :-1].astype(int)
            for values in (change, born)
        )
        cells = np.cumsum(changes, axis=1)
        cells[:, scene.times] += self._random.poisson(
            self._never_detected(cells.mean(axis=0)[scene.times]), (SAMPLES, len(scene.times))
        )
        return cells, divisions

    def _never_detected(self, cells: Floats) -> Floats:
        """The expected daughters, newcomers and first cells in each frame that no detection ever shows."""
        visibility, (death, _, division) = self._laws.visibility, self._laws.model.fate.typical()
        arriving = np.r_[cells[0], 2 * division * cells[:-1] + self._laws.arrivals.rate]
        so_far = np.zeros(len(cells) + 1)  # the last place stands for the frame before the first
        for slot, missed in enumerate(visibility.missed):
            so_far[slot] = missed * (arriving[slot] + (1 - death) * so_far[slot - 1])
        return so_far[:-1] * (death + (1 - death) * visibility.never)


def division_delays(laws: Laws, graph: Graph, ways: Integers) -> Floats:
    """For some divisions, the probability that the mother was missed 0, 1, 2, ... times first."""
    one, other = (graph.edges.take(edge) for edge in graph.states["edge"][graph.ways["state"][ways]].T)
    weights = laws.division_times(one, other)
    weights[:, 0] += 1e-300
    return weights / weights.sum(axis=1, keepdims=True)


def _lengths(at_least: Floats, which: Integers, uniform: Floats) -> Integers:
    """Draw lengths from rows of the probabilities that they reach 1, 2, ..."""
    lengths, going = np.zeros(len(which), int), np.arange(len(which))
    for column in at_least.T:
        going = going[uniform[going] < column[which[going]]]
        lengths[going] += 1
    return lengths
