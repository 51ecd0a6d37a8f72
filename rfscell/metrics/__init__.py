"""Scores of a tracks table against a truth table.

Both hold a row for each cell in each frame: `frame`, `id`, `parent` (0 for none), `x`, `y` and in 3D `z`.
"""

from rfscell.metrics.divisions import division_f1, mitotic_count_error
from rfscell.metrics.graph_errors import tra
from rfscell.metrics.quantities import biology
from rfscell.metrics.scores import evaluate
from rfscell.metrics.set_distances import ospa, ospa2, windowed_ospa2

__all__ = [
    "biology",
    "division_f1",
    "evaluate",
    "mitotic_count_error",
    "ospa",
    "ospa2",
    "tra",
    "windowed_ospa2",
]
