"""The `rfscell` command, with a module for each of its commands."""

from rfscell.cli.app import main

__all__ = ["main"]
