"""rfscell with no settings, beside laptrack and btrack tuned with the truth in hand.

    python bench/accuracy.py DATA_FOLDER [--only 'worm*/noisy'] [--peers none] [--btrack-python PYTHON]

The folder holds a folder for each sequence, with truth.csv. A detections.csv there is the input `given`.
Otherwise the input `clean` is the truth without identities, and `noisy` has 10% missed, 10% false and a
jitter of a twentieth of the radius. A radii.csv or cases.csv, in the folder or beside it, gives the
`radius` within which the cells of each `sequence` match.

The peers see positions alone. Their distances are multiples of the true ones, their gaps are filled and
their stubs dropped, and each of their two scores is the best of any setting. btrack needs an environment of
its own:

    python -m venv btrack && btrack/bin/pip install btrack==0.6.5 "numpy<2" pandas
"""

import argparse
import sys
import time
from collections.abc import Callable, Iterator
from fnmatch import fnmatch
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from _common import make_parser, print_header, print_row
from _peers import SHORTEST_TRACKS, link_with_btrack, link_with_laptrack, tidy_tracks
from scipy.spatial import Delaunay

import rfscell
from rfscell.core.detections import axes_of
from rfscell.metrics import division_f1, evaluate, tra

MISSED = FALSE = 0.1
JITTER = 1 / 20  # of the radius
# Multiples of the true step and split, the likeliest first, since time may run out before the last.
GRID = ((1.5, 1.5), (1, 1), (2.2, 1.5), (1.5, 1), (1, 1.5), (2.2, 2.2))

Linker = Callable[[pd.DataFrame, float, float], np.ndarray | None]


class Case(NamedTuple):
    sequence: str
    kind: str
    detections: pd.DataFrame
    truth: pd.DataFrame
    radius: float


def read_radii(data: Path) -> dict[str, float]:
    for folder, name in product((data, data.resolve().parent), ("radii.csv", "cases.csv")):
        if (folder / name).exists():
            return (
                pd.read_csv(folder / name, dtype={"sequence": str}).set_index("sequence")["radius"].to_dict()
            )
    return {}


def find_cases(data: Path, pattern: str, radius: float | None) -> Iterator[Case]:
    radii = read_radii(data)
    for folder in sorted(file.parent for file in data.glob("*/truth.csv")):
        name, own_radius = folder.name, radius or radii.get(folder.name)
        for kind in ["given"] if (folder / "detections.csv").exists() else ["clean", "noisy"]:
            if not (fnmatch(name, pattern) or fnmatch(f"{name}/{kind}", pattern)):
                continue
            if own_radius is None:
                print(f"{name}/{kind} is left out: it has no radius; give --radius", file=sys.stderr)
                continue
            truth = pd.read_csv(folder / "truth.csv")
            yield Case(name, kind, make_input(folder, kind, truth, own_radius), truth, own_radius)


def make_input(folder: Path, kind: str, truth: pd.DataFrame, radius: float) -> pd.DataFrame:
    """Shuffled within each frame, so that the order of rows tells nothing."""
    random = np.random.default_rng(0)
    table = (
        pd.read_csv(folder / "detections.csv") if kind == "given" else truth.drop(columns=["id", "parent"])
    )
    if kind == "noisy":
        table = spoil(table, JITTER * radius, random)
    return table.iloc[np.lexsort([random.random(len(table)), table["frame"]])].reset_index(drop=True)


def spoil(cells: pd.DataFrame, jitter: float, random: np.random.Generator) -> pd.DataFrame:
    """False detections lie among their frame's cells and borrow their features, so as not to stand out."""
    axes = axes_of(cells)

    def moved(table: pd.DataFrame, points: np.ndarray) -> pd.DataFrame:
        return table.assign(**dict(zip(axes, points.T, strict=True)))

    found = cells[random.random(len(cells)) >= MISSED]
    parts = [moved(found, random.normal(found[axes], jitter))]
    for _, own in cells.groupby("frame"):
        if len(own) > len(axes) + 1:
            false = own.sample(random.poisson(FALSE * len(own)), replace=True, random_state=random)
            parts.append(moved(false, points_among(own[axes].to_numpy(float), len(false), random)))
    return pd.concat(parts)


