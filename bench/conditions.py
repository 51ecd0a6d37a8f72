"""How often the 90% intervals of `rfscell compare` hold the truth, on simulated plates.

    python bench/conditions.py [--wells N] [--missed SHARE] [--false SHARE]

Wells of two conditions are simulated, each with a cycle time and a speed that scatter by 8% around its
condition's, and are tracked with no options. Plates of three wells a condition are drawn from them. The truth
is a quantity's mean over the true lineages of 400 other wells.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import rfscell
from rfscell.conditions import Mean
from rfscell.metrics.quantities import true_quantities
from rfscell.simulate import detect_culture, grow_culture

CONDITIONS = {"control": (16, 2.5), "treated": (20, 2.0)}  # frames of a cycle, and the size of a step
SCATTER = 0.08
TRUE_WELLS, PLATES, REPLICATES = 400, 1000, 3
TARGET = (0.85, 0.95)


def well(condition: str, number: int) -> pd.DataFrame:
    seed = [list(CONDITIONS).index(condition), number]
    cycle, step = CONDITIONS[condition] * np.random.default_rng([*seed, 1]).normal(1, SCATTER, 2)
    return grow_culture(cells=12, frames=45, cycle=cycle, step=step, death=0.006, seed=seed)


def tracked_wells(count: int, missed: float, false: float) -> pd.DataFrame:
    layout = {
        f"{condition}{number}": (condition, number) for condition in CONDITIONS for number in range(count)
    }
    movies = {
        name: detect_culture(well(*place), missed=missed, false=false, seed=seed)
        for seed, (name, place) in enumerate(layout.items())
    }
    with tempfile.TemporaryDirectory() as folder:
        rfscell.track_many(movies, store := Path(folder, "plate.zarr"))
        table = rfscell.compare(store, {name: condition for name, (condition, _) in layout.items()})
    return pd.DataFrame(table.attrs["wells"])


def coverage(control: pd.DataFrame, treated: pd.DataFrame, truth: pd.Series) -> list[float]:
    """The shares of plates whose intervals hold the two true means, and their difference."""
    random, held = np.random.default_rng(0), []
    for _ in range(PLATES):
        first, second = (
            Mean.of(wells.sample(REPLICATES, random_state=random)) for wells in (control, treated)
        )
        pairs = zip((first, second, second.minus(first)), (*truth, truth.diff().iloc[1]), strict=True)
        held.append([mean.bounds(0.9)[1] <= true <= mean.bounds(0.9)[2] for mean, true in pairs])
    return np.mean(held, axis=0).tolist()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--wells", type=int, default=80, help="tracked, of each condition")
    parser.add_argument("--missed", type=float, default=0.05)
    parser.add_argument("--false", type=float, default=0.05)
    options = parser.parse_args()
    wells, others = (
        tracked_wells(options.wells, options.missed, options.false),
        range(10**6, 10**6 + TRUE_WELLS),
    )
    truth = pd.DataFrame(
        {
            name: pd.DataFrame(true_quantities(well(name, other)) for other in others).mean()
            for name in CONDITIONS
        }
    )
    print("| quantity | control | treated | difference | tracked / true |\n| --- | --- | --- | --- | --- |")
    shares = []
    for quantity, true in truth.iterrows():
        own = wells[wells["quantity"] == quantity]
        shares.append(coverage(*(own[own["condition"] == name] for name in CONDITIONS), true))
        figures = [*shares[-1], own["value"].mean() / true.mean()]
        print(f"| {quantity} | {' | '.join(f'{figure:.2f}' for figure in figures)} |")
    print(f"\nCoverage runs from {np.min(shares):.2f} to {np.max(shares):.2f}; the target is {TARGET}.")
    return int(np.min(shares) < TARGET[0] or np.max(shares) > TARGET[1])


if __name__ == "__main__":
    sys.exit(main())
