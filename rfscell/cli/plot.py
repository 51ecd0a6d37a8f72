"""`rfscell plot`: a figure or a video of a result."""

import warnings
from enum import StrEnum, auto
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from rfscell.cli.console import console
from rfscell.core.errors import InputError


class Kind(StrEnum):
    LINEAGE = auto()
    TRACKS = auto()
    COUNTS = auto()
    CYCLE_TIMES = "cycle-times"
    MSD = auto()
    TRACES = auto()
    CONDITIONS = auto()
    VIDEO = auto()


_OVER_IMAGES = {"movie", "colour", "tail", "images", "channel", "first_image", "pixel_size"}
_OPTIONS = {
    Kind.LINEAGE: {"movie", "colour", "family"},
    Kind.TRACKS: {"frame", *_OVER_IMAGES},
    Kind.VIDEO: {"fps", *_OVER_IMAGES},
    Kind.TRACES: {"movie", "measurement", "align"},
    Kind.CONDITIONS: {"layout", "quantity", "control"},
}


def _option(metavar: str, help: str, *names: str, default: str | bool = False) -> Any:
    return Option(*names, metavar=metavar, help=help, show_default=default, rich_help_panel="By figure")


def plot(
    store: Annotated[str, Argument(metavar="STORE", help="The result's store.")],
    figure: Annotated[Kind, Argument(metavar="FIGURE", help=f"One of {', '.join(Kind)}.")],
    output: Annotated[
        Path,
        Option("--output", "-o", metavar="FILE", help="An .svg, .pdf or .png; for a video, .mp4 or .gif."),
    ],
    movie: Annotated[
        str | None, Option(metavar="NAME", help="The movie, if the store holds several.")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace an earlier figure.")] = False,
    colour: Annotated[
        str | None, _option("COLUMN", "lineage, tracks, video: what to colour by.", "--colour", "--color")
    ] = None,
    family: Annotated[
        list[int] | None, _option("ID", "lineage: a cell whose family to draw. Repeat it for more.")
    ] = None,
    frame: Annotated[int | None, _option("N", "tracks: the frame to show.", default="the last")] = None,
    tail: Annotated[int | None, _option("N", "tracks, video: how many frames back tracks reach.")] = None,
    images: Annotated[
        str | None, _option("SOURCE", "tracks, video: the images to draw on.", default="those tracked")
    ] = None,
    no_images: Annotated[bool, _option("", "tracks, video: draw the tracks alone.", "--no-images")] = False,
    channel: Annotated[
        str | None, _option("NAME", "tracks, video: the images' channel, or its number.")
    ] = None,
    first_image: Annotated[int | None, _option("N", "tracks, video: the frame of the first image.")] = None,
    pixel_size: Annotated[float | None, _option("LENGTH", "tracks, video: a pixel's width.")] = None,
    fps: Annotated[float | None, _option("N", "video: frames a second.", default="10")] = None,
    measurement: Annotated[str | None, _option("COLUMN", "traces: what to follow along time.")] = None,
    align: Annotated[str | None, _option("EVENT", "traces: count time from birth or division.")] = None,
    layout: Annotated[Path | None, _option("FILE", "conditions: the table of movie and condition.")] = None,
    quantity: Annotated[str | None, _option("NAME", "conditions: what to compare.", default="speed")] = None,
    control: Annotated[str | None, _option("NAME", "conditions: the condition to compare with.")] = None,
) -> None:
    """Draw a figure for a paper, or a video of the tracks."""
    given: dict[str, Any] = {"movie": movie, "colour": colour, "family": family or None, "frame": frame}
    given |= {"tail": tail, "images": False if no_images else images, "channel": channel, "fps": fps}
    given |= {"measurement": measurement, "align": align, "layout": layout, "quantity": quantity}
    given |= {"control": control, "first_image": first_image, "pixel_size": pixel_size}
    given = {name: value for name, value in given.items() if value is not None}
    if unused := given.keys() - _OPTIONS.get(figure, {"movie"}):
        raise InputError(
            f"--{min(unused).replace('_', '-')} does nothing for the figure '{figure}'; leave it out"
        )
    _draw(store, figure, output, overwrite, given)
    console.print(f"Wrote {output}")


def _draw(store: str, figure: Kind, output: Path, overwrite: bool, options: dict[str, Any]) -> None:
    import rfscell
    from rfscell.core.extras import import_extra

    import_extra("matplotlib", "plot").use("agg")
    if figure == Kind.CONDITIONS:
        if "layout" not in options:
            raise InputError("give the table of each movie's condition with --layout")
        subject = rfscell.compare(store, options.pop("layout"), control=options.pop("control", None))
        notes = subject.attrs["notes"]
    else:
        subject = rfscell.open_result(store, options.pop("movie", None))
        notes = [f"Warning: {text}" for text in subject.warnings]
    if figure == Kind.TRACES and "measurement" not in options:
        raise InputError(f"choose a --measurement: {', '.join(map(str, subject.measurements))}")
    renamed = {"family": "families", "measurement": "name"}
    options = {renamed.get(name, name): value for name, value in options.items()}
    with warnings.catch_warnings(record=True) as remarks:
        warnings.simplefilter("default", UserWarning)
        if figure == Kind.VIDEO:
            rfscell.plot.video(subject, output, overwrite=overwrite, **options)
        else:
            ax = getattr(rfscell.plot, figure.name.lower())(subject, **options)
            rfscell.plot.save(ax, output, overwrite=overwrite)
    for note in dict.fromkeys([*notes, *(str(remark.message) for remark in remarks)]):
        console.print(note, style="yellow")
