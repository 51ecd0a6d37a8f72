"""The spot detector's F1 within 5 pixels, with no settings, on simulated and on published images.

Run: python bench/detector.py [DATA]

DATA holds the images of Nguyen et al. (2021) as `images/NAME/FRAME.tif`, and beside them
`sequences/NAME/truth.csv` and `detections.csv`, whose pixels count from 1.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching
from scipy.spatial.distance import cdist

from rfscell.detect import detect_spots
from rfscell.io.images import read_images
from rfscell.simulate import render_images, simulate

RADIUS = 5
CAMERAS = {
    "default": {},
    "small spots": {"sigma": 1, "brightness": 100},
    "large spots": {"sigma": 5, "brightness": 20},
    "faint": {"brightness": 15},
    "uneven background": {"background": 2000, "unevenness": 0.9, "brightness": 150},
    "few photons, 8 bits": {"background": 0.2, "read_noise": 0, "brightness": 3, "bit_depth": 8},
    "saturated, 8 bits": {"brightness": 500, "bit_depth": 8},
}


def report(name: str, found: pd.DataFrame, truth: pd.DataFrame) -> None:
    matched = 0
    for frame, cells in truth.groupby("frame"):
        near = cdist(cells[["x", "y"]], found.loc[found["frame"] == frame, ["x", "y"]]) <= RADIUS
        matched += np.count_nonzero(maximum_bipartite_matching(csr_array(near)) >= 0)
    f1 = 2 * matched / (len(found) + len(truth))
    print(f"{name:40} {f1:6.3f} {matched / max(len(found), 1):10.3f} {matched / len(truth):7.3f}")


def report_published(images: Path, tables: Path) -> None:
    numbers = np.array(sorted(int(file.stem) for file in images.glob("*.tif")))
    truth, published = (pd.read_csv(tables / f"{name}.csv") for name in ("truth", "detections"))
    truth = truth[truth["frame"].isin(numbers)]
    found = read_images(images).table
    report(
        images.name, found.assign(frame=numbers[found["frame"]], x=found["x"] + 1, y=found["y"] + 1), truth
    )
    report("  its published detections", published[published["frame"].isin(numbers)], truth)


def main() -> None:
    print(f"{'images':40} {'F1':>6} {'precision':>10} {'recall':>7}")
    truth = simulate("steady", frames=6).truth
    for name, camera in CAMERAS.items():
        report(f"simulated: {name}", detect_spots(list(render_images(truth, **camera))), truth)
    for data in map(Path, sys.argv[1:]):
        for images in sorted((data / "images").iterdir()):
            if (data / "sequences" / images.name / "truth.csv").exists():
                report_published(images, data / "sequences" / images.name)


if __name__ == "__main__":
    main()
