"""The command as a process: its start, its arguments on Windows, its streams and its end."""

import os
import subprocess
import sys

import numpy as np
import pytest

import rfscell
from rfscell.cli.overview import COMMANDS
from rfscell.cli.process import windows_arguments
from rfscell.simulate import simulate


def python(code, *arguments, **environment):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, env=os.environ | environment)


@pytest.mark.parametrize(("flag", "words"), [("--help", COMMANDS), ("--version", [rfscell.__version__])])
def test_help_and_version_load_no_library(flag, words):
    code = (
        "import sys; sys.modules.update(typer=None, rich=None, numpy=None); import rfscell.cli as c; c.main()"
    )
    ended = python(code, flag)
    assert ended.returncode == 0
    assert all(word in ended.stdout.decode() for word in words)


def test_a_commands_help_loads_no_numerical_library():
    code = "import sys; sys.modules.update(numpy=None, pandas=None); import rfscell.cli as c; c.main()"
    assert b"--overwrite" in python(code, "run", "--help").stdout


def test_on_windows_a_pattern_of_images_is_one_movie_and_other_patterns_are_expanded(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for well in ["A1", "A2"]:
        (tmp_path / well).mkdir()
        (tmp_path / f"{well}.csv").touch()
        for frame in range(2):
            np.save(tmp_path / well / f"mask{frame}.npy", np.zeros((4, 4), int))
    kept = ["run", "A1/mask*.npy", "--images", "A2/mask?.*", "--feature", "area [px]", "none*.csv"]
    assert windows_arguments(kept) == kept
    assert windows_arguments(["*.csv", "A?"]) == ["A1.csv", "A2.csv", "A1", "A2"]
    assert len(windows_arguments(["*/mask0.npy"])) == 2


COMMAND = """
import sys, typer
from rfscell.cli.console import console
from rfscell.cli.process import run_app
from rfscell.simulate import simulate
app = typer.Typer(pretty_exceptions_enable=False)
@app.command()
def do(code: str):
    exec(code)
run_app(app)
"""


def test_output_in_a_code_page_without_the_micro_sign_stays_readable():
    ended = python(COMMAND, r"console.print('3 \xb5m\xb2 \u7d30\u80de \u0142')", PYTHONIOENCODING="cp932")
    assert (ended.returncode, ended.stdout.decode("cp932").strip()) == (0, "3 um2 \u7d30\u80de \\u0142")


NO_ROOM = """
import psutil, resource
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**22, -1))
raise SystemError
"""
NOT_MAPPED = """
from rfscell import InputError
raise InputError("this needs pyarrow") from ImportError("libarrow.so: failed to map segment")
"""


@pytest.mark.parametrize("code", ["bytearray(2**62)", NOT_MAPPED, *[NO_ROOM] * (sys.platform == "linux")])
def test_a_lack_of_memory_ends_with_a_message(code):
    ended = python(COMMAND, code)
    assert ended.returncode == 2
    assert ended.stderr.startswith(b"error: there is not enough memory")


def test_another_failure_is_not_put_down_to_memory():
    assert b"Traceback" in python(COMMAND, "raise SystemError").stderr


def test_a_run_on_a_table_loads_no_scipy_zarr_or_dask(tmp_path):
    simulate("migration", frames=12).detections.to_csv(tmp_path / "cells.csv", index=False)
    code = (
        "import atexit, sys, xarray; "  # Its older versions load SciPy themselves.
        "slow = {'dask', 'scipy', 'zarr'} - set(sys.modules); import rfscell.cli as c; "
        "atexit.register(lambda: print(slow & set(sys.modules))); c.main()"
    )
    ended = python(code, "run", tmp_path / "cells.csv", "-o", tmp_path / "cells.zarr")
    assert (ended.returncode, ended.stdout.splitlines()[-1]) == (0, b"set()")
