"""The children of the single whole-field density, drawn in batches that can run anywhere."""

from typing import Any

import numpy as np

from rfscell._ext.children import draw_children
from rfscell._ext.gibbs import Table
from rfscell._ext.rows import unique_rows
from rfscell.core.mapper import Mapper
from rfscell.core.types import Floats, Integers

Rows = tuple[Integers, Integers, Floats]  # items, where each row ends, log weights

# In rows redrawn: about a tenth of a second. Batches follow from the work alone, never from the number of
# workers, so that the result does not depend on it.
_BATCH_COST = 1_500_000
_MOST_BATCHES = 32


def draw_whole_field(
    table: Table, parents: Rows, births: Integers, samples: int, seed: int, log_floor: float, mapper: Mapper
) -> Rows:
    """Share the samples among the parents by the square roots of their weights, and draw from (54)."""
    items, ends, log_weight = parents
    share = np.exp(log_weight / 2)
    allotted = np.maximum(np.rint(samples * share / share.sum()), 1).astype(int)
    lengths = np.diff(ends, prepend=0)
    cost = int(allotted @ (lengths + len(births)))
    count = min(2 ** int(np.log2(max(cost / _BATCH_COST, 1))), _MOST_BATCHES)
    # Cut the line of all samples into equal parts; a parent that is cut gets a chain in each.
    reached = np.r_[0, np.cumsum(allotted)]
    cuts = np.linspace(0, reached[-1], count + 1).astype(int)
    batches = []
    for number in range(count):
        own = np.diff(np.clip(reached, cuts[number], cuts[number + 1]))
        if len(rows := np.flatnonzero(own)):
            run, start = slice(rows[0], rows[-1] + 1), ends[rows[0]] - lengths[rows[0]]
            batch = (items[start : ends[rows[-1]]], ends[run] - int(start), log_weight[run])
            batches.append((batch, own[run].astype(np.intc), (seed + number) % 2**64))
    drawn = mapper(_draw_batch, (table, births, log_floor), batches)
    offsets = np.cumsum([0] + [len(rows[0]) for rows in drawn], dtype=np.intc)
    joined = (
        np.concatenate([rows[0] for rows in drawn]),
        np.concatenate([rows[1] + offset for rows, offset in zip(drawn, offsets, strict=False)]),
        np.concatenate([rows[2] for rows in drawn]),
    )
    return unique_rows(joined, False)


def _draw_batch(common: tuple[Table, Integers, float], batch: tuple[Rows, Integers, int]) -> Any:
    (table, births, log_floor), ((items, ends, log_weight), samples, seed) = common, batch
    items = np.insert(items, np.repeat(ends, len(births)), np.tile(births, len(ends)))
    ends = ends + len(births) * np.arange(1, len(ends) + 1, dtype=np.intc)
    return draw_children(table, (items, ends, log_weight), samples, seed, log_floor)
