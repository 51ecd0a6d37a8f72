"""The compiled block Gibbs sampler beside Algorithm 1 of Nguyen et al. 2021 in NumPy.

    python bench/sampler.py

Both draw from the same gated weights for 100 cells and 100 detections. Algorithm 1 masks and sums all
(M + 1)^2 + M + 2 candidates of a row; the kernel visits the non-zero ones, and also redraws pairs of rivals.
A NumPy sampler over the non-zero ones shows how much of the gain is due to sparsity.
"""

import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from rfscell._ext.gibbs import Table, is_positive_one_to_one, sample_maps

CELLS = DETECTIONS = 100
SIDE = 500  # a cell per 50 x 50 px
GATE = 27.6  # the squared Mahalanobis distance that holds 0.999999 of a Gaussian
TARGET = 200

Row = tuple[np.ndarray, np.ndarray, np.ndarray]  # each candidate's two detections (-1 for none) and weight


def dense_rows() -> list[Row]:
    """Death, then survival with a miss or each detection, then division into each pair of those."""
    random = np.random.default_rng(0)
    cells = random.uniform(0, SIDE, (CELLS, 2))
    squares = ((cells[:, None] - random.normal(cells, 3)) ** 2).sum(axis=2)

    def fit(sd: float) -> np.ndarray:
        density = np.exp(-squares / sd**2 / 2) / (2 * np.pi * sd**2) * (squares < GATE * sd**2)
        return np.column_stack([np.full(CELLS, 0.1), 0.9 * density * SIDE**2 / 10])

    claims = np.arange(-1, DETECTIONS)
    first = np.r_[-1, claims, np.repeat(claims, len(claims))]
    second = np.r_[np.full(len(claims) + 1, -1), np.tile(claims, len(claims))]
    allowed = (first != second) | (first < 0)
    return [
        (first, second, allowed * np.r_[0.01, 0.96 * alone, 0.03 * np.outer(daughter, daughter).ravel()])
        for alone, daughter in zip(fit(4), fit(8), strict=True)
    ]


def algorithm_1(rows: list[Row], samples: int) -> np.ndarray:
    """Each draw is a few whole-array operations, and the used detections are kept up to date."""
    random, chosen = np.random.default_rng(0), np.zeros(len(rows), int)
    free, maps = np.ones(DETECTIONS + 1, bool), np.empty((samples, len(rows)), int)
    for sample in range(samples):
        for cell, (first, second, weight) in enumerate(rows):
            free[first[chosen[cell]]] = free[second[chosen[cell]]] = free[-1] = True
            cumulative = np.cumsum(weight * (free[first] & free[second]))
            chosen[cell] = cumulative.searchsorted(random.random() * cumulative[-1], "right")
            free[first[chosen[cell]]] = free[second[chosen[cell]]] = False
        maps[sample] = chosen
    return maps


def microseconds(sampler: Callable[[int], object], samples: int) -> float:
    """The CPU time of a sample, in the best of three runs."""
    times = []
    for _ in range(3):
        start = time.process_time()
        sampler(samples)
        times.append(time.process_time() - start)
    return 1e6 * min(times) / samples


def main() -> int:
    dense = dense_rows()
    sparse = [(first[weight > 0], second[weight > 0], weight[weight > 0]) for first, second, weight in dense]
    first, second, weight = map(np.concatenate, zip(*sparse, strict=True))
    table = Table(np.cumsum([0] + [len(row[0]) for row in sparse]), first, second, weight, DETECTIONS)
    assert is_positive_one_to_one(np.column_stack([first, second])[sample_maps(table, 1000, 0)] + 1).all()

    compiled = microseconds(partial(sample_maps, table, seed=0), 10_000)
    paper = microseconds(partial(algorithm_1, dense), 50)
    gated = microseconds(partial(algorithm_1, sparse), 300)
    print(f"{len(weight) / CELLS:.0f} of a row's {len(dense[0][0]):,} candidates are not zero")
    print(f"compiled        {compiled:8.1f} microseconds a sample")
    print(f"Algorithm 1     {paper:8.1f}, {paper / compiled:.0f} times as long (target: {TARGET})")
    print(f"sparse in NumPy {gated:8.1f}, {gated / compiled:.0f} times as long")
    return int(paper < TARGET * compiled)


if __name__ == "__main__":
    sys.exit(main())
