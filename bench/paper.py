"""PA and UA on the five scenarios of the paper's second study, beside laptrack and the paper's own scores.

    python bench/paper.py DATA_FOLDER

The folder holds paper_scenario_1 to paper_scenario_5, each with with_likelihoods.csv and truth.csv. Every
tracker runs warm, in a process of its own, whose peak memory is reported.
"""

import sys
from pathlib import Path

import pandas as pd
from _common import in_fresh_process, make_parser, measured_warm

import rfscell
from rfscell.metrics import tra

PUBLISHED = {"pa": (0.7458, 0.7429, 0.6319, 0.3295, 0.1413), "ua": (0.7447, 0.7331, 0.5812, 0.3138, 0.0678)}
RADIUS = 25
MOST_MEGABYTES = 1000


def with_laptrack(detections: pd.DataFrame) -> pd.DataFrame:
    """With gap closing and splitting, as the yardstick for time. It is not tuned, and its gaps stay open."""
    from laptrack import LapTrack

    tracker = LapTrack(
        cutoff=15**2, gap_closing_cutoff=20**2, gap_closing_max_frame_count=3, splitting_cutoff=20**2
    )
    tracks, splits, _ = tracker.predict_dataframe(detections, ["x", "y"], only_coordinate_cols=False)
    parents = dict(zip(splits.get("child_track_id", ()), splits.get("parent_track_id", ()), strict=True))
    return tracks.assign(
        id=tracks["track_id"] + 1, parent=tracks["track_id"].map(parents).fillna(-1).astype(int) + 1
    )


def measure(tracker: str, folder: Path) -> tuple[float, float, float]:
    """CPU seconds, peak megabytes and the paper's TRA."""

    def track(table: pd.DataFrame) -> pd.DataFrame:
        if tracker == "laptrack":
            return with_laptrack(table)
        return rfscell.track(table, model="paper_migration", filter=tracker, smooth=False).tracks

    tracks, cost = measured_warm(track, pd.read_csv(folder / "with_likelihoods.csv"))
    return cost.cpu, cost.peak, tra(tracks, pd.read_csv(folder / "truth.csv"), RADIUS, kind="paper")


def main() -> int:
    parser = make_parser(__doc__)
    parser.add_argument("data", type=Path)
    data, missed = parser.parse_args().data, False
    print("scenario  tracker   CPU s  of laptrack's  peak MB  tra_paper  published")
    for scenario in range(1, 6):
        folder = data / f"paper_scenario_{scenario}"
        runs = {name: in_fresh_process(measure, name, folder) for name in ("laptrack", *PUBLISHED)}
        for name, (seconds, peak, score) in runs.items():
            share = seconds / runs["laptrack"][0]
            line = f"{scenario:8}  {name:8} {seconds:6.2f} {share:14.2f} {peak:8.0f} {score:10.3f}"
            if name in PUBLISHED:
                published = PUBLISHED[name][scenario - 1]
                met = share <= 1 and peak < MOST_MEGABYTES and score >= published
                line, missed = f"{line} {published:10.3f}{'' if met else '  missed'}", missed or not met
            print(line, flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
