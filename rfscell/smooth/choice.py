"""From beliefs to one forest, and to samples of forests."""

import numpy as np

from rfscell._ext.gibbs import Table, sample_maps
from rfscell.core.posterior import Links, sum_by
from rfscell.core.types import Booleans, Floats, Integers
from rfscell.smooth.graph import Graph

# The least probability for which an option is reported, sampled and chosen; and the least odds of a swap.
_LEAST = 1e-4
_LEAST_SAMPLED = 1e-3
_LEAST_CHOSEN = 5e-3
_LEAST_SWAP = 1e-2
_REDRAWS = 1_200_000  # rows redrawn in all, where that allows more sweeps than samples
_MOST_THINNING = 20
_BURN_IN = 10
# The search for the best forest samples at this inverse temperature, where only near-ties still move.
_COLD = 40
_SEARCH_SWEEPS = 12
# What the best forest gains from each thing it gets right, where a link counts 1.
_END_WORTH = 0.5
_CLUTTER_WORTH = 0.8
_DIVISION_WORTH = 1.0
# A missed frame that is filled in usually holds some cell, even when the link is the wrong one.
_FILLED_WORTH = 0.2


def _open_table(
    graph: Graph, options: Booleans, weight: Floats, preference: Floats
) -> tuple[Table, Integers, Integers]:
    """The table of some options. Rows that are left with one are decided, and so are their claims.

    Returns the table of the other rows, its options' numbers in the graph, and each row's likeliest option.
    """
    count = len(graph.scene)
    best = _likeliest(graph, preference)
    decided = np.bincount(graph.row[options], minlength=count) == 1
    claims = np.r_[graph.first[best[decided]], graph.second[best[decided]]]
    clash = np.bincount(claims + 1, minlength=count + 1) > 1
    clash[0] = False
    decided &= ~(clash[graph.first[best] + 1] | clash[graph.second[best] + 1])
    taken = np.zeros(count + 1, bool)
    taken[graph.first[best[decided]]] = taken[graph.second[best[decided]]] = True
    taken[-1] = False
    kept = options & ~taken[graph.first] & ~taken[graph.second]
    kept[graph.start[:-1]] = True
    kept = np.flatnonzero(kept & ~decided[graph.row])
    start = np.r_[np.flatnonzero(np.diff(graph.row[kept], prepend=-1)), len(kept)]
    table = Table(
        start, graph.first[kept], graph.second[kept], weight[kept], count, preference[kept] + 1e-300
    )
    return table, kept, best


def _likeliest(graph: Graph, probability: Floats) -> Integers:
    leaders = np.flatnonzero(probability == np.maximum.reduceat(probability, graph.start[:-1])[graph.row])
    return leaders[np.diff(graph.row[leaders], prepend=-1) > 0]


class Samples:
    """Whole forests from the block Gibbs sampler, as the option that each detection takes."""

    def __init__(self, graph: Graph, count: int, seed: int) -> None:
        # Belief propagation can be far too sure about a swap, so what the builder saw in one counts too.
        worth = graph.ways["worth"]
        swap_odds = worth / np.maximum.reduceat(worth + 1e-30, graph.start[:-1])[graph.row]
        plausible = (graph.probability > _LEAST_SAMPLED) | (swap_odds > _LEAST_SWAP)
        table, options, self._usual = _open_table(graph, plausible, graph.weight, graph.probability)
        self._rows = np.unique(graph.row[options])
        # A short movie can afford more sweeps than samples, which steadies the marginals.
        thinning = int(np.clip(_REDRAWS // (count * max(table.rows, 1)), 1, _MOST_THINNING))
        sweeps = count * thinning
        drawn, counts = sample_maps(table, sweeps + _BURN_IN, seed)[_BURN_IN:], np.zeros(len(options))
        for block in np.array_split(drawn, 10):  # NumPy counts a copy that is twice as large
            counts += np.bincount(block.ravel(), minlength=len(options))
        # As places within their rows, the samples take a byte each.
        self._options, self._starts = options, np.searchsorted(graph.row[options], self._rows)
        self._drawn = np.empty((count, table.rows), np.uint8)
        np.subtract(drawn[::thinning], self._starts, out=self._drawn, casting="unsafe")
        del drawn
        frequency = sum_by(options, counts / sweeps, len(graph.row))
        decided = np.ones(len(graph.scene), bool)
        decided[self._rows] = False
        frequency[self._usual[decided]] = 1
        self.probability = _blend(graph, frequency, sweeps)

    def __len__(self) -> int:
        return len(self._drawn)

    def __getitem__(self, number: int) -> Integers:
        chosen = self._usual.copy()
        chosen[self._rows] = self._options[self._starts + self._drawn[number]]
        return chosen


def _blend(graph: Graph, frequency: Floats, samples: int) -> Floats:
    """Belief propagation's marginals, which have no sampling noise, in the rows that the samples bear out."""
    mean = (frequency + graph.probability) / 2
    surprise = (frequency - graph.probability) ** 2 / ((mean * (1 - mean) + 1 / samples) * 2 / samples)
    refuted = np.maximum.reduceat(surprise, graph.start[:-1]) > 9
    return np.where(refuted[graph.row], frequency, graph.probability)


def link_marginals(graph: Graph, probability: Floats) -> Links:
    """Each link's probability, over all the options that hold it."""
    links = graph.links_of(np.flatnonzero(probability > _LEAST), probability)
    return Links.summed(links.source, links.target, links.probability)


def best_forest(graph: Graph, probability: Floats, links: Links) -> Integers:
    """The options that are expected to get the most links, ends and beginnings right."""
    count, options = len(graph.scene), np.flatnonzero(probability > _LEAST_CHOSEN)
    held = graph.links_of(options, probability)
    clutter = sum_by(graph.row, probability * graph.is_clutter, count)
    begins = np.maximum(1 - clutter - sum_by(links.target, links.probability, count), 0)
    worth = links.probability_of(held.source, held.target) - _END_WORTH * begins[held.target]
    follows, continues = 1 - clutter - begins, 1 - clutter - probability[graph.start[:-1]]
    worth += (held.gap - 1) * (worth + _FILLED_WORTH * continues[held.source] * follows[held.target])
    gain = sum_by(held.option, worth, len(probability))
    gain[graph.start[:-1]] = _END_WORTH * probability[graph.start[:-1]]
    gain[graph.is_clutter] = (_CLUTTER_WORTH * clutter - _END_WORTH * begins)[graph.row[graph.is_clutter]]
    pairs = graph.second >= 0
    divides = sum_by(graph.row, probability * pairs, count)
    gain[pairs] += _DIVISION_WORTH * (2 * divides[graph.row[pairs]] - 1)
    weight = np.exp(np.maximum(_COLD * (gain - np.maximum.reduceat(gain, graph.start[:-1])[graph.row]), -200))
    # A row whose end was ruled out by a pin keeps it ruled out.
    weight[graph.start[:-1]] *= np.where(graph.weight[graph.start[:-1]] < 1e-100, 1e-100, 1)
    table, kept, chosen = _open_table(graph, probability > _LEAST_CHOSEN, weight, probability)
    drawn = kept[sample_maps(table, _SEARCH_SWEEPS, 0)[-1]]
    chosen[graph.row[drawn]] = drawn
    return chosen
