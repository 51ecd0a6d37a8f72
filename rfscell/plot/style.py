"""What the figures share: axes, labels and colours."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from matplotlib import colormaps, pyplot
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, hsv_to_rgb, to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from rfscell.core.errors import InputError
from rfscell.core.types import Floats
from rfscell.result import Result, Units, column_names, finite, read_columns

# From the palette of Okabe and Ito, which colour-blind readers can tell apart.
BLUE, ORANGE, GREY, INK = "#0072b2", "#d55e00", "#a6a6a6", "#333333"
_PALETTE = (BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#f0e442")
_GOLDEN = (5**0.5 - 1) / 2  # steps of this size around the hues keep neighbouring ids apart


def axes(ax: Axes | None, size: tuple[float, float] = (4.8, 3.3)) -> Axes:
    """The given axes, or those of a new figure of this size in inches."""
    ax = pyplot.subplots(figsize=size, layout="constrained")[1] if ax is None else ax
    ax.spines[["top", "right"]].set_visible(False)
    ax.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    return ax


def plain(text: object) -> str:
    """A user's text, so that Matplotlib does not read it as a formula."""
    return str(text).replace("$", r"\$")


def with_unit(name: object, unit: str) -> str:
    return plain(f"{name} ({unit})" if unit else name)


def time_label(units: Units) -> str:
    return "Time (h)" if units.in_hours else "Frame"


def caption(ax: Axes, text: str) -> None:
    """What a reader must know to judge the figure."""
    ax.set_title(plain(text), loc="left", fontsize="small", color=INK)


def track_rows(result: Result, colour: Hashable) -> pd.DataFrame:
    """The tracks' ids, frames and places, with the `value` that is to colour each row."""
    tree = result.tree
    rows = read_columns(tree, "tracks", ["frame", "id", "parent", "x", "y"])
    if colour in (of_tracks := column_names(tree, "tracks")):
        values = read_columns(tree, "tracks", [colour])[colour]
    elif colour in ("family", "generation"):
        values = rows["id"].map(result.lineage.set_index("id")[colour])
    elif colour == "speed":
        values = rows.merge(result.traces("speed"), how="left", on=["id", "frame"])["value"]
    elif colour in result.cells:
        values = rows["id"].map(result.cells.set_index("id")[colour])
    else:
        names = ", ".join(map(str, dict.fromkeys([*result.measurements, *result.cells, *of_tracks])))
        raise InputError(f"there is no column '{colour}' to colour by; choose from {names}")
    # A missed frame has no measurement, and takes the colour of the track beside it.
    return rows.assign(value=values.groupby(rows["id"]).ffill().groupby(rows["id"]).bfill())


def colours(result: Result, ax: Axes, values: pd.Series, name: Hashable) -> Floats:
    """A colour for each value, with a key beside the axes. What is unknown is grey."""
    if name in ("id", "family", "parent"):
        hues = values.to_numpy(float) * _GOLDEN % 1
        return to_rgba_array(hsv_to_rgb(np.column_stack(np.broadcast_arrays(hues, 0.75, 0.9))))
    if values.dtype.kind not in "iuf":
        codes, kinds = pd.factorize(values.astype("string"), sort=True)
        if len(kinds) > len(_PALETTE):
            raise InputError(f"'{name}' has {len(kinds)} different values, too many to tell apart by colour")
        handles = [Line2D([], [], color=own) for own in _PALETTE[: len(kinds)]]
        labels = list(map(plain, kinds))
        ax.legend(handles, labels, title=plain(name), loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        return to_rgba_array([*_PALETTE, GREY])[codes]
    numbers = finite(values)
    known = numbers[np.isfinite(numbers)]
    low, high = np.quantile(known, [0.01, 0.99]) if len(known) else (0, 1)
    scale = ScalarMappable(Normalize(low, high), colormaps["viridis"].with_extremes(bad=GREY))
    unit = (
        result.cells.attrs["units"].get(name, "") if name not in column_names(result.tree, "tracks") else ""
    )
    ticks = MaxNLocator(6, integer=values.dtype.kind != "f")
    ax.figure.colorbar(scale, ax=ax, label=with_unit(name, unit), ticks=ticks, fraction=0.04, pad=0.02)
    return scale.to_rgba(numbers)
