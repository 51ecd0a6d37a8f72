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
    from rich.table import Table

    from rfscell.conditions import difference_in_words
    from rfscell.result import in_words

    control = table.attrs["control"]
    for (label, unit), rows in table.groupby(["label", "unit"], sort=False):
        console.print(f"{label} ({unit})" if unit else label, style="bold")
        lines = Table.grid(padding=(0, 2))
        for row in rows.itertuples():
            change = difference_in_words(row.difference, row.difference_lower, row.difference_upper)
            is_clear = row.difference_lower > 0 or row.difference_upper < 0
            lines.add_row(
                f"  {row.condition}",
                f"{row.n} well{'s' * (row.n != 1)}",
                in_words(row.estimate, row.lower, row.upper),
                "" if row.condition == control else f"difference {change}{' *' * is_clear}",
            )
        console.print(lines, soft_wrap=False)
    console.print(
        f"\nMeans over wells, with 90% intervals. Differences are from '{control}'. A * marks an interval "
        "that leaves out zero, as one in ten does by chance.",
        style="dim",
        soft_wrap=False,
    )
    for note in table.attrs["notes"]:
        console.print(note, style="yellow")
