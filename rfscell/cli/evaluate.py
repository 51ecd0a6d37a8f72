"""`rfscell evaluate`: score tracks against the truth."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from rich.table import Table
from typer import Argument, Option

from rfscell.cli.console import console, error_console
from rfscell.core.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_OWN_COLUMNS = ["detected", "link_probability"]
_MEANINGS = {
    "radius": "how near a cell must be to a true one",
    "tra": "tracking accuracy, all errors alike; 1 is perfect",
    "tra_ctc": "with the Cell Tracking Challenge's weights",
    "tra_paper": "as in Nguyen et al. 2021",
    "link_f1": "links; 1 is perfect",
    "division_f1": "divisions, within a frame; 1 is perfect",
    "mitotic_count_error": "divisions too many or too few, per frame",
    "ospa": "error in cells, per frame; from 0 to the radius",
    "ospa2": "error in whole tracks; from 0 to the radius",
    "wrong_kind": "links that are a division on one side only",
    "link_ece": "calibration error of links; 0 is perfect",
    "link_skill": "their gain on a constant guess; 1 is perfect",
}


def evaluate(
    tracks: Annotated[Path, Argument(metavar="TRACKS", help="A result store, or a table of tracks.")],
    truth: Annotated[
        Path, Argument(metavar="TRUTH", help="The true tracks: frame, id, parent, x, y and in 3D z.")
    ],
    radius: Annotated[
        float | None,
        Option(
            metavar="LENGTH", help="How near a cell must be to a true one; by default half their spacing."
        ),
    ] = None,
    movie: Annotated[
        str | None, Option(metavar="NAME", help="The movie to score, if a store holds several.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Score tracks against the truth."""
    from rfscell import metrics
    from rfscell.io import read_truth

    found, true = _read_tracks(tracks, movie), read_truth(truth)
    for note in (*found.attrs.get("notes", ()), *true.attrs.get("notes", ())):
        (error_console if as_json else console).print(note)
    try:
        scores = metrics.evaluate(found, true, radius)
    except InputError as error:
        raise InputError(f"{tracks} against {truth}: {error}") from None
    if as_json:
        console.print(json.dumps(scores))
    else:
        print_scores(scores)


def print_scores(scores: Mapping[str, float]) -> None:
    """Show what `rfscell.metrics.evaluate` returned."""
    table = Table.grid(padding=(0, 2))
    table.add_column(no_wrap=True)
    table.add_column(justify="right", style="bold", no_wrap=True)
    table.add_column(style="dim")
    for name, value in scores.items():
        style = "g" if name == "radius" else "," if isinstance(value, int) else ".4f"
        table.add_row(name, format(value, style), _MEANINGS.get(name, ""))
    console.print(table)
    if "tra_paper" not in scores:
        console.print("tra_paper is left out: it compares all cells with all, and these are too many.")
    if scores["missed_cells"] and scores["false_cells"] and not scores["tra"]:
        console.print(
            "Little matches. Check the radius, and that frames, axes and units are the same in both."
        )


def _read_tracks(path: Path, movie: str | None) -> "pd.DataFrame":
    import pandas as pd

    from rfscell.core.atomic import is_tracks_csv
    from rfscell.io import read_truth
    from rfscell.result import is_store, open_result

    if movie is not None or is_store(path):
        return open_result(path, movie).tracks
    if not is_tracks_csv(path):
        return read_truth(path)
    own = pd.read_csv(path, usecols=lambda name: name in ("movie", *_OWN_COLUMNS), encoding_errors="replace")
    if "movie" in own and own["movie"].nunique() > 1:
        raise InputError(f"{path} holds the tracks of several movies; score their store, with --movie")
    return read_truth(path).join(own[_OWN_COLUMNS])
