"""`python -m rfscell.run`, the same as `rfscell run`."""

import typer

from rfscell.cli.process import run_app
from rfscell.cli.run import run

__all__: list[str] = []

if __name__ == "__main__":
    _app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
    _app.command(no_args_is_help=True)(run)
    run_app(_app)
