"""A command as a process: its arguments, its streams, and how a failure ends it."""

import atexit
import codecs
import gc
import glob
import io
import mmap
import os
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NoReturn

import typer

from rfscell.core.errors import InputError

_REFUSED = 2  # the exit status
# What Python raises, besides MemoryError, when a library or a thread finds no room.
_SIGNS_OF_NO_MEMORY = ("failed to map segment", "can't start new thread", "annot allocate memory")
_LEAST_ROOM = 2**24  # bytes; with less to spare, any failure is put down to that


def run_app(app: typer.Typer) -> None:
    """Run a command line; bad input, a failed file or a lack of memory ends it with a message."""
    _allow_any_text()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Its idle threads would spin as NumPy loads.
    atexit.register(gc.freeze)  # Or Python searches every object for garbage as it exits.
    try:
        app(windows_arguments(sys.argv[1:]) if os.name == "nt" else None)
    except Exception as error:
        if _is_lack_of_memory(error):
            error.__traceback__ = None  # It holds the arrays, and printing needs some room.
            _fail(
                "there is not enough memory for this; give it more (a larger machine, or a higher limit for "
                "the job), and continue a run with --resume"
            )
        if not isinstance(error, InputError | OSError):
            raise
        _fail(str(error))
    finally:
        gc.unfreeze()


@contextmanager
def loading() -> Iterator[None]:
    """A block of imports. They make half a million objects that last, which no collection need look at."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _is_lack_of_memory(error: Exception) -> bool:
    """A library that finds no room may raise anything, and seem to be missing or broken."""
    if isinstance(error, InputError):
        return isinstance(error.__cause__, ImportError) and _is_lack_of_memory(error.__cause__)
    if isinstance(error, MemoryError) or any(sign in str(error) for sign in _SIGNS_OF_NO_MEMORY):
        return True
    try:
        mmap.mmap(-1, _LEAST_ROOM).close()
    except (OSError, MemoryError):
        return True
    return False


def windows_arguments(arguments: list[str]) -> list[str]:
    """Expand `~` and patterns, as Windows' shells do not, and whether or not they were in quotes.

    A pattern of images in one folder stays, since it names the frames of one movie.
    """
    expanded: list[str] = []
    for argument in map(os.path.expandvars, map(os.path.expanduser, arguments)):
        matches = sorted(glob.glob(argument, recursive=True)) if "*" in argument or "?" in argument else []  # noqa: PTH207
        expanded += [argument] if not matches or _are_frames(argument, matches) else matches
    return expanded


def _are_frames(pattern: str, matches: list[str]) -> bool:
    from rfscell.io.images import is_image_source

    return Path(pattern).parent.is_dir() and any(
        Path(match).is_file() and is_image_source(match) for match in matches
    )


def _allow_any_text() -> None:
    """Let output be redirected in a code page that lacks a character, as 932 lacks the micro sign."""
    codecs.register_error("rfscell", _nearest_text)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="rfscell")


def _nearest_text(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    plain = unicodedata.normalize("NFKC", character).replace("\N{GREEK SMALL LETTER MU}", "u")
    return plain.encode("ascii", "backslashreplace").decode(), error.start + 1


def _fail(message: str) -> NoReturn:
    typer.secho(f"error: {message}", fg="red", err=True)
    sys.exit(_REFUSED)
