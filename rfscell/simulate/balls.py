"""Simulated cells are balls: discs with an area in 2D, spheres with a volume in 3D."""

import numpy as np
from numpy.random import Generator

from rfscell.core.types import Floats

SIZE_COLUMN = {2: "area", 3: "volume"}
_UNIT_SIZE = {2: np.pi, 3: 4 / 3 * np.pi}
_NEWBORN_RADIUS = np.sqrt(110 / np.pi)


def newborn_size(dimension: int) -> float:
    """The size of a cell just after an equal division: 110 square pixels, or a sphere as wide."""
    return _UNIT_SIZE[dimension] * _NEWBORN_RADIUS**dimension


def radius_of(size: Floats, dimension: int) -> Floats:
    """The radii of balls of these sizes."""
    return (size / _UNIT_SIZE[dimension]) ** (1 / dimension)


def directions(count: int, dimension: int, rng: Generator) -> Floats:
    """Unit vectors, all directions being equally likely."""
    vectors = rng.normal(size=(count, dimension))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
