"""Near pairs of points, and the best one-to-one choice among them, without dense matrices."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.sparse import coo_array, csr_array, eye_array, hstack
from scipy.sparse.csgraph import connected_components, min_weight_full_bipartite_matching
from scipy.spatial import KDTree

from rfscell.core.errors import InputError
from rfscell.core.types import Booleans, Floats, Integers

_MOST_PAIRS = 50_000_000
_MOST_DENSE_ENTRIES = 4_000_000


class Pairs(NamedTuple):
    """Pairs of a found and a true cell, each named by its index."""

    found: Integers
    true: Integers
    distance: Floats

    def take(self, chosen: Integers | Booleans | slice) -> Self:
        return type(self)(self.found[chosen], self.true[chosen], self.distance[chosen])

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        nothing = (np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp), np.zeros(0))
        return cls(*map(np.concatenate, zip(nothing, *parts, strict=True)))


def groups(keys: Integers) -> dict[int, Integers]:
    """The indices that hold each key, the keys in rising order."""
    return dict(sorted(pd.Series(keys).groupby(keys).indices.items()))


def shared_frames(found_frame: Integers, true_frame: Integers) -> Iterator[tuple[Integers, Integers]]:
    """The found and the true cells of each frame that has both."""
    true = groups(true_frame)
    return ((found, true[frame]) for frame, found in groups(found_frame).items() if frame in true)


def near_pairs(
    found_frame: Integers, found_points: Floats, true_frame: Integers, true_points: Floats, radius: float
) -> Pairs:
    """Every pair in one frame that is less than the radius apart, ordered by frame."""
    parts, room = [], _MOST_PAIRS
    for found, true in shared_frames(found_frame, true_frame):
        here, there = KDTree(found_points[found]), KDTree(true_points[true])
        if len(found) * len(true) > room and here.count_neighbors(there, radius) > room:
            raise InputError(
                f"over {_MOST_PAIRS:,} pairs of cells lie within {radius:g}; use a smaller radius"
            )
        near = here.sparse_distance_matrix(there, radius, output_type="ndarray")
        parts.append(Pairs(found[near["i"]], true[near["j"]], near["v"]).take(near["v"] < radius))
        room -= len(near)
    return Pairs.join(parts)


def best_matching(rows: Integers, columns: Integers, gains: Floats) -> Integers:
    """Which of these distinct edges to keep for the largest total gain, using no row or column twice."""
    edges, kept = np.arange(len(gains)), []
    while len(sure := edges[_unbeatable(rows[edges], columns[edges], gains[edges])]):
        kept.append(sure)
        edges = edges[~np.isin(rows[edges], rows[sure]) & ~np.isin(columns[edges], columns[sure])]
        if len(sure) < len(edges) / 100:  # what is left is a tangle, which the solver does faster
            break
    for group in groups(_components(rows[edges], columns[edges])).values():
        tangle = edges[group]
        kept.append(tangle[_solve(rows[tangle], columns[tangle], gains[tangle])])
    return np.concatenate([edges[:0], *kept])


def _unbeatable(rows: Integers, columns: Integers, gains: Floats) -> Booleans:
    """Edges that gain more than the two best edges they displace: every best matching holds them."""
    return gains > _best_rival(rows, gains) + _best_rival(columns, gains)


def _best_rival(nodes: Integers, gains: Floats) -> Floats:
    """For each edge, the largest gain among the other edges of its node."""
    best, runner_up = np.zeros((2, nodes.max(initial=0) + 1))
    np.maximum.at(best, nodes, gains)
    leads = gains == best[nodes]
    np.maximum.at(runner_up, nodes[~leads], gains[~leads])
    leads_alone = leads & (np.bincount(nodes, leads)[nodes] == 1)
    return np.where(leads_alone, runner_up[nodes], best[nodes])


def _components(rows: Integers, columns: Integers) -> Integers:
    """The connected component of each edge."""
    columns = columns + rows.max(initial=0) + 1
    size = columns.max(initial=0) + 1
    graph = coo_array((np.ones(len(rows), dtype=bool), (rows, columns)), shape=(size, size))
    return connected_components(graph, directed=False)[1][rows]


def _solve(rows: Integers, columns: Integers, gains: Floats) -> Booleans:
    rows, columns = (np.unique(nodes, return_inverse=True)[1] for nodes in (rows, columns))
    height, width = rows.max() + 1, columns.max() + 1
    if height * width <= _MOST_DENSE_ENTRIES:
        matrix = np.zeros((height, width))
        matrix[rows, columns] = gains
        matched, partners = linear_sum_assignment(matrix, maximize=True)
    else:
        # The sparse solver matches every row, so each gets a spare column that gains nothing. It can
        # stall on costs that differ by a rounding error, so they are whole numbers.
        steps = 2.0**40
        costs = 1 + np.round(steps * (1 - gains / gains.max()))
        real = csr_array((costs, (rows.astype(np.int32), columns.astype(np.int32))))
        spare = (1 + steps) * eye_array(height)
        matched, partners = min_weight_full_bipartite_matching(hstack([real, spare], format="csr"))
    partner = np.full(height, -1)
    partner[matched] = partners
    return partner[rows] == columns
