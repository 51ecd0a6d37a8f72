"""Time reading a million detections, as a ratio to `pandas.read_csv` on the same file.

Run: python bench/reading.py
"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rfscell.io import read_detections

ROWS = 1_000_000


def cpu_seconds(read: Callable[[Any], object], source: object) -> float:
    start = time.process_time()
    read(source)
    return time.process_time() - start


def main() -> None:
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.uniform(0, 1000, (ROWS, 3)).round(3), columns=["x", "y", "area"])
    table["frame"] = random.integers(100, size=ROWS)
    with tempfile.TemporaryDirectory() as folder:
        for name, rows in {"numbers": table, "numbers and text": table.assign(well="B2")}.items():
            path = Path(folder, "cells.csv")
            rows.to_csv(path, index=False)
            baseline = cpu_seconds(pd.read_csv, path)
            for kind, source in (("CSV", path), ("DataFrame", rows)):
                seconds = cpu_seconds(read_detections, source)
                print(f"{kind} of {name}: {seconds:.3f} s, {seconds / baseline:.2f} times pandas.read_csv")


if __name__ == "__main__":
    main()
