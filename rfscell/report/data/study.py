"""A study's errors and scores, over its trials."""

import numpy as np
import pandas as pd

from rfscell.report.data.runs import Runs
from rfscell.report.data.store import Store

SCORES = {
    "ospa2_whole": "OSPA(2)",
    "ospa": "OSPA",
    "tra": "TRA",
    "division_f1": "Division F1",
    "mitotic_count_error": "Mitotic error",
    "run_seconds": "Seconds",
}
_BAND = (0.1, 0.9)


def errors(runs: Runs, name: str, choice: dict[str, str]) -> pd.DataFrame:
    """For each filter, an error's mean over the trials and the band that holds 80% of them."""
    columns = {"frame": np.array(runs.store.frames)}
    for method in runs.options["filter"]:
        trials = pd.DataFrame(runs.trials(name, choice | {"filter": method}).values)
        lower, upper = trials.quantile(list(_BAND)).to_numpy()
        columns |= {
            f"{method}_mean": trials.mean().to_numpy(),
            f"{method}_lower": lower,
            f"{method}_upper": upper,
        }
    return pd.DataFrame(columns)


def scores(store: Store) -> pd.DataFrame:
    """A row for each filter and swept value: each score's mean over the trials, and its error `_se`."""
    from rfscell.study import summarise  # here, because it loads the tracker

    return summarise(store.tree).reset_index()


def failures(store: Store) -> pd.Series:
    """How many runs failed, by cause."""
    causes = pd.Series(store.values("failure").ravel().tolist())
    return causes[causes != ""].value_counts()
