"""What every command shares: the terminal, and how a failure ends the program."""

import sys

import typer
from rich.console import Console

from rfscell.core.errors import InputError

# Markup is off because file and column names are the user's text.
console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
error_console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


def run_app(app: typer.Typer) -> None:
    """Run a command line; bad input and failed file operations end it with a message and status 2."""
    try:
        app()
    except (InputError, OSError) as error:
        error_console.print(f"error: {error}", style="red")
        sys.exit(2)
