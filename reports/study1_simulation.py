"""Study 1 of Nguyen et al. 2021: is UA close to EF, and are both ahead of PA in OSPA(2)?

python reports/study1_simulation.py study1.zarr --workers 2
"""

from itertools import combinations
from pathlib import Path
from typing import Annotated

import xarray as xr
from _published import command_line
from typer import Option

import rfscell
from rfscell.cli.progress import progress_bars
from rfscell.cli.tables import print_study, print_table, with_error
from rfscell.study import paired_difference

METHODS = ("ef", "ua", "pa")
SCORES = {
    "ospa": "OSPA",
    "ospa2": "OSPA(2)",
    "mitotic_count_error": "mitotic error",
    "cardinality_std": "count's sd",
}


def main(
    store: Path,
    trials: int = 100,
    factored: Annotated[bool, Option(help="rfscell's default filter, or the paper's whole field.")] = False,
    samples: Annotated[int, Option(help="Gibbs samples and hypotheses of the whole field.")] = 3000,
    truth: Annotated[Path | None, Option(help="True tracks, in place of simulated ones.")] = None,
    seed: int = 0,
    workers: int | None = None,
) -> None:
    """Run the study, or continue it, and compare the filters trial by trial."""
    budget = {"samples": samples, "components": samples}
    filters = [
        method if factored else rfscell.FilterOptions.whole_field(method=method, **budget)
        for method in reversed(METHODS)
    ]
    with progress_bars() as progress:
        options = {"trials": trials, "filters": filters, "truth": truth, "seed": seed, "workers": workers}
        study = rfscell.run_study("simulation", store, resume=True, progress=progress, **options)
    print_study(study, store)
    cells, divisions = study["true_cardinality"].values, study["true_divisions"].values
    print(
        f"\nThe truth has at most {cells.max()} cells, and {divisions.sum()} divisions. Paired differences:"
    )
    print_table(
        ["", "trials", *SCORES.values()], [difference(study, *pair) for pair in combinations(METHODS, 2)], 1
    )


def difference(study: xr.DataTree, first: str, second: str) -> list[str]:
    """A row of the table. Trials that the exact filter refused are left out on both sides."""
    row = paired_difference(study, first, second).iloc[0]
    scores = (with_error(row[name], row[f"{name}_se"]) for name in SCORES)
    return [f"{first} - {second}", f"{row['trials']:.0f}", *scores]


if __name__ == "__main__":
    command_line(main)
