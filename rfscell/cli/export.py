"""`rfscell export`."""

from enum import StrEnum, auto
from pathlib import Path
from typing import Annotated

import typer

from rfscell.cli.console import console


class Format(StrEnum):
    CTC = auto()
    GEFF = auto()
    TRACKMATE = auto()
    CSV = auto()
    MASKS = auto()


def export(
    store: Annotated[Path, typer.Argument(help="The result's Zarr store.", show_default=False)],
    format: Annotated[Format, typer.Option("--format", case_sensitive=False, help="The format to write.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The file or folder to write.")],
    masks: Annotated[
        str | None, typer.Option(metavar="SOURCE", help="The masks that were tracked; for masks and ctc.")
    ] = None,
    movie: Annotated[
        str | None, typer.Option(metavar="NAME", help="The movie, if the store holds several.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier export.")] = False,
) -> None:
    """Write a result for another tool: Cell Tracking Challenge, GEFF, TrackMate, CSV or masks."""
    import rfscell

    result = rfscell.open_result(store, movie)
    for note in rfscell.export(result, output, format.value, masks=masks, overwrite=overwrite):
        console.print(note)
    count = len(result.lineage)
    console.print(f"Wrote {count:,} {'track' if count == 1 else 'tracks'} to {output}")
