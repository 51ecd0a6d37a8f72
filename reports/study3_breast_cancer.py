"""Study 3 of Nguyen et al. 2021: real MDA-MB-231 cells, under the paper's model and with no settings.

python reports/study3_breast_cancer.py DATA_FOLDER study3
"""

from pathlib import Path

from _published import command_line, find

import rfscell
from rfscell.cli.tables import print_table

RUNS = {"paper_model": {"model": "paper_breast_cancer", "smooth": False}, "default": {}}
LONG_TRACK = 10  # frames


def main(data: Path, output: Path) -> None:
    """Track the sequence in DATA, and save the stores in OUTPUT."""
    detections, columns = find(data, "breast_cancer/detections.csv", "meas_exp3.mat"), []
    for name, options in RUNS.items():
        result = rfscell.track(detections, **options)
        result.save(output / f"{name}.zarr", overwrite=True)
        columns.append(findings(result))
    print_table(["", *RUNS], ([topic, *(column[topic] for column in columns)] for topic in columns[0]), 1)
    print(f"The paper's figures are views of: rfscell report {output / 'paper_model.zarr'}")


def findings(result: rfscell.Result) -> dict[str, str]:
    """What the paper reads from its figures."""
    frames, tracks = result.statistics, result.tracks
    cells, lengths = frames["cardinality_mean"].values, tracks.groupby("id")["frame"].transform("size")
    return {
        "cells in the first frame": f"{cells[0]:.0f}",
        "cells in the last ten frames": f"{cells[-10:].mean():.0f}",
        "sd of the count": f"{frames['cardinality_std'].values.mean():.1f}",
        "divisions": str(result.lineage["divides"].sum()),
        "tracks": str(len(result.lineage)),
        f"rows in tracks of {LONG_TRACK} frames or more": f"{(lengths >= LONG_TRACK).mean():.0%}",
        "detection probability": f"{frames['detection_probability_mean'].values.mean():.2f}",
        "clutter in a frame": f"{frames['clutter_mean'].values.mean():.1f}",
        "drift along y, pixels a frame": f"{tracks.groupby('id')['y'].diff().mean():+.1f}",
        "seconds": f"{sum(result.tree.attrs['run_seconds'].values()):.1f}",
    }


if __name__ == "__main__":
    command_line(main)
