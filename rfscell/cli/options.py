"""The options of `rfscell run`, and the parsing of those that are more than a number or a name."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from rfscell.core.errors import InputError

if TYPE_CHECKING:
    from rfscell.filter import FilterOptions


def _in(panel: str, help: str, *names: str, metavar: str | None = None) -> Any:
    return Option(*names, help=help, metavar=metavar, rich_help_panel=panel, show_default=False)


_OUT, _READ, _MODEL, _FILTER = "Output", "Reading the input", "Model", "Inference"
_IMAGES, _SCORE, _STUDY, _DASK = (
    "Masks and images",
    "Scoring",
    "Monte Carlo study, in place of an input",
    "Parallel work",
)

Inputs = Annotated[
    list[Path] | None,
    Argument(
        metavar="INPUT",
        help="A table of detections, masks or images. Several make a plate.",
        show_default=False,
    ),
]
Output = Annotated[Path, _in(_OUT, "The Zarr store to write.", "--output", "-o", metavar="STORE")]
Tracks = Annotated[Path | None, _in(_OUT, "Also write the tracks table.", metavar="CSV")]
SaveModel = Annotated[Path | None, _in(_OUT, "Also write the model, to use again.", metavar="TOML")]
Preview = Annotated[Path | None, _in(_OUT, "Also draw the detections on their images.", metavar="PNG")]
Resume = Annotated[bool, _in(_OUT, "Continue a run that was stopped.", "--resume")]
Overwrite = Annotated[bool, _in(_OUT, "Replace rfscell's earlier output.", "--overwrite")]

Columns = Annotated[list[str] | None, _in(_READ, "Your name for a column. Repeatable.", metavar="ROLE=NAME")]
Features = Annotated[list[str] | None, _in(_READ, "A column to use as evidence. Repeatable.", metavar="NAME")]
Scale = Annotated[str | None, _in(_READ, "The length of a step on each axis.", metavar="X,Y[,Z]")]
Unit = Annotated[str | None, _in(_READ, "The unit of that length.", metavar="NAME")]
Interval = Annotated[str | None, _in(_READ, "The time between frames, as in 10min.", metavar="TIME")]
By = Annotated[
    list[str] | None, _in(_READ, "A column that tells movies apart. Repeatable.", metavar="COLUMN")
]
OneMovie = Annotated[bool, _in(_READ, "Never split a table by a column like Well.", "--one-movie")]

Images = Annotated[
    list[Path] | None, _in(_IMAGES, "Images to measure in, for each input of masks.", metavar="PATH")
]
Kind = Annotated[str | None, _in(_IMAGES, "masks, spots or transmitted, if guessed wrongly.", metavar="KIND")]
Channel = Annotated[str | None, _in(_IMAGES, "The channel to track; numbers count from 0.", metavar="NAME|N")]
Diameter = Annotated[float | None, _in(_IMAGES, "A typical cell's width in raw images.", metavar="PIXELS")]

ModelName = Annotated[str | None, _in(_MODEL, "Values to fix; the rest is learnt.", metavar="PRESET|TOML")]
LargestStep = Annotated[float | None, _in(_MODEL, "The farthest a cell moves in a frame.", metavar="LENGTH")]
LongestGap = Annotated[int | None, _in(_MODEL, "The longest a cell is missed.", metavar="FRAMES")]
NoDivisions = Annotated[bool, _in(_MODEL, "Cells never divide.", "--no-divisions")]
Corrections = Annotated[
    Path | None, _in(_MODEL, "Your verdicts: pin, forbid, false or two.", metavar="TABLE")
]

Filters = Annotated[
    list[str] | None, _in(_FILTER, "The variant; pa by default. Repeatable in a study.", metavar="pa|ua|ef")
]
NoSmooth = Annotated[bool, _in(_FILTER, "Keep the filter's own answer.", "--no-smooth")]
WholeField = Annotated[bool, _in(_FILTER, "The paper's single density. Slow.", "--whole-field")]
Samples = Annotated[int | None, _in(_FILTER, "Gibbs samples and hypotheses for each factor.", metavar="N")]
Seed = Annotated[int, _in(_FILTER, "The same seed gives the same result.", metavar="N")]

Truth = Annotated[Path | None, _in(_SCORE, "The true tracks. A study detects them anew.", metavar="PATH")]
Radius = Annotated[float | None, _in(_SCORE, "How near a cell must be to a true one.", metavar="LENGTH")]

Scenario = Annotated[str | None, _in(_STUDY, "simulation, migration, steady or a file.", metavar="NAME|TOML")]
Trials = Annotated[int | None, _in(_STUDY, "How many; 100 by default.", metavar="N")]
Frames = Annotated[int | None, _in(_STUDY, "The truth's length; 100 by default.", metavar="N")]
Sweeps = Annotated[list[str] | None, _in(_STUDY, "As in clutter.rate=10,30. Repeatable.", metavar="KEY=A,B")]
Learn = Annotated[bool, _in(_STUDY, "Also run each filter with a learnt model.", "--learn")]
Smooth = Annotated[bool, _in(_STUDY, "Also run each filter with the smoother.", "--smooth")]

Workers = Annotated[int | None, _in(_DASK, "Start this many Dask workers here.", metavar="N")]
Scheduler = Annotated[str | None, _in(_DASK, "Use a running Dask cluster.", metavar="ADDRESS")]


def refuse(reason: str, **options: Any) -> None:
    """Refuse the first of these options that was given, rather than ignore it."""
    for name, value in options.items():
        if value is not None and value is not False:
            raise InputError(f"--{name.replace('_', '-')} {reason}")


def filter_options(
    methods: list[str] | None, whole_field: bool, samples: int | None
) -> "list[FilterOptions]":
    """The options of each `--filter`."""
    from rfscell.filter import FilterOptions

    budget = {} if samples is None else {"samples": samples, "components": samples}
    make: Callable[..., FilterOptions] = FilterOptions.whole_field if whole_field else FilterOptions
    return [make(method=method.lower(), **budget) for method in methods or ["pa"]]


def roles(pairs: list[str] | None) -> dict[str, str] | None:
    """The columns that `--column` names."""
    return _pairs(pairs, "--column takes ROLE=NAME, as in x=Centre_X") or None


def lengths(text: str | None) -> float | list[float] | None:
    """One length for all axes, or one for each."""
    if text is None:
        return None
    numbers = _numbers(text, "--scale takes numbers with commas between, as in 0.2,0.2,1")
    return numbers[0] if len(numbers) == 1 else numbers


def channel(text: str | None) -> int | str | None:
    """A channel's number, or else its name."""
    return int(text) if text and text.removeprefix("-").isdecimal() else text


def sweeps(pairs: list[str] | None) -> dict[str, list[float]]:
    """The values that `--sweep` gives for each parameter."""
    usage = "--sweep takes a parameter and its values, as in clutter.rate=10,30"
    return {name: _numbers(values, usage) for name, values in _pairs(pairs, usage).items()}


def _pairs(pairs: list[str] | None, usage: str) -> dict[str, str]:
    parsed: dict[str, str] = {}
    for pair in pairs or []:
        name, equals, value = pair.partition("=")
        if not equals or name in parsed:
            raise InputError(f"{usage}, {'once for each, ' * bool(equals)}not '{pair}'")
        parsed[name] = value
    return parsed


def _numbers(text: str, usage: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{usage}, not '{text}'") from None
