"""What the scripts of the paper's studies share: finding the authors' data, and a command line."""

from collections.abc import Callable
from pathlib import Path

import typer

from rfscell import InputError
from rfscell.cli.process import run_app

SOURCE = "https://github.com/TranThienDat-Nguyen/RFS-cell-tracking"


def find(folder: Path, *names: str) -> Path:
    """The first of these files that lies anywhere in the folder."""
    for name in names:
        if found := sorted(folder.rglob(name)):
            return found[0]
    raise InputError(f"{folder} holds no {' or '.join(names)}; give the folder of the data from {SOURCE}")


def command_line(main: Callable[..., None]) -> None:
    """Run a function as a command whose errors read like rfscell's."""
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
    app.command()(main)
    run_app(app)
