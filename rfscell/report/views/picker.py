"""The controls that several views share: which run of a study, and which frames."""

import math
from functools import cached_property

from bokeh.models import ColumnDataSource, LinearColorMapper, RangeSlider, Select, UIElement
from bokeh.plotting import figure

from rfscell.report.data import Store
from rfscell.report.data.runs import Runs
from rfscell.report.host import Host, Prepare
from rfscell.report.parts import bar, script

_MOST_RUNS_IN_A_FILE = 90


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
        first, last = self.store.frames[0], self.store.frames[-1]
        return RangeSlider(
            title="Frames",
            start=first,
            end=max(last, first + 1),
            value=(first, last),
            disabled=first == last,
            format="0",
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
        draw = script("average", "average", frames=self.frames, blocks=blocks, shown=shown, colours=colours)
        for model, change in ((self.frames, "value"), (blocks, "data"), (plot, "inner_width")):
            model.js_on_change(change, draw)
