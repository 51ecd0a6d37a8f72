"""Study 2 of Nguyen et al. 2021: PA and UA on the authors' five synthetic sequences, beside their tables.

python reports/study2_migration.py DATA_FOLDER study2
"""

from pathlib import Path
from typing import Annotated

from _published import command_line, find
from typer import Option

import rfscell
from rfscell.cli.tables import print_table

RADIUS = 25
# The paper's TRA, mitotic count error and minutes on 12 cores, for scenarios 1 to 5.
PAPER = {
    "pa": ((0.7458, 0.7429, 0.6319, 0.3295, 0.1413), (1.62, 1.53, 1.47, 1.40, 1.23), (20, 18, 22, 38, 66)),
    "ua": ((0.7447, 0.7331, 0.5812, 0.3138, 0.0678), (1.54, 1.49, 1.43, 1.36, 1.58), (24, 25, 89, 131, 187)),
}
HEADERS = [
    "scenario",
    "filter",
    "TRA",
    "paper",
    "mitotic error",
    "paper",
    "whole-track\nOSPA(2)",
    "tracks",
    "seconds",
    "paper",
]


def main(
    data: Path,
    output: Path,
    scenario: Annotated[list[int] | None, Option(min=1, max=5, help="Only this one. Repeatable.")] = None,
) -> None:
    """Track each sequence in DATA with the paper's model, and save the stores in OUTPUT."""
    sequences = {
        number: (
            find(data, f"paper_scenario_{number}/with_likelihoods.csv", f"meas_{number}.mat"),
            find(data, f"paper_scenario_{number}/truth.csv", "truth_exp2.mat"),
        )
        for number in scenario or range(1, 6)
    }
    rows = []
    for number, (detections, truth) in sequences.items():
        for method in PAPER:
            result = rfscell.track(
                detections, model="paper_migration", filter=method, smooth=False, truth=truth, radius=RADIUS
            )
            result.save(output / f"scenario_{number}_{method}.zarr", overwrite=True)
            rows.append(beside_the_paper(result, number, method))
    print_table(HEADERS, rows, 2)


def beside_the_paper(result: rfscell.Result, number: int, method: str) -> list[str]:
    """A row of the table."""
    tra, mitotic, minutes = (row[number - 1] for row in PAPER[method])
    scores, seconds = result.tree.attrs["metrics"], sum(result.tree.attrs["run_seconds"].values())
    return [
        *(str(number), method),
        *(f"{scores['tra_paper']:.4f}", f"{tra:.4f}"),
        *(f"{scores['mitotic_count_error']:.2f}", f"{mitotic:.2f}"),
        *(f"{scores['ospa2']:.1f}", f"{scores['tracks']}/{scores['true_tracks']}"),
        *(f"{seconds:.1f}", f"{60 * minutes:,}"),
    ]


if __name__ == "__main__":
    command_line(main)
