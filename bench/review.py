"""How many errors are left when the truth answers the review's questions, in their order and in a random one.

    python bench/review.py [--detections FILE --truth FILE --radius R] [--questions 10 50 200]

Without files the movie is a simulated one of crowded cells. A question asks what becomes of one detection.
The answer pins its true links and forbids the other likely ones, or calls it false. Each is solved with
`Result.correct`, and the next question is the first of the new result that has not been asked. The random
order draws from all detections before the last frame. Errors are those of TRA, each counted once.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from _common import make_parser, print_header, print_row

import rfscell
from rfscell.io import read_truth
from rfscell.metrics.comparison import Comparison
from rfscell.metrics.forest import read_forests
from rfscell.metrics.graph_errors import count_errors
from rfscell.simulate import simulate

LIKELY = 0.005


def errors_of(result: rfscell.Result, truth: pd.DataFrame, radius: float) -> int:
    comparison = Comparison(*read_forests(result.tracks, truth), radius)
    return int(sum(count_errors(comparison, comparison.matches)))


def true_successors(result: rfscell.Result, truth: pd.DataFrame, radius: float) -> dict[int, list[int]]:
    """For each detection of a true cell, the next detections of that cell or of its descendants."""
    found = result.detections.assign(id=np.arange(len(result.detections)) + 1, parent=0)
    comparison = Comparison(*read_forests(found, truth), radius)
    detection, previous = np.full(len(comparison.true), -1), comparison.true.previous
    matches = comparison.matches
    detection[matches.true] = found["detection"].to_numpy()[comparison.found.row[matches.found]]
    successors: dict[int, list[int]] = {int(one): [] for one in detection[matches.true]}
    for cell in matches.true:
        before = previous[cell]
        while before >= 0 and detection[before] < 0:
            before = previous[before]
        if before >= 0:
            successors[detection[before]].append(int(detection[cell]))
    return successors


def answer(result: rfscell.Result, source: int, successors: dict[int, list[int]]) -> pd.DataFrame:
    rows = [(source, -1, "false")]
    if source in successors:
        links, reported = (table[table["source"] == source] for table in (result.links, result.review))
        shown = {*links["target"][links["probability"] > LIKELY], *reported["target"]}
        rows = [(source, target, "pin") for target in successors[source][:2]]
        rows += [(source, target, "forbid") for target in sorted(shown - set(successors[source]))]
    return pd.DataFrame(rows, columns=["source", "target", "action"])


def reviewed(
    result: rfscell.Result, successors: dict[int, list[int]], random: bool
) -> Iterator[rfscell.Result]:
    """The result after each answer."""
    detections = result.detections
    sources = detections["detection"][detections["frame"] < detections["frame"].max()]
    shuffled, asked = np.random.default_rng(0).permutation(sources).tolist(), set()
    while len(asked) < len(shuffled):
        order = shuffled if random else [*result.questions["source"], *shuffled]
        asked.add(source := next(source for source in order if source not in asked))
        yield (result := result.correct(answer(result, source, successors)))


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--detections", type=Path)
    parser.add_argument("--truth", type=Path)
    parser.add_argument("--radius", type=float, default=5.0, help="how near a cell must be to a true one")
    parser.add_argument("--questions", type=int, nargs="+", default=[10, 50, 200])
    parser.add_argument("--orders", nargs="+", choices=["review", "random"], default=["review", "random"])
    args = parser.parse_args()
    if (args.detections is None) != (args.truth is None):
        parser.error("give both --detections and --truth, or neither")
    if args.truth:
        source, truth = args.detections, read_truth(args.truth)
    else:
        movie = simulate("steady", cells=150, frames=30)
        source, truth = movie.detections, movie.truth
    result, counts = rfscell.track(source), sorted(args.questions)
    if counts[-1] > (result.detections["frame"] < result.detections["frame"].max()).sum():
        parser.error(f"the movie has too few detections for {counts[-1]} questions")
    successors, before = true_successors(result, truth, args.radius), errors_of(result, truth, args.radius)
    print_header("order", "errors at first", *(f"after {count}" for count in counts), "share left")
    for order in args.orders:
        results = zip(range(1, counts[-1] + 1), reviewed(result, successors, order == "random"), strict=False)
        left = [errors_of(fixed, truth, args.radius) for done, fixed in results if done in counts]
        print_row(order, before, *left, f"{left[-1] / max(before, 1):.0%}")


if __name__ == "__main__":
    main()
