"""Forests as graphs on the two sides of each detection.

The side by which cells enter a detection has the key 2 * row, and that by which they leave 2 * row + 1. Where
two forests differ, each connected part of the difference can be taken from either, and a forest remains.
"""

import numpy as np
import pandas as pd

from rfscell.core.types import Integers


def sides(rows: Integers) -> Integers:
    """The ways into some detections, and the ways out."""
    return np.array([2 * rows, 2 * rows + 1])


def joining(source: Integers, target: Integers) -> Integers:
    """The two sides that each link joins."""
    return np.array([2 * source + 1, 2 * target])


def differences(target: Integers, one: Integers, other: Integers, offset: Integers) -> Integers:
    """The ties where two samples give detections other predecessors. `offset` sets pairs of samples apart."""
    links = [(offset + joining(source, target))[:, source >= 0] for source in (one, other)]
    return np.hstack([*links, (offset + sides(target))[:, np.minimum(one, other) < -1]])


def parts(ties: Integers, keys: Integers) -> Integers:
    """For each key, a number that it shares with those that the ties, an array (2, n), connect with it."""
    from scipy.sparse import coo_array  # slow to load, and most runs never come here
    from scipy.sparse.csgraph import connected_components

    vertices, distinct = pd.factorize(np.r_[ties.ravel(), keys].astype(np.int64))
    ends = tuple(vertices[: ties.size].reshape(2, -1))
    graph = coo_array((np.ones(ties.shape[1]), ends), (len(distinct),) * 2)
    return connected_components(graph, directed=False)[1][vertices[ties.size :]]


def connected(ties: Integers, seeds: Integers) -> Integers:
    """The seeds, and all keys that the ties connect with them."""
    keys = np.r_[seeds.ravel(), ties.ravel()]
    part = parts(ties, keys)
    return pd.unique(keys[np.isin(part, part[: seeds.size], kind="table")])
