"""What a finished run says in the terminal."""

import shlex
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from rich.table import Table

from rfscell.cli.console import console
from rfscell.cli.evaluate import print_scores
from rfscell.core import urls

if TYPE_CHECKING:
    from rfscell.result import Result

_DOUBTFUL = 0.9


def print_summary(result: "Result", store: Path) -> None:
    """The model in plain words, the main counts, and what to do next."""
    from rfscell.result import read_columns

    counts = result.statistics["cardinality_estimate"].values
    links = read_columns(result.tree, "tracks", ["link_probability"])["link_probability"].dropna()
    unused = ~read_columns(result.tree, "detections", ["id", "cells"]).any(axis=1)
    findings = [
        ("Tracks", f"{len(result.lineage):,}, with {result.lineage['divides'].sum():,} divisions"),
        ("Cells", f"{counts[0]:,} in the first frame, {counts[-1]:,} in the last of {len(counts):,}"),
        ("Left out", f"{unused.sum():,} of {len(unused):,} detections, as not being cells"),
        (
            "Doubtful",
            f"{(links < _DOUBTFUL).sum():,} of {len(links):,} links are less than {_DOUBTFUL:.0%} sure",
        ),
    ]
    for title, rows in (("Model", result.tree.attrs["model_summary"]), ("Result", findings)):
        table = Table.grid(padding=(0, 2))
        table.add_column(style="cyan", min_width=12, no_wrap=True)
        for topic, sentence in rows:
            table.add_row(f"  {topic}", sentence)
        console.print(f"\n{title}", style="bold")
        console.print(table, soft_wrap=False)
    if "metrics" in result.tree.attrs:
        console.print("\nAgainst the truth", style="bold")
        print_scores(result.tree.attrs["metrics"])
    print_saved(store)
    print_warnings(result.warnings)


def print_saved(store: Path) -> None:
    """The command that shows a store."""
    console.print(f"\nSaved. See it with: rfscell report {shlex.quote(str(urls.locate(store)))}")


def print_warnings(warnings: Iterable[str]) -> None:
    """Causes for doubt. They come last, where the eye falls when a run ends."""
    for warning in warnings:
        console.print(f"\nWarning: {warning}", style="bold yellow")
