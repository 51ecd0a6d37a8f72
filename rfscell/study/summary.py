"""A study's means over its trials, with their standard errors."""

import pandas as pd
import xarray as xr


def summarise(study: xr.DataTree | xr.Dataset) -> pd.DataFrame:
    """A row for each setting and filter: each score's mean and `_se`, and the runs that `failed`.

    The scores are `tra`, `division_f1`, `ospa2_whole` and `run_seconds`, and the means over the frames of
    `ospa`, `ospa2`, `cardinality_std`, and the absolute `mitotic_count_error` and `cardinality_error`.
    """
    return _over_trials(_scores(study)).assign(failed=(study["failure"] != "").sum("trial").to_series())


def paired_difference(study: xr.DataTree | xr.Dataset, first: str, second: str) -> pd.DataFrame:
    """The first filter's scores less the second's, over the `trials` in which both succeeded.

    Both saw the same detections, so the standard errors are smaller than those of `summarise` suggest.
    """
    scores = _scores(study)
    difference = scores.sel(filter=[first]) - scores.sel(filter=second, drop=True)
    return _over_trials(difference).assign(trials=difference["tra"].count("trial").to_series())


def _scores(study: xr.DataTree | xr.Dataset) -> xr.Dataset:
    root = study.to_dataset() if isinstance(study, xr.DataTree) else study
    by_frame = root[["ospa", "ospa2", "cardinality_std"]].assign(
        mitotic_count_error=abs(root["mitotic_count_error"]),
        cardinality_error=abs(root["cardinality_estimate"] - root["true_cardinality"]),
    )
    whole = root[["tra", "division_f1", "ospa2_whole", "run_seconds"]]
    return whole.assign(by_frame.mean("frame", skipna=False)).compute()


def _over_trials(scores: xr.Dataset) -> pd.DataFrame:
    order = [str(dimension) for dimension in scores["tra"].dims]
    groups = scores.to_dataframe(order).groupby(level=order[1:], sort=False)
    return groups.mean().join(groups.sem().add_suffix("_se"))
