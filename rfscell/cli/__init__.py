"""The `rfscell` command, with a module for each of its commands."""

from rfscell.cli.entry import main

__all__ = ["main"]