def points_among(points: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Uniform in the convex hull: a simplex by its volume, then a place in it."""
    corners = points[Delaunay(points, qhull_options="QJ").simplices]
    volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) + np.finfo(float).tiny
    chosen = random.choice(corners, count, p=volumes / volumes.sum())
    return np.einsum("nc,ncd->nd", random.dirichlet(np.ones(corners.shape[1]), count), chosen)


def true_distances(truth: pd.DataFrame) -> tuple[float, float]:
    """The length of all but 1% of the steps, and of all but 10% of the links from mother to daughter."""
    axes, tracks = axes_of(truth), truth.sort_values("frame").groupby("id")
    step = np.quantile(np.linalg.norm(tracks[axes].diff().dropna(), axis=1), 0.99)
    daughters = tracks.first().query("parent > 0")
    mothers = tracks.last().loc[daughters["parent"]]
    splits = np.linalg.norm(daughters[axes].to_numpy() - mothers[axes].to_numpy(), axis=1)
    return step, np.quantile(splits, 0.9) if len(splits) else step


def own_scores(case: Case) -> list[str]:
    scores = evaluate(rfscell.track(case.detections).tracks, case.truth, case.radius)
    return [f"{scores['tra']:.4f}", f"{scores['division_f1']:.2f}", f"{scores.get('link_ece', np.nan):.3f}"]


def peer_scores(link: Linker, case: Case, seconds: float) -> list[str]:
    """The best TRA, the best division F1, and how many settings finished. None starts after `seconds`."""
    (step, split), deadline = true_distances(case.truth), time.monotonic() + seconds
    scores, finished = [], 0
    for steps, splits in GRID:
        if (previous := link(case.detections, steps * step, splits * split)) is not None:
            finished += 1
            for shortest in SHORTEST_TRACKS:
                tracks = tidy_tracks(case.detections, previous, shortest)
                scores.append([score(tracks, case.truth, case.radius) for score in (tra, division_f1)])
        if time.monotonic() > deadline:
            break
    best = map(format, np.max(scores, axis=0), (".4f", ".2f")) if scores else ("-", "-")
    return [*best, f"{finished} of {len(GRID)}"]


def laptrack(detections: pd.DataFrame, step: float, split: float) -> np.ndarray:
    return link_with_laptrack(detections, step, 1.3 * step, split, gap_frames=3)


def parse_arguments() -> argparse.Namespace:
    parser = make_parser(__doc__)
    parser.add_argument("data", type=Path, metavar="DATA_FOLDER")
    parser.add_argument("--only", default="*", metavar="PATTERN", help="of SEQUENCE or SEQUENCE/INPUT")
    parser.add_argument("--radius", type=float, help="for all sequences, in place of the file's")
    parser.add_argument(
        "--peers", nargs="+", choices=["none", "laptrack", "btrack"], help="by default, those that can run"
    )
    parser.add_argument("--peers-only", action="store_true", help="leave rfscell out")
    parser.add_argument("--seconds", type=float, default=600, help="for a peer's grid on a case (600)")
    parser.add_argument("--btrack-python", type=Path, metavar="PYTHON", help="btrack's interpreter")
    parser.add_argument("--btrack-seconds", type=float, default=120, help="for one run of btrack (120)")
    asked = parser.parse_args()
    asked.peers = asked.peers or (["laptrack", "btrack"] if asked.btrack_python else ["laptrack"])
    if not any(asked.data.glob("*/truth.csv")):
        parser.error(f"no folder in {asked.data} holds a truth.csv")
    if "btrack" in asked.peers and not (asked.btrack_python and asked.btrack_python.is_file()):
        parser.error("btrack needs --btrack-python, the interpreter of its environment")
    return asked


def main() -> None:
    asked = parse_arguments()
    btrack = partial(link_with_btrack, python=asked.btrack_python, seconds=asked.btrack_seconds)
    peers = {name: link for name, link in (("laptrack", laptrack), ("btrack", btrack)) if name in asked.peers}
    columns = [] if asked.peers_only else ["rfscell TRA", "division F1", "link ECE"]
    for name in peers:
        columns += [f"{name} TRA", "division F1", "settings finished"]
    cases = list(find_cases(asked.data, asked.only, asked.radius))
    if not cases:
        sys.exit(f"no case with a radius matches '{asked.only}'")
    print_header("sequence", "input", *columns)
    for case in cases:
        cells = [] if asked.peers_only else own_scores(case)
        for link in peers.values():
            cells += peer_scores(link, case, asked.seconds)
        print_row(case.sequence, case.kind, *cells)


if __name__ == "__main__":
    main()
