import csv
import errno
import os
import subprocess
import sys

import pandas as pd
import pytest
from small_results import tracks_table

from rfscell import InputError
from rfscell.core import atomic


def write_folder(path, text, overwrite=False, then=lambda: None):
    with atomic.atomic_folder(path, overwrite, lambda old: (old / "own").exists()) as folder:
        (folder / "own").write_text(text)
        then()


# Each child dies one file operation later than the one before, until one gets through.
KILLER = """
import itertools, os, sys
from pathlib import Path
from rfscell.core import atomic

path, can_exchange = Path(sys.argv[1]), sys.argv[2] == "True"
if not can_exchange:
    atomic._exchange = lambda first, second: False

def write(text):
    with atomic.atomic_folder(path, True, lambda old: True) as folder:
        for name in "ab":
            (folder / name).write_text(text)

for moment in itertools.count():
    write("old")
    if not os.fork():
        events = itertools.count()
        is_due = lambda event: event.startswith(("os.", "open", "ctypes.")) and next(events) == moment
        sys.addaudithook(lambda event, _: is_due(event) and os._exit(9))
        write("new")
        os._exit(0)
    was_killed = os.wait()[1]
    was_there = path.exists()
    atomic.recover(path)
    assert os.listdir(path.parent) == [path.name]
    print(was_there, *((path / name).read_text() for name in "ab"), flush=True)
    if not was_killed:
        break
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("can_exchange", [True, False])
def test_a_kill_at_any_moment_leaves_the_old_output_or_the_new(tmp_path, can_exchange):
    (tmp_path / "a").mkdir()
    (tmp_path / "b").mkdir()
    is_one_step = can_exchange and atomic._exchange(tmp_path / "a", tmp_path / "b")
    command = [sys.executable, "-c", KILLER, tmp_path / "a" / "out", str(can_exchange)]
    outcomes = set(subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines())
    assert outcomes == {"True old old", "True new new"} | (set() if is_one_step else {"False old old"})


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space left"), InputError)],
)
def test_a_failure_leaves_the_earlier_output_and_nothing_else(tmp_path, failure, raised):
    def fail():
        raise failure

    write_folder(tmp_path / "out", "old")
    with pytest.raises(raised):
        write_folder(tmp_path / "out", "new", overwrite=True, then=fail)
    assert (tmp_path / "out/own").read_text() == "old"
    assert list(tmp_path.iterdir()) == [tmp_path / "out"]


def test_of_two_writers_the_later_replaces_nothing(tmp_path):
    with pytest.raises(InputError, match="--overwrite"):
        write_folder(tmp_path / "out", "slow", then=lambda: write_folder(tmp_path / "out", "quick"))
    assert (tmp_path / "out/own").read_text() == "quick"


def test_missing_and_empty_folders_are_filled_and_links_followed(tmp_path):
    (tmp_path / "empty").mkdir()
    (tmp_path / "link").symlink_to(tmp_path / "empty")
    write_folder(tmp_path / "deep/er/out", "text")
    write_folder(tmp_path / "link", "text")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "empty/own").exists()
    assert (tmp_path / "deep/er/out/own").exists()


def test_a_hopeless_path_is_refused_before_any_work(tmp_path):
    (tmp_path / "file").write_text("mine")
    for path, message in [("file/out", "is a file"), ("file", "not even --overwrite"), (".", "a folder")]:
        with pytest.raises(InputError, match=message):
            atomic.check_csv(tmp_path / path, overwrite=True)


def test_a_csv_replaces_only_a_tracks_table(tmp_path):
    atomic.write_csv([tracks_table()], tmp_path / "tracks.csv")
    with pytest.raises(InputError, match="--overwrite"):
        atomic.write_csv([tracks_table()], tmp_path / "tracks.csv")
    atomic.write_csv([tracks_table(axes="xyz")], tmp_path / "tracks.csv", overwrite=True)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "tracks.csv"), tracks_table(axes="xyz"))
    (tmp_path / "truth.csv").write_text("frame,id,parent,x,y\n")
    with pytest.raises(InputError, match="not even"):
        atomic.write_csv([tracks_table()], tmp_path / "truth.csv", overwrite=True)


@pytest.mark.parametrize("dtype", [object, "str", "category"])
def test_text_in_a_csv_is_never_a_formula(tmp_path, dtype):
    written = {"=1+1": "'=1+1", "+A1": "'+A1", "-1+A1": "'-1+A1", "@SUM(1)": "'@SUM(1)", " =1": "' =1"}
    written |= {"\t1": "'\t1", "a;=1": "a;'=1", "a\r=1": "a\n=1", "-1.5": "-1.5", "A-1": "A-1", None: ""}
    atomic.write_csv(
        [pd.DataFrame({"=name": pd.Series(list(written), dtype=dtype), "x": -2})], tmp_path / "t"
    )
    with (tmp_path / "t").open(newline="") as file:
        assert list(csv.reader(file)) == [["'=name", "x"], *([text, "-2"] for text in written.values())]


def test_the_temporary_path_is_short_whatever_the_name(tmp_path):
    """Windows allows a path 259 characters."""
    with atomic.atomic_folder(tmp_path / ("a long name " * 10 + ".zarr"), False, lambda old: False) as staged:
        assert len(str(staged.relative_to(tmp_path))) <= 30


@pytest.mark.parametrize("has_threads", [True, False])
def test_a_disk_that_proves_full_on_flushing_leaves_the_old_folder(tmp_path, monkeypatch, has_threads):
    def refuse(error):
        def refusing(*_):
            raise error

        return refusing

    if not has_threads:
        monkeypatch.setattr("threading.Thread.start", refuse(RuntimeError("can't start new thread")))
    write_folder(tmp_path / "out", "old")
    monkeypatch.setattr(os, "fsync", refuse(OSError(errno.ENOSPC, "No space left on device")))
    with pytest.raises(InputError, match="No space left"):
        write_folder(tmp_path / "out", "new", overwrite=True)
    assert (tmp_path / "out" / "own").read_text() == "old"
