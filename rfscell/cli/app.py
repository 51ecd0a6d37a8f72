"""All commands as one Typer application."""

from importlib import import_module
from typing import Any

import typer
from typer.core import TyperCommand

from rfscell.cli.overview import COMMANDS, PURPOSE

_PLAIN_TYPES = {"bool": "", "int": "N", "int range": "N", "float": "NUMBER", "path": "PATH", "str": "TEXT"}


class _PlainHelp(TyperCommand):
    """A command whose help has no Python types, such as the `<bool>` that Typer puts beside a flag."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        parameter: Any
        for parameter in self.get_params(ctx):
            if hasattr(parameter, "display_type"):  # Older Typers show none.
                kind = parameter.display_type(ctx).strip("<>")
                plain = "" if parameter.param_type_name == "argument" else _PLAIN_TYPES.get(kind, kind)
                parameter.display_type = lambda ctx, plain=plain: plain
        super().format_help(ctx, formatter)


app = typer.Typer(help=PURPOSE, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for _name, _summary in COMMANDS.items():
    _command = getattr(import_module(f"rfscell.cli.{_name}"), _name)
    app.command(cls=_PlainHelp, short_help=_summary, no_args_is_help=_name == "run")(_command)
