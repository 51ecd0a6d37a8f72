"""The time of one correction beside that of a whole run, on a small movie and on large ones.

    python bench/correcting.py [--cells 100 2000] [--frames 100] [--corrections 10]

The movies are simulated, with a detection for about each cell in each frame. Each correction forbids a
random reported link of the result before it. Times are CPU seconds, and leave out saving the store.
"""

import sys

import numpy as np
import pandas as pd
from _common import Target, make_parser, measured, measured_warm, print_header, print_row, report_targets

import rfscell
from rfscell.simulate import simulate

MOST_OF_A_RUN = 1 / 3
MOST_GROWTH = 2  # from the smallest movie to the largest


def correction_seconds(result: rfscell.Result, count: int) -> float:
    """The median."""
    random, seconds = np.random.default_rng(0), []
    for _ in range(count):
        source, target = result.review.iloc[random.integers(len(result.review))][["source", "target"]]
        verdict = pd.DataFrame({"source": [source], "target": [target], "action": "forbid"})
        result, cost = measured(result.correct, verdict)
        seconds.append(cost.cpu)
    return float(np.median(seconds))


def main() -> int:
    parser = make_parser(__doc__)
    parser.add_argument("--cells", type=int, nargs="+", default=[100, 2000])
    parser.add_argument("--frames", type=int, default=100)
    parser.add_argument("--corrections", type=int, default=10)
    args = parser.parse_args()
    print_header("detections", "whole run, s", "one correction, s", "share")
    times = []
    for cells in sorted(args.cells):
        detections = simulate("steady", cells=cells, frames=args.frames).detections
        result, whole = measured_warm(rfscell.track, detections)
        local = correction_seconds(result, args.corrections)
        print_row(f"{len(detections):,}", f"{whole.cpu:.1f}", f"{local:.2f}", f"{local / whole.cpu:.1%}")
        times.append((whole.cpu, local))
    return report_targets(
        [
            Target(
                "a correction over a run, on the smallest movie", times[0][1] / times[0][0], MOST_OF_A_RUN
            ),
            Target(
                "a correction on the largest over one on the smallest",
                times[-1][1] / times[0][1],
                MOST_GROWTH,
            ),
        ]
    )


if __name__ == "__main__":
    sys.exit(main())
