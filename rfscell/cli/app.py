"""The `rfscell` command."""

import typer

from rfscell.cli.compare import compare
from rfscell.cli.console import run_app
from rfscell.cli.evaluate import evaluate
from rfscell.cli.export import export
from rfscell.cli.plot import plot
from rfscell.cli.report import report
from rfscell.cli.run import run
from rfscell.cli.simulate import simulate

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command(no_args_is_help=True)(run)
app.command()(report)
app.command()(plot)
app.command()(compare)
app.command()(export)
app.command()(evaluate)
app.command()(simulate)


@app.callback()
def _describe() -> None:
    """Turn time-lapse detections of cells into tracks and lineage trees, with probabilities."""


def main() -> None:
    """Run the command line."""
    run_app(app)
