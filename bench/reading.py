"""Time reading a million detections, as a ratio to `pandas.read_csv` on the same file.

Run: python bench/reading.py
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from _common import measured

from rfscell.io import read_detections

ROWS = 1_000_000


def main() -> None:
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.uniform(0, 1000, (ROWS, 3)).round(3), columns=["x", "y", "area"])
    table["frame"] = random.integers(100, size=ROWS)
    with tempfile.TemporaryDirectory() as folder:
        for name, rows in {"numbers": table, "numbers and text": table.assign(well="B2")}.items():
            path = Path(folder, "cells.csv")
            rows.to_csv(path, index=False)
            baseline = measured(pd.read_csv, path)[1].cpu
            for kind, source in (("CSV", path), ("DataFrame", rows)):
                seconds = measured(read_detections, source)[1].cpu
                print(f"{kind} of {name}: {seconds:.3f} s, {seconds / baseline:.2f} times pandas.read_csv")


if __name__ == "__main__":
    main()
