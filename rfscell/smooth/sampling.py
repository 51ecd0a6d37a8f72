"""Drawing whole lineage forests from the posterior."""

from functools import partial
from typing import NamedTuple

import numpy as np

from rfscell._ext.chain import Chain, Choices
from rfscell._ext.swaps import Swaps
from rfscell.core.mapper import side_by_side
from rfscell.core.numerics import student_2_quantile
from rfscell.core.posterior import sum_by
from rfscell.core.types import Floats, Integers
from rfscell.smooth.beliefs import Beliefs
from rfscell.smooth.census import Census
from rfscell.smooth.decoding import improved
from rfscell.smooth.events import FALSE, Event
from rfscell.smooth.graph import Graph
from rfscell.smooth.identities import Follower
from rfscell.smooth.rules import Verdicts

SAMPLES = 100
_CHAINS = 2
_MENDINGS = 8  # greedy sweeps toward the chains' start
_BURN_IN, _ADAPTING = 6, 2  # sweeps before the first sample, and after each draw of the rates
_MODELS = 20  # draws of the model's rates, each shared by some samples
_MISFIT = 1.0  # the spread of the log odds of each type of event, beyond what their number leaves open
_DIVISION_MISFIT = 1.5  # the scale of the same for divisions, whose misfit has heavy tails on real movies
_CLUTTER, _UNSHIFTED = len(Event), len(Event) + 1
# A detection's rate of moves in a sweep: for the root of its doubt, for its rivals, and for unlikely ways.
_DOUBTFUL, _CONTESTED, _UNLIKELY = 0.07, 0.02, 0.3
_RAREST = 0.002
_LARGEST_MOVES = (96, 8, 8, 8)  # detections, by turns: large moves cost much and are rarely accepted


class Samples(NamedTuple):
    """A row for each sample: every detection's predecessor, and each frame's cells and divisions.

    Attributes:
        of_ways: For each chain, the share of its samples that take each way.
        rare: The probability of each way as a swap, where that is too rare for the samples to show.
    """

    predecessors: Integers
    cells: Integers
    divisions: Integers
    of_ways: Floats
    rare: Floats


def draw(beliefs: Beliefs, verdicts: Verdicts, seed: int) -> Samples:
    """Run two Markov chains side by side, from one heavy choice."""
    sampler, shifts = _Sampler(beliefs, verdicts), _shifts(beliefs, np.random.default_rng(seed))
    predecessors = np.empty((SAMPLES, len(beliefs.real)), np.intc)
    seeds = np.random.SeedSequence(seed).spawn(_CHAINS)
    parts = zip(np.split(shifts, _CHAINS), np.split(predecessors, _CHAINS), seeds, strict=True)
    cells, divisions, taken, offered = zip(
        *side_by_side(partial(sampler.run, *part) for part in parts), strict=True
    )
    of_ways, rare = np.array(taken) * (_CHAINS / SAMPLES), np.mean(offered, axis=0).clip(max=2 / SAMPLES)
    return Samples(predecessors, np.vstack(cells), np.vstack(divisions), of_ways, rare)


def _groups(graph: Graph) -> Integers:
    """The type of event whose weight each way carries; false detections have their own, and so has none."""
    events, groups = graph.events, np.full(len(graph.ways), _UNSHIFTED, np.int8)
    false = np.where(events.event == Event.START, np.int8(_CLUTTER), np.int8(_UNSHIFTED))
    groups.put(graph.hub_ways, np.where(events.kind == FALSE, false, events.event))
    return groups


def _shifts(beliefs: Beliefs, random: np.random.Generator) -> Floats:
    """The doubt about the model: for each draw of it, a shift of the log odds of each group."""
    counts = [beliefs.count(event) for event in Event]
    counts[Event.START] = beliefs.starts.sum()
    spread = np.sqrt(_MISFIT**2 + 1 / (np.r_[counts, beliefs.false_starts.sum(), 0] + 1))
    spread[[Event.LINK, Event.END, _UNSHIFTED]] = 0
    shifts = spread * random.normal(size=(_MODELS, len(spread)))
    # Even quantiles of Student's t, out and back, so that a chain can follow from one to the next.
    rising = _DIVISION_MISFIT * student_2_quantile(0.5 + (np.arange(_MODELS // 2) + 0.5) / _MODELS)
    swing = np.r_[rising[::2], rising[::-2]]
    shifts[:, Event.DIVISION] = np.r_[swing, -swing]
    return shifts


class _Sampler:
    """What the chains share. Detections in more doubt, and those in unlikely ways, are redrawn more often."""

    def __init__(self, beliefs: Beliefs, verdicts: Verdicts) -> None:
        self._laws, self._graph, self._verdicts = beliefs.laws, beliefs.graph, verdicts
        graph, of_ways, count = beliefs.graph, beliefs.of_ways, len(beliefs.real)
        self._choices = Choices(graph, _groups(graph), (_UNLIKELY * (1 - of_ways)).clip(0).astype(np.float32))
        self._swaps, self._start = Swaps(graph, of_ways), improved(graph, self._choices, _MENDINGS)
        doubt = (2 - sum_by(graph.node, of_ways**2, count)).clip(0)
        rates = _DOUBTFUL * np.sqrt(doubt) + _CONTESTED * sum_by(
            graph.events.hub, beliefs.rivalry.clip(max=1), count
        )
        astray = of_ways.take(self._start).min(axis=1) < 0.5
        self._nodes = np.flatnonzero((rates > _RAREST) | astray)
        self._rates = rates.take(self._nodes)

    def run(
        self, shifts: Floats, predecessors: Integers, seed: np.random.SeedSequence
    ) -> tuple[Integers, Integers, Integers, Floats]:
        """Fill in `predecessors`. Returns the census, each way's count, and its chance as a swap."""
        graph, random, chosen = self._graph, np.random.default_rng(seed), self._start.copy()
        chain, census = Chain(self._choices, chosen, _word(random)), Census(self._laws, graph, random)
        follow = Follower(self._laws, graph, self._verdicts, _word(random))
        taken, offered, sweeps = np.zeros(len(graph.ways), np.uint8), np.zeros(len(graph.ways), np.float32), 0

        def sweep(times: int) -> None:
            nonlocal sweeps
            for number in range(sweeps, sweeps + times):
                chain.sweep(self._nodes, self._rates, _LARGEST_MOVES[number % len(_LARGEST_MOVES)])
                self._swaps.sweep(chosen, offered, _word(random))
            sweeps += times

        sweep(_BURN_IN)
        for shift, rows in zip(shifts, np.split(predecessors, len(shifts)), strict=True):
            np.asarray(chain.factors)[: len(shift)] = np.exp(shift)
            sweep(_ADAPTING)
            for row in rows:
                sweep(1)
                ways = chosen.ravel().astype(np.intp)
                follow.predecessors(chosen, row)
                taken[ways] += 1
                census.add(ways)
        return *census.counts(), taken, offered / sweeps


def _word(random: np.random.Generator) -> int:
    return int(random.integers(2**63))
