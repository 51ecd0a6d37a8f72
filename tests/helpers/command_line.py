"""The command line, run in this process as a user would run it, and stores compared."""

import io
import sys
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple
from unittest.mock import patch

import pytest
import xarray as xr

from rfscell.cli import main


class Ended(NamedTuple):
    status: int
    output: str
    errors: str


def rfscell_run(*arguments):
    output, errors = io.StringIO(), io.StringIO()
    with (
        patch.object(sys, "argv", ["rfscell", "run", *map(str, arguments)]),
        patch.object(sys, "excepthook"),  # Typer installs its own.
        redirect_stdout(output),
        redirect_stderr(errors),
        pytest.raises(SystemExit) as ended,
    ):
        main()
    return Ended(ended.value.code, output.getvalue(), errors.getvalue())


def timeless(store):
    """All of a store or a tree but its run times."""
    tree = (
        store if isinstance(store, xr.DataTree) else xr.open_datatree(store, engine="zarr", chunks=None)
    ).copy()
    for node in tree.subtree:
        node.attrs = {name: value for name, value in node.attrs.items() if name != "run_seconds"}
        if "run_seconds" in node.data_vars:
            del node["run_seconds"]
    return tree.load()


def assert_same(first, second):
    xr.testing.assert_identical(timeless(first), timeless(second))


def stop_after(steps):
    """A progress function that presses Ctrl-C."""

    def progress(stage, done, total):
        if done >= steps:
            raise KeyboardInterrupt

    return progress
