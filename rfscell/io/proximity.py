"""Distances between a table's rows, which tell what its columns mean where their names do not."""

from collections.abc import Mapping

import numpy as np

from rfscell._ext.kdtree import PointTree
from rfscell.core.types import Floats
from rfscell.io.table import Table
from rfscell.io.validate import finite


def plane_points(table: Table, roles: Mapping[str, str]) -> Floats:
    """Each row's x and y. The unit of z may differ from theirs."""
    return np.column_stack([finite(table, roles[axis]) for axis in "xy"])


def distances_to(points: Floats, others: Floats) -> Floats:
    """How far each point is from the nearest of the others. Infinite if there are none."""
    return PointTree(others).nearest(points)[0][:, 0]


def spacings(points: Floats) -> Floats:
    """How far each point is from its nearest neighbour. Infinite if it is alone."""
    return PointTree(points).spacings(points)
