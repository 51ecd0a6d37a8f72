"""What a finished study or plate says in the terminal."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd
import xarray as xr
from rich import box
from rich.table import Table

from rfscell.cli.console import console
from rfscell.cli.summary import print_saved, print_warnings

_STUDY_COLUMNS = {
    "tra": "TRA",
    "ospa": "OSPA",
    "ospa2": "OSPA(2)",
    "mitotic_count_error": "mitotic\nerror",
}
_PLATE_COLUMNS = ("frames", "detections", "tracks", "divisions", "first_cells", "last_cells")
_MOST_CAUSES, _MOST_NAMES = 10, 12
_WIDEST = 1000


def print_study(study: xr.DataTree, store: Path) -> None:
    """Each filter's scores under each setting."""
    from rfscell.study import summarise

    summary, options = summarise(study).reset_index(), study.attrs["options"]
    settings = study.attrs["sweep"]
    rows = (
        [
            *(f"{row[name]:g}" for name in settings),
            row["filter"],
            *(with_error(row[name], row[f"{name}_se"]) for name in _STUDY_COLUMNS),
            _number(row["run_seconds"], ".2f"),
        ]
        for _, row in summary.iterrows()
    )
    title = f"{study.attrs['source']}, trials: {study.sizes['trial']:,} (means with standard errors)"
    console.print(f"\n{title}", style="bold")
    print_table([*settings.values(), "filter", *_STUDY_COLUMNS.values(), "seconds"], rows, len(settings) + 1)
    console.print(f"Cut-off {options['radius']:g}; OSPA(2) over {options['window']} frames.", style="dim")
    failures = study["failure"].to_series()
    failures = failures[failures != ""]
    counts = Counter(zip(failures.index.get_level_values("filter"), failures, strict=True))
    causes = [f"{name} ({count}): {cause}" for (name, cause), count in counts.most_common()]
    _conclude(
        f"{len(failures):,} of {study['failure'].size:,} runs failed, and are not in the means", causes, store
    )
    print_warnings(study.attrs["warnings"])


def print_plate(movies: pd.DataFrame, store: Path) -> None:
    """What the reader decided, and each movie's counts."""
    for note in _remarks(movies["notes"]):
        console.print(note)
    rows = (
        [str(name), *(_number(row[column], ",.0f") for column in _PLATE_COLUMNS)]
        for name, row in movies.iterrows()
    )
    console.print()
    print_table(["movie", *(column.replace("_", " ") for column in _PLATE_COLUMNS)], rows, 1)
    causes = [f"{name}: {cause}" for name, cause in movies["failure"].items() if cause]
    _conclude(f"{len(causes):,} of {len(movies):,} movies failed", causes, store)
    print_warnings(_remarks(movies["warnings"]))


def _remarks(lists: pd.Series) -> list[str]:
    """Each sentence once, after the names of its movies unless it is about them all."""
    sentences, remarks = lists.explode().dropna(), []
    for sentence, movies in sentences.groupby(sentences.to_numpy(), sort=False).groups.items():
        names = ", ".join(movies[:_MOST_NAMES])
        if len(movies) > _MOST_NAMES:
            names += f" and {len(movies) - _MOST_NAMES:,} more"
        remarks.append(str(sentence) if len(movies) == lists.count() else f"{names}: {sentence}")
    return remarks


def with_error(mean: float, error: float) -> str:
    """A mean and its standard error, which a single trial lacks."""
    style = ".3f" if abs(mean) < 1 else ".2f"
    return _number(mean, style) + ("" if math.isnan(error) else f" \N{PLUS-MINUS SIGN}{error:{style}}")


def _number(value: float, style: str) -> str:
    return "-" if math.isnan(value) else format(value, style)


def print_table(headers: Sequence[str], rows: Iterable[Sequence[str]], labels: int) -> None:
    """Columns of which the first few are labels. However narrow the terminal, no number is cut or folded."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for place, header in enumerate(headers):
        table.add_column(header, justify="left" if place < labels else "right")
    for row in rows:
        table.add_row(*row)
    table.width = console.measure(table, options=console.options.update_width(_WIDEST)).maximum
    console.print(table, crop=False)


def _conclude(failed: str, causes: list[str], store: Path) -> None:
    if causes:
        console.print(f"\n{failed}. --resume tries them again.", style="red")
        for cause in causes[:_MOST_CAUSES]:
            console.print(f"  {cause}")
        if len(causes) > _MOST_CAUSES:
            console.print("  The store's variable `failure` holds the other causes.")
    print_saved(store)
