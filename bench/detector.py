"""The detectors' F1 with no settings, on simulated and on published images.

Run: python bench/detector.py [DATA]

DATA holds the images of Nguyen et al. (2021) as `images/NAME/FRAME.*`, and beside them
`sequences/NAME/detections.csv` and, where there is one, `truth.csv`. Their pixels count from 1.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching
from scipy.spatial.distance import cdist

from rfscell.detect import detect_cells
from rfscell.io.images import read_images
from rfscell.simulate import grow_culture, render_images, render_transmitted, segment, simulate

SPOT_RADIUS, CELL_RADIUS, PUBLISHED_CELL_RADIUS = 5, 8, 30
CAMERAS = {
    "default": {},
    "small spots": {"sigma": 1, "brightness": 100},
    "large spots": {"sigma": 5, "brightness": 20},
    "faint": {"brightness": 15},
    "uneven background": {"background": 2000, "unevenness": 0.9, "brightness": 150},
    "few photons, 8 bits": {"background": 0.2, "read_noise": 0, "brightness": 3, "bit_depth": 8},
    "saturated, 8 bits": {"brightness": 500, "bit_depth": 8},
}


def report(name: str, found: pd.DataFrame, truth: pd.DataFrame, radius: float) -> None:
    matched = 0
    for frame, cells in truth.groupby("frame"):
        near = cdist(cells[["x", "y"]], found.loc[found["frame"] == frame, ["x", "y"]]) <= radius
        matched += np.count_nonzero(maximum_bipartite_matching(csr_array(near)) >= 0)
    f1 = 2 * matched / (len(found) + len(truth))
    precision, recall = matched / max(len(found), 1), matched / len(truth)
    print(f"{name:44} {f1:6.3f} {precision:10.3f} {recall:7.3f} {len(found) / truth['frame'].nunique():8.0f}")


def report_published(images: Path, tables: Path) -> None:
    numbers = np.array(sorted(int(file.stem) for file in images.iterdir()))
    found = read_images(images).table
    found = found.assign(frame=numbers[found["frame"]], x=found["x"] + 1, y=found["y"] + 1)
    known = {file.stem: pd.read_csv(file) for file in tables.glob("*.csv")}
    known = {name: table[table["frame"].isin(numbers)] for name, table in known.items()}
    if "truth" in known:
        report(images.name, found, known["truth"], SPOT_RADIUS)
        report("  its published detections", known["detections"], known["truth"], SPOT_RADIUS)
    else:
        report(f"{images.name}, against its detections", found, known["detections"], PUBLISHED_CELL_RADIUS)


def report_transmitted(name: str, side: float) -> None:
    """Cells 24 to 34 pixels wide, among specks of dirt."""
    truth = grow_culture(cells=40, frames=12, side=side, gap=0).query("frame >= 9")
    truth = truth.assign(frame=truth["frame"] - 9, x=2 * truth["x"] + 60, y=2 * truth["y"] + 60)
    masks = segment(truth.assign(area=4 * truth["area"])).masks((560, 560))
    for optics in ("phase contrast", "bright field", "DIC"):
        images = [render_transmitted(mask, optics, debris=20, seed=at) for at, mask in enumerate(masks)]
        report(f"simulated: {optics}, {name}", detect_cells(images)[0], truth, CELL_RADIUS)


def main() -> None:
    print(f"{'images':44} {'F1':>6} {'precision':>10} {'recall':>7} {'a frame':>8}")
    truth = simulate("steady", frames=6).truth
    for name, camera in CAMERAS.items():
        report(
            f"simulated: {name}", detect_cells(list(render_images(truth, **camera)))[0], truth, SPOT_RADIUS
        )
    report_transmitted("scattered", side=220)
    report_transmitted("a colony", side=110)
    for data in map(Path, sys.argv[1:]):
        for images in sorted((data / "images").iterdir()):
            report_published(images, data / "sequences" / images.name)


if __name__ == "__main__":
    main()
