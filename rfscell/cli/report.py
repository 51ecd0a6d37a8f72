"""`rfscell report`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rfscell.cli.console import console

if TYPE_CHECKING:
    from rfscell.report import Store


def report(
    store: Annotated[Path, Argument(help="The result's Zarr store.", show_default=False)],
    html: Annotated[Path | None, Option(help="Write one self-contained file instead of serving.")] = None,
    images: Annotated[str | None, Option(metavar="SOURCE", help="Images to show behind the tracks.")] = None,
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
    size_limit: Annotated[float, Option(metavar="MB", help="The most that --html writes.")] = 50,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace an earlier report.")] = False,
) -> None:
    """See, check and publish a result: serve its dashboard, or write it as one HTML file."""
    from rfscell.report import open_store, write_html

    opened = open_store(store, movie=movie, images=images, first_image=first_image, pixel_size=pixel_size)
    if html is None:
        _serve(opened, address, port)
        return
    if note := write_html(opened, html, size_limit, overwrite):
        console.print(note)
    written = html.expanduser().resolve()
    console.print(
        f"Wrote {html} ({written.stat().st_size / 1e6:.1f} MB). Open it in a browser: {written.as_uri()}"
    )


def _serve(store: "Store", address: str, port: int | None) -> None:
    from rfscell.report import make_server

    server = make_server(store, address, port)
    console.print(f"Serving {store.path} at http://{address}:{server.port} (Ctrl-C stops it)")
    server.run_until_shutdown()
