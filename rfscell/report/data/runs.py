"""The run that a view shows: a movie's only one, or a choice among a study's."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from rfscell.report.data.store import Store

ALL_TRIALS = "All trials"


class Runs:
    """Reads variables for a choice, which is one option for each dimension of `options`."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.is_study = store.attrs["kind"] == "study"

    @cached_property
    def options(self) -> dict[str, list[str]]:
        """The choices along each of a study's dimensions; none for a movie."""
        if not self.is_study:
            return {}
        dimensions = ["trial", "filter", *self.store.attrs["sweep"]]
        options = {name: [str(value) for value in self.store.values(name)] for name in dimensions}
        return options | {"trial": [ALL_TRIALS, *options["trial"]]}

    @property
    def is_smoothed(self) -> bool:
        """Whether the final answer, of any run, is another than the filter's."""
        if self.is_study:
            return any("smooth" in name for name in self.options["filter"])
        return bool(self.store.attrs["options"]["smooth"])

    def trials(self, name: str, choice: dict[str, str], group: str = "/") -> xr.DataArray:
        """A variable in the chosen runs, over `trial` and its own dimensions."""
        variable = self.store.tree[group][name]
        assert isinstance(variable, xr.DataArray)
        if "trial" not in variable.dims:
            return variable.expand_dims("trial")
        places = {key: self.options[key].index(option) for key, option in choice.items() if key != "trial"}
        if choice.get("trial", ALL_TRIALS) == ALL_TRIALS:
            return variable.isel(places)
        return variable.isel(places).isel(trial=[self.options["trial"].index(choice["trial"]) - 1])

    def mean(self, name: str, choice: dict[str, str], group: str = "/") -> np.ndarray:
        """A variable's mean over the chosen trials, failed ones aside."""
        return _mean(self.trials(name, choice, group).values)

    def moments(self, name: str, choice: dict[str, str]) -> tuple[np.ndarray, np.ndarray]:
        """A count's mean and standard deviation: within the chosen trials and between them together."""
        means, spreads = (self.trials(f"{name}_{part}", choice).values for part in ("mean", "std"))
        mean = _mean(means)
        return mean, np.sqrt(_mean(spreads**2 + (means - mean) ** 2))


def blocks_table(first_frames: Iterable[int], frames: range, means: np.ndarray) -> pd.DataFrame:
    """Blocks of frames, each with the mean of its values, for the browser to average over any range."""
    first = np.fromiter(first_frames, int)
    values = list(means.reshape(len(first), -1).astype(np.float32))
    return pd.DataFrame({"first": first, "last": np.append(first[1:], frames.stop) - 1, "values": values})


def _mean(values: np.ndarray) -> np.ndarray:
    known = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(known, known, np.nan)
