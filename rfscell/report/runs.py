"""The run that a view shows: a movie's only one, or a choice among a study's."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from bokeh.models import ColumnDataSource, LinearColorMapper, RangeSlider, Select, UIElement
from bokeh.plotting import figure

from rfscell.report.charts import frame_format
from rfscell.report.host import Host, Prepare
from rfscell.report.parts import bar, script
from rfscell.report.store import Clock, Store

ALL_TRIALS = "All trials"
_MOST_RUNS_IN_A_FILE = 90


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


class Picker:
    """Selectors for a study's trial, filter and swept values. A movie has none."""

    def __init__(self, store: Store, host: Host) -> None:
        self.store, self.host, self.runs = store, host, Runs(store)
        options = dict(self.runs.options)
        if options:
            others = math.prod(len(values) for name, values in options.items() if name != "trial")
            most = max(_MOST_RUNS_IN_A_FILE // others, 2)
            options["trial"] = host.offer(options["trial"], most, "the single trials")
        titles = {"trial": "Trial", "filter": "Filter", **store.attrs.get("sweep", {})}
        self.controls = {
            name: Select(
                title=titles[name], options=values, value=values[0], name=name, css_classes=["inline"]
            )
            for name, values in options.items()
        }

    @property
    def final_label(self) -> str:
        """What to call the run's final answer beside the filter's."""
        if not self.runs.is_smoothed:
            return "Filter"
        return "Final answer" if self.runs.is_study else "Smoother"

    def source(self, prepare: Prepare, what: str) -> ColumnDataSource:
        """The table of the chosen run."""
        return self.host.choose(self.controls, prepare, what)

    def toolbar(self, *others: UIElement) -> list[UIElement]:
        """A bar with the selectors and other controls, or nothing if there are none."""
        controls = [*self.controls.values(), *others]
        return [bar(*controls)] if controls else []

    @cached_property
    def frames(self) -> RangeSlider:
        """A range of frames, at first the whole movie."""
        first, last = self.store.frames[[0, -1]].tolist()
        return RangeSlider(
            title="Frames",
            start=first,
            end=max(last, first + 1),
            value=(first, last),
            step=self.store.clock.step,
            disabled=first == last,
            format=frame_format(self.store.clock),
            name="frames",
            syncable=False,
            sizing_mode="stretch_width",
        )

    def average(
        self,
        plot: figure,
        blocks: ColumnDataSource,
        shown: ColumnDataSource,
        colours: LinearColorMapper | None = None,
    ) -> None:
        """Keep the column `cells` of `shown` at the mean of the blocks in the range of frames."""
        draw = script("tables", "average", frames=self.frames, blocks=blocks, shown=shown, colours=colours)
        for model, change in ((self.frames, "value"), (blocks, "data"), (plot, "inner_width")):
            model.js_on_change(change, draw)


def blocks_table(first_frames: Iterable[int], clock: Clock, means: np.ndarray) -> pd.DataFrame:
    """Blocks of frames, each with the mean of its values, for the browser to average over any range."""
    first = np.fromiter(first_frames, int)
    values = list(means.reshape(len(first), -1).astype(np.float32))
    return pd.DataFrame(
        {"first": first, "last": np.append(first[1:], clock.frames[-1] + clock.step) - 1, "values": values}
    )


def _mean(values: np.ndarray) -> np.ndarray:
    known = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(known, known, np.nan)
