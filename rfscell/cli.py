"""The `rfscell` command."""

import typer

from rfscell._commands._console import run_app
from rfscell._commands.evaluate import evaluate
from rfscell._commands.export import export
from rfscell._commands.report import report
from rfscell._commands.run import run
from rfscell._commands.simulate import simulate

__all__ = ["main"]

_app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
_app.command(no_args_is_help=True)(run)
_app.command()(report)
_app.command()(export)
_app.command()(evaluate)
_app.command()(simulate)


@_app.callback()
def _describe() -> None:
    """Turn time-lapse detections of cells into tracks and lineage trees, with probabilities."""


def main() -> None:
    """Run the command line."""
    run_app(_app)


if __name__ == "__main__":
    main()
