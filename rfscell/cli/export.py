"""`rfscell export`."""

from enum import StrEnum, auto
from pathlib import Path
from typing import Annotated, Any

import typer

from rfscell.cli.console import console


class Format(StrEnum):
    CTC = auto()
    GEFF = auto()
    TRACKMATE = auto()
    CSV = auto()
    CELLS = auto()
    MASKS = auto()


def export(
    store: Annotated[Path, typer.Argument(help="The result's Zarr store.", show_default=False)],
    output: Annotated[Path, typer.Option("--output", "-o", help="The file or folder to write.")],
    format: Annotated[
        Format | None,
        typer.Option(case_sensitive=False, help="By default from -o: .csv, .xml, .geff, .tif or _RES."),
    ] = None,
    masks: Annotated[
        str | None, typer.Option(metavar="SOURCE", help="The masks that were tracked, if they have moved.")
    ] = None,
    first_image: Annotated[
        int | None, typer.Option(metavar="FRAME", help="The frame of the first image, if guessed wrongly.")
    ] = None,
    pixel_size: Annotated[
        float | None, typer.Option(metavar="LENGTH", help="A pixel's width in the tracks' units.")
    ] = None,
    movie: Annotated[
        str | None, typer.Option(metavar="NAME", help="One movie of a plate. A table takes all by default.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier export.")] = False,
) -> None:
    """Write a result for another tool: tables, masks by track, TrackMate, GEFF or Cell Tracking Challenge."""
    import rfscell
    from rfscell.result import open_tree

    result = store if movie is None else rfscell.open_result(store, movie)
    options: dict[str, Any] = {"masks": masks, "first_image": first_image, "pixel_size": pixel_size}
    for note in rfscell.export(result, output, format and format.value, **options, overwrite=overwrite):
        console.print(note)
    tree = result.tree if isinstance(result, rfscell.Result) else open_tree(store)
    count = sum(node.sizes["row"] for node in tree.subtree if node.name == "lineage" and "id" in node)
    console.print(f"Wrote {count:,} {'track' if count == 1 else 'tracks'} to {output}")
