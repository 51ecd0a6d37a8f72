"""All commands as one Typer application."""

from importlib import import_module

import typer

from rfscell.cli.overview import COMMANDS, PURPOSE

app = typer.Typer(help=PURPOSE, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for _name, _summary in COMMANDS.items():
    _command = getattr(import_module(f"rfscell.cli.{_name}"), _name)
    app.command(short_help=_summary, no_args_is_help=_name == "run")(_command)
