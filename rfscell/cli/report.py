"""`rfscell report`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rfscell.cli.console import console

if TYPE_CHECKING:
    from rfscell.report import Store

_LOOPBACK = ("127.0.0.1", "localhost")


def report(
    store: Annotated[Path, Argument(help="The result's Zarr store.", show_default=False)],
    html: Annotated[Path | None, Option(help="Write one self-contained file instead of serving.")] = None,
    images: Annotated[
        str | None, Option(metavar="SOURCE", help="Images to show; by default those that were tracked.")
    ] = None,
    masks: Annotated[
        str | None, Option(metavar="SOURCE", help="The tracked masks, if they have moved.")
    ] = None,
    layout: Annotated[Path | None, Option(help="A table of each movie's condition, to compare them.")] = None,
    first_image: Annotated[
        int | None,
        Option(metavar="FRAME", help="The frame of the first image; by default the movie's first."),
    ] = None,
    pixel_size: Annotated[
        float | None, Option(help="An image pixel's width in the tracks' units, if these are not pixels.")
    ] = None,
    movie: Annotated[str | None, Option(metavar="NAME", help="Show only this movie of several.")] = None,
    port: Annotated[int | None, Option(min=0, max=65535, help="By default 5006, or any free one.")] = None,
    address: Annotated[str, Option(help="Where to listen. There is no password.")] = "127.0.0.1",
    read_only: Annotated[bool, Option("--read-only", help="Save no corrections in the store.")] = False,
    size_limit: Annotated[float, Option(metavar="MB", help="The most that --html writes.")] = 50,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace an earlier report.")] = False,
) -> None:
    """See, correct and publish a result: serve its dashboard, or write it as one HTML file."""
    from rfscell.report import open_store, write_html

    opened = open_store(
        store,
        movie=movie,
        images=images,
        masks=masks,
        layout=layout,
        first_image=first_image,
        pixel_size=pixel_size,
    )
    if opened.attrs["kind"] == "movie":
        for note in opened.pictures.notes:
            console.print(note)
    if html is None:
        # There is no password, so only those who are on this machine may change the store.
        _serve(opened, address, port, read_only or address not in _LOOPBACK)
        return
    if note := write_html(opened, html, size_limit, overwrite):
        console.print(note)
    written = html.expanduser().resolve()
    console.print(
        f"Wrote {html} ({written.stat().st_size / 1e6:.1f} MB). Open it in a browser: {written.as_uri()}"
    )


def _serve(store: "Store", address: str, port: int | None, read_only: bool) -> None:
    from rfscell.report import make_server

    server = make_server(store, address, port, read_only)
    console.print(f"Serving {store.path} at http://{address}:{server.port} (Ctrl-C stops it)")
    server.run_until_shutdown()
