"""A study's Scores view: each filter's means, their paired differences, and both against a swept value."""

from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr
from bokeh.models import Column, FactorRange, Select, UIElement
from scipy.special import stdtrit

from rfscell.report.charts import DASHES, PALETTE, add_hover, add_legend, chart
from rfscell.report.host import Host
from rfscell.report.parts import bar, beside, card, counted, download, source_of, stacked, table_card, text
from rfscell.report.store import Store

_SCORES = {
    "ospa2": "OSPA(2)",
    "ospa2_whole": "Whole-track OSPA(2)",
    "ospa": "OSPA",
    "tra": "TRA",
    "division_f1": "Division F1",
    "mitotic_count_error": "Mitotic error",
    "run_seconds": "Seconds",
}
_LEVEL = 0.95
_CAUSES_NAMED = 3


def view(store: Store, host: Host) -> Column:
    from rfscell.study import summarise  # here, because it loads the tracker

    study, sweep = store.tree.to_dataset(), store.attrs["sweep"]
    scores = summarise(study).reset_index()
    caption = (
        f"Means over the trials ± their standard errors. OSPA(2) is over {store.attrs['options']['window']} "
        "frames at a time. For TRA and F1, 1 is perfect."
    )
    tables = [_table(verdict(study), caption, scores, sweep, "scores")]
    if study.sizes["filter"] > 1:
        caption = "Both filters saw the same detections in each trial. A star marks a 95% interval without 0."
        tables.append(_table("Paired differences", caption, differences(study), sweep, "differences"))
    choice = Select(
        title="Score", options=list(_SCORES.values()), value=_SCORES["ospa2"], css_classes=["inline"]
    )
    charts = {label: partial(_charts, scores, sweep, name) for name, label in _SCORES.items()}
    figures = stacked(bar(choice), host.switch(choice, charts))
    figures.css_classes = ["lesser"]
    return stacked(*_failures(store), beside(stacked(*tables), figures))


def differences(study: xr.Dataset) -> pd.DataFrame:
    """Each pair of filters' paired differences, under each setting."""
    from rfscell.study import paired_difference

    pairs = combinations(study["filter"].values.tolist(), 2)
    tables = [
        paired_difference(study, *pair).reset_index().assign(filter="\N{MINUS SIGN}".join(pair))
        for pair in pairs
    ]
    return pd.concat(tables, ignore_index=True)


def verdict(study: xr.Dataset) -> str:
    """Name a winner only if it is ahead of every other filter by more than chance."""
    by_trial = study["ospa2"].mean(
        [name for name in study["ospa2"].dims if name not in ("trial", "filter")], skipna=False
    )
    trials = pd.DataFrame(
        by_trial.transpose("trial", "filter").values, columns=study["filter"].values.tolist()
    )
    means = trials.mean().dropna()
    if len(means) < 2:
        return "Scores"
    best = means.idxmin()
    lead = trials[means.index].drop(columns=best).sub(trials[best], axis=0)
    # The best was picked after the fact, so the level is shared among all pairs (Bonferroni).
    level = 1 - (1 - _LEVEL) / (len(means) * (len(means) - 1) / 2)
    is_clear = _excludes_zero(lead.mean(), lead.sem(), lead.count(), level) & (lead.mean() > 0)
    if is_clear.all():
        return f"Lowest mean OSPA(2): {best}"
    tied = [name for name in means.index if name == best or not is_clear[name]]
    return f"No clear winner in OSPA(2) between {', '.join(tied[:-1])} and {tied[-1]}"


def _excludes_zero(mean: pd.Series, error: pd.Series, trials: pd.Series, level: float) -> pd.Series:
    """Whether Student's interval does; never after a single trial."""
    return mean.abs() > stdtrit(trials - 1.0, (1 + level) / 2) * error


def _failures(store: Store) -> list[UIElement]:
    causes = pd.Series(store.values("failure").ravel().tolist())
    causes = causes[causes != ""].value_counts()
    if causes.empty:
        return []
    named = "; ".join(causes.index[:_CAUSES_NAMED])
    return [text(f"{counted(causes.sum(), 'run')} failed, and no figure counts them: {named}", "notice")]


def _table(title: str, caption: str, scores: pd.DataFrame, sweep: dict[str, str], name: str) -> Column:
    columns = [scores["filter"], *(scores[swept].map("{:g}".format) for swept in sweep)]
    for score in _SCORES:
        mean, error = scores[score], scores[f"{score}_se"]
        words = pd.Series(map(_in_words, mean, error))
        if "trials" in scores:
            words = words.mask(_excludes_zero(mean, error, scores["trials"], _LEVEL), words + " *")
        columns.append(words)
    header = ["Filter", *sweep.values(), *_SCORES.values()]
    rows = zip(*columns, strict=True)
    return table_card(title, caption, header, rows, download(source_of(scores), name), fills=True)


def _in_words(mean: float, error: float) -> str:
    digits = 3 if abs(mean) <= 1 else 2 if abs(mean) < 100 else 0
    if np.isnan(mean):
        return "none"
    return f"{mean:z,.{digits}f}" + ("" if np.isnan(error) else f" ± {error:.{digits}f}")


def _charts(scores: pd.DataFrame, sweep: dict[str, str], score: str) -> UIElement:
    """A score against each swept value, or else by filter."""
    return stacked(
        *(_chart(scores, score, *axis, len(sweep) > 1) for axis in (sweep or {"filter": "filter"}).items())
    )


def _chart(scores: pd.DataFrame, score: str, swept: str, label: str, has_others: bool) -> Column:
    groups = scores.groupby(list(dict.fromkeys(["filter", swept])), sort=False)
    # Settings share their trials' truth, so the mean of their errors is a safe bound on the mean's.
    table = groups[[score, f"{score}_se"]].mean().reset_index()
    table = table.assign(lower=table[score] - table[f"{score}_se"], upper=table[score] + table[f"{score}_se"])
    factors = {"x_range": FactorRange(*table["filter"])} if swept == "filter" else {}
    plot, entries = chart(label, _SCORES[score], **factors), {}
    for place, (method, rows) in enumerate(table.groupby("filter", sort=False)):
        source, colour = (
            source_of(rows.sort_values(swept), name=f"{score} of {method}"),
            PALETTE[place % len(PALETTE)],
        )
        line = plot.line(
            swept, score, source=source, color=colour, line_width=2, line_dash=DASHES[place % len(DASHES)]
        )
        dots = plot.scatter(swept, score, source=source, color=colour, size=8)
        bars = plot.segment(swept, "lower", swept, "upper", source=source, color=colour)
        add_hover(plot, [dots], {"Filter": "@filter", "Mean": f"@{score}", "Standard error": f"@{score}_se"})
        entries[str(method)] = [line, dots, bars]
    add_legend(plot, entries)
    caption = "Means ± their standard errors" + (
        ", averaged over the other swept values." if has_others else "."
    )
    title = f"{_SCORES[score]} {'by' if swept == 'filter' else 'against'} {label}"
    return card(title, caption, plot, action=download(source_of(table), f"{score}_by_{swept}"))
