"""`rfscell run`: track a movie."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rfscell._commands._console import console
from rfscell._commands._progress import progress_bars
from rfscell._commands._summary import print_summary
from rfscell._errors import InputError

if TYPE_CHECKING:
    from rfscell.filter import FilterOptions

_INPUT, _MODEL, _FILTER = "Reading the input", "Model", "Filter"


def run(
    source: Annotated[Path, Argument(metavar="INPUT", help="A table of detections, masks or images.")],
    output: Annotated[Path, Option("--output", "-o", help="The Zarr store to write.")],
    tracks: Annotated[Path | None, Option(help="Also write the tracks table to this CSV file.")] = None,
    truth: Annotated[Path | None, Option(help="Score the result against these true tracks.")] = None,
    radius: Annotated[float | None, Option(help="How near a cell must be to a true one.")] = None,
    smooth: Annotated[bool, Option(help="Let later frames revise earlier ones.")] = True,
    seed: Annotated[int, Option(help="The same seed gives the same result.")] = 0,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace rfscell's earlier output.")] = False,
    column: Annotated[
        list[str] | None,
        Option(metavar="ROLE=NAME", help="Your name for a column. Repeatable.", rich_help_panel=_INPUT),
    ] = None,
    feature: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A column that counts as evidence. Repeatable.", rich_help_panel=_INPUT),
    ] = None,
    scale: Annotated[
        str | None,
        Option(metavar="X,Y[,Z]", help="The length of a step on each axis.", rich_help_panel=_INPUT),
    ] = None,
    unit: Annotated[str | None, Option(help="The unit of that length.", rich_help_panel=_INPUT)] = None,
    images: Annotated[
        Path | None, Option(help="Images that match the masks.", rich_help_panel=_INPUT)
    ] = None,
    model: Annotated[
        str | None,
        Option(
            metavar="PRESET_OR_TOML", help="Values to hold fixed; the rest is learnt.", rich_help_panel=_MODEL
        ),
    ] = None,
    filter: Annotated[str, Option(metavar="pa|ua|ef", help="The variant.", rich_help_panel=_FILTER)] = "pa",
    whole_field: Annotated[
        bool, Option("--whole-field", help="The paper's single density. Slow.", rich_help_panel=_FILTER)
    ] = False,
    samples: Annotated[
        int | None,
        Option(help="Gibbs samples, and hypotheses kept, for each factor.", rich_help_panel=_FILTER),
    ] = None,
) -> None:
    """Track a movie's cells and save their lineages."""
    from rfscell import _atomic
    from rfscell._pipeline import run_job
    from rfscell.api import make_job
    from rfscell.io import read_detections
    from rfscell.result import check_store_path

    job = make_job(model, _filter_options(filter, whole_field, samples), smooth, seed)
    check_store_path(output, overwrite)
    if tracks:
        _atomic.check_csv(tracks, overwrite)
    detections = read_detections(
        source,
        columns=_roles(column),
        features=feature or None,
        scale=_lengths(scale),
        unit=unit,
        images=images,
    )
    for note in detections.notes:
        console.print(note)
    with progress_bars() as progress:
        result = run_job(detections, job, progress)
    result.save(output, overwrite)
    if tracks:
        _atomic.write_csv(result.tracks, tracks, overwrite)
    print_summary(result, output)


def _filter_options(method: str, whole_field: bool, samples: int | None) -> "FilterOptions":
    from rfscell.filter import FilterOptions

    budget = {} if samples is None else {"samples": samples, "components": samples}
    return (FilterOptions.whole_field if whole_field else FilterOptions)(method=method.lower(), **budget)


def _roles(pairs: list[str] | None) -> dict[str, str] | None:
    if wrong := [pair for pair in pairs or [] if "=" not in pair]:
        raise InputError(f"--column takes ROLE=NAME, as in x=Centre_X, not '{wrong[0]}'")
    return dict(pair.split("=", 1) for pair in pairs) if pairs else None


def _lengths(text: str | None) -> float | list[float] | None:
    try:
        lengths = [float(part) for part in text.split(",")] if text else [None]
    except ValueError:
        raise InputError(
            f"--scale takes numbers with commas between, as in 0.2,0.2,1, not '{text}'"
        ) from None
    return lengths[0] if len(lengths) == 1 else lengths
