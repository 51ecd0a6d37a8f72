"""Each replicate's quantities, with the doubt that tracking leaves about them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from rfscell.core.errors import InputError
from rfscell.result import (
    LABELS,
    Ratio,
    Tally,
    Units,
    finite,
    measurement_names,
    read_columns,
    tally_forests,
    unit_names,
)

_ALIKE = 1.05  # intervals or durations within this ratio count as the same


def measure_well(movies: list[xr.DataTree]) -> pd.DataFrame:
    """By quantity: the mean `value` over the posterior samples of a well's sites, and their `variance`.

    The cycle time is a restricted mean, and `unfinished` is the share of cycles that it does not reach.
    """
    sites = [_tallies(tree) for tree in movies]
    forests = [Tally.pooled([site[k % len(site)] for site in sites]) for k in range(max(map(len, sites)))]
    lives = [forest.lives for forest in forests]
    values = pd.DataFrame([forest.values() for forest in forests])
    values["cycle_time"] = [one.restricted_mean() for one in lives]
    values = values.loc[:, values.notna().mean() >= 0.5]
    table = pd.DataFrame({"value": values.mean(), "variance": values.var().fillna(0)}).rename_axis("quantity")
    unfinished = np.mean([one.unfinished for one in lives])
    return table.assign(unfinished=(table.index == "cycle_time") * unfinished).reset_index()


def _tallies(tree: xr.DataTree) -> list[Tally]:
    names = measurement_names(tree)
    detections = read_columns(tree, "detections", ["clutter_probability", *names])
    real, means = 1 - finite(detections["clutter_probability"]), {}
    for name in names:
        known = np.isfinite(values := finite(detections[name]))
        means[f"mean_{name}"] = Ratio(np.sum(values[known] * real[known]), real[known].sum(), known.sum())
    return [forest._replace(ratios=forest.ratios | means) for forest in tally_forests(tree)[1]]


def shared_quantities(movies: Mapping[str, xr.DataTree]) -> tuple[pd.DataFrame, list[str]]:
    """The `label` and `unit` of each quantity that can be compared, and notes on those that cannot."""
    units = {name: Units.of(tree) for name, tree in movies.items()}
    (name, first), *others = units.items()
    for other, own in others:
        if own.speed != first.speed:
            raise InputError(
                f"the movie '{name}' is in {first.speed} but '{other}' in {own.speed}; "
                "track them with the same --unit, and all with an --interval"
            )
    measured = [measurement_names(tree) for tree in movies.values()]
    means = {f"mean_{name}": f"Mean {name}" for name in measured[0] if all(name in own for own in measured)}
    table = pd.DataFrame({"label": means | LABELS, "unit": unit_names(first)}).reindex(list(LABELS | means))
    notes = []
    for what, sizes, dependent in (
        (
            "interval",
            [own.interval for own in units.values()],
            ["speed", "mean_squared_displacement", "persistence"],
        ),
        ("duration", [np.ptp(own.times) for own in units.values()], ["family_size"]),
    ):
        if max(sizes) > _ALIKE * min(sizes):
            notes.append(
                f"The movies' {what}s run from {min(sizes):.3g} to {max(sizes):.3g} {first.time}, so what "
                f"depends on that is left out: {', '.join(table['label'][dependent]).lower()}."
            )
            table = table.drop(dependent)
    return table.fillna(""), notes
