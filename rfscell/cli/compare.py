"""`rfscell compare`: each quantity by condition, across the wells of a plate."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rfscell.cli.console import console

if TYPE_CHECKING:
    import pandas as pd

_HEADER = b"quantity,condition,estimate,lower,upper,"


def compare(
    store: Annotated[str, Argument(metavar="STORE", help="A store of several movies.")],
    layout: Annotated[
        Path,
        Option(metavar="FILE", help="A table with the columns movie and condition, and optionally well."),
    ],
    control: Annotated[
        str | None,
        Option(metavar="NAME", help="The condition to compare with.", show_default="the layout's first"),
    ] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Also write the table as CSV.")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace an earlier comparison.")] = False,
) -> None:
    """Compare cycle time, speed and growth between conditions, with wells as the replicates."""
    from rfscell import conditions
    from rfscell.core import atomic

    def is_comparison(path: Path) -> bool:
        return atomic.head(path).startswith(_HEADER)

    if output:
        atomic.check(output, overwrite, is_comparison)
    table = conditions.compare(store, layout, control=control)
    _print(table)
    if output:
        with atomic.atomic_file(output, overwrite, is_comparison) as staged:
            atomic.without_formulas(table).to_csv(staged, index=False, lineterminator="\n")
        console.print(f"Wrote {output}")


def _print(table: "pd.DataFrame") -> None:
    from rfscell.conditions import difference_in_words
    from rfscell.result import in_words

    control, wells = table.attrs["control"], table.groupby("condition", sort=False)["n"].max()
    console.print("Wells: " + ", ".join(f"{condition} ({count})" for condition, count in wells.items()))
    table = table.assign(mean=list(map(in_words, table["estimate"], table["lower"], table["upper"])))
    names, means = (table[column].str.len().max() for column in ("condition", "mean"))
    console.print(f"\n  {'':{names}}  {'mean of wells':{means}}  difference from {control}", style="dim")
    for (label, unit), rows in table.groupby(["label", "unit"], sort=False):
        console.print(f"{label} ({unit})" if unit else label, style="bold")
        for row in rows.itertuples():
            change = difference_in_words(row.difference, row.difference_lower, row.difference_upper)
            change += " *" * (row.difference_lower > 0 or row.difference_upper < 0)
            line = f"  {row.condition:{names}}  {row.mean:{means}}  {change * (row.condition != control)}"
            console.print(line.rstrip())
    console.print("\nIntervals are 90%. A * marks one without zero, as one in ten is by chance.", style="dim")
    for note in table.attrs["notes"]:
        console.print(note, style="yellow")
