"""Peak memory of each export, against the size of the tracks table when it is loaded whole.

Each export runs in a fresh process on a store of still cells with twenty measurements each.

Run, on Linux: python bench/export.py [--rows N]
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from _common import Cost, in_fresh_process, make_parser, measured, print_header, print_row

import rfscell
from rfscell.result import table_to_dataset

SIDE, SPACING, MEASUREMENTS = 100, 8, 20
NAMES = ("a.csv", "a.geff", "a.xml", "01_RES")


def write_store(path: Path, rows: int) -> float:
    """Returns the megabytes of its tracks table."""
    frame, cell = np.divmod(np.arange(rows), SIDE**2)
    y, x = np.divmod(cell, SIDE)
    tracks = pd.DataFrame(
        {"frame": frame, "id": cell + 1, "parent": 0, "x": SPACING * x + 0.5, "y": SPACING * y + 0.5}
        | {"detected": True, "detection": np.arange(rows), "link_probability": np.where(frame, 0.5, np.nan)}
        | {f"channel_{number}": 0.5 * x for number in range(MEASUREMENTS)}
    )
    lineage = tracks.groupby("id", as_index=False)["frame"].agg(first_frame="min", last_frame="max")
    lineage = lineage.assign(parent=0, family=lineage["id"])
    tables = {"tracks": tracks, "lineage": lineage, "detections": tracks[["frame", "id"]]}
    attributes = {"kind": "movie", "source": "", "axes": ["x", "y"], "scale": [1, 1], "unit": ""}
    root = xr.Dataset(coords={"frame": np.unique(frame)}, attrs=attributes)
    groups = {name: table_to_dataset(table) for name, table in tables.items()}
    rfscell.Result(xr.DataTree.from_dict({"/": root, **groups})).save(path)
    return tracks.memory_usage().sum() / 1e6


def measure(folder: Path, name: str) -> Cost:
    rfscell.export(folder / "small.zarr", folder / f"small_{name}")  # loads the libraries
    return measured(rfscell.export, folder / "large.zarr", folder / name)[1]


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    rows = parser.parse_args().rows
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_store(folder / "small.zarr", 10)
        whole = write_store(folder / "large.zarr", rows)
        print(f"{rows:,} rows; the tracks table takes {whole:.0f} MB")
        print_header("output", "added MB", "against the table", "CPU µs a row")
        for output in NAMES:
            cost = in_fresh_process(measure, folder, output)
            print_row(
                output, f"{cost.added:.0f}", f"{cost.added / whole:.2f}", f"{1e6 * cost.cpu / rows:.1f}"
            )


if __name__ == "__main__":
    main()
