"""A stopped run continues to the very result of an unbroken one."""

import json
import subprocess
import sys
from unittest.mock import Mock

import numpy as np
import pytest
from command_line import assert_same, rfscell_run

import rfscell
from rfscell import InputError
from rfscell.filter import Filter
from rfscell.runner import checkpoint as checkpoints
from rfscell.runner.checkpoint import Checkpoint, checkpointed
from rfscell.runner.parallel import MachineError

RUN = ["cells.csv", "-o", "out.zarr"]
QUICK = [*RUN, "--model", "paper_migration", "--no-smooth"]
KILLED_AFTER_NINE_FRAMES = """
import os
from rfscell import cli
from rfscell.runner import checkpoint as checkpoints
from rfscell.filter import Filter

checkpoints._LEAST_INTERVAL = checkpoints._WORK_PER_SAVE = 0
update = Filter.update
Filter.update = lambda self, *frame: os.kill(os.getpid(), 9) if self.frames == 9 else update(self, *frame)
cli.main()
"""


@pytest.fixture
def filtered(monkeypatch):
    """The frames that were really filtered. A None among them presses Ctrl-C at frame 4."""
    frames, update = [], Filter.update

    def watched(self, *frame):
        if self.frames == 4 and None in frames:
            frames.clear()
            raise KeyboardInterrupt
        frames.append(self.frames)
        update(self, *frame)

    monkeypatch.setattr(Filter, "update", watched)
    monkeypatch.setattr(checkpoints, "_LEAST_INTERVAL", 0)
    monkeypatch.setattr(checkpoints, "_WORK_PER_SAVE", 0)
    return frames


def test_a_killed_process_resumes_to_the_unbroken_result(folder, filtered):
    killed = subprocess.run(
        [sys.executable, "-c", KILLED_AFTER_NINE_FRAMES, "run", *RUN], capture_output=True
    )
    assert killed.returncode in (-9, 9), killed.stderr
    with pytest.raises(InputError, match="unfinished"):
        rfscell.open_result("out.zarr")
    assert rfscell_run(*RUN, "--resume").status == 0
    assert filtered == list(range(9, 14))
    assert not (folder / "out.zarr.unfinished").exists()
    assert rfscell_run("cells.csv", "-o", "unbroken.zarr", "--resume").status == 0  # with nothing saved
    assert_same("out.zarr", "unbroken.zarr")


def test_saved_work_is_neither_misused_nor_lost(folder, filtered, movie):
    assert rfscell_run(*QUICK, "--seed", 7).status == 0
    filtered[:] = [None]
    assert "repeat the command with --resume" in rfscell_run(*QUICK, "--overwrite").errors
    assert rfscell.open_result("out.zarr").tree.attrs["seed"] == 7
    movie.detections[:-1].to_csv("other.csv", index=False)
    for arguments, part in (
        (["other.csv", *QUICK[1:]], "input"),
        ([*QUICK, "--scale", 2], "input"),
        ([*QUICK, "--no-divisions"], "model"),
        ([*QUICK, "--filter", "ua"], "options"),
    ):
        ended = rfscell_run(*arguments, "--resume", "--overwrite")
        assert ended.status == 2
        assert f"its {part} differed" in ended.errors
    assert "--overwrite" in rfscell_run(*QUICK, "--resume").errors
    assert rfscell_run(*QUICK, "--resume", "--overwrite").status == 0
    assert filtered == list(range(4, 14))


def test_resuming_a_finished_run_only_adds_what_is_missing(folder, filtered):
    assert rfscell_run(*QUICK, "--save-model", "m.toml").status == 0
    filtered.clear()
    more = ["--save-model", "m.toml", "--tracks", "t.csv", "--truth", "truth.csv"]
    assert rfscell_run(*QUICK, "--resume", *more).status == 0
    assert "metrics" in rfscell.open_result("out.zarr").tree.attrs
    assert (folder / "t.csv").exists()
    assert not filtered
    assert "its options differed" in rfscell_run(*QUICK, "--resume", "--seed", 1).errors


@pytest.mark.parametrize(("error", "kept"), [(InputError, False), (MachineError, True), (OSError, True)])
def test_work_is_kept_only_where_resuming_can_help(error, kept, folder, filtered, monkeypatch):
    monkeypatch.setattr(Filter, "posterior", Mock(side_effect=error("it went wrong")))
    assert rfscell_run(*QUICK).status == 2
    assert (folder / "out.zarr.unfinished").exists() == kept


def test_a_checkpoint_guards_its_folder(tmp_path):
    store, run = tmp_path / "s.zarr", {"input": "a"}
    records = np.array([(1, 2.5)], np.dtype([("a", "i1"), ("b", "f8")], align=True))
    first = Checkpoint(store, run, resume=False, overwrite=False)
    first.save("stage", {"records": records})
    with pytest.raises(InputError, match="another run is writing"):
        Checkpoint(store, run, resume=False, overwrite=True)
    with pytest.raises(ValueError, match="allow_pickle"):
        first.save("stage", {"objects": np.array([None])})
    first.release()
    with pytest.raises(InputError, match="continue it with --resume"):
        Checkpoint(store, run, resume=False, overwrite=False)
    second = Checkpoint(store, run, resume=True, overwrite=False)
    np.testing.assert_array_equal(second.load("stage")["records"], records)
    second.release()
    (first.folder / "rfscell-checkpoint.json").write_text(
        json.dumps({"format_version": 2, "fingerprint": run})
    )
    with pytest.raises(InputError, match="newer release"):
        Checkpoint(store, run, resume=True, overwrite=False)
    with checkpointed(store, run, resume=False, overwrite=True) as afresh:
        assert afresh.load("stage") is None
    first.folder.mkdir()
    (first.folder / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="not even --overwrite"):
        Checkpoint(store, run, resume=False, overwrite=True)


def test_saving_takes_a_small_share_of_the_time(tmp_path, monkeypatch):
    class Clock:
        now = saving = 0

        def monotonic(self):
            return self.now

    def slow_state():
        clock.now, clock.saving = clock.now + 3, clock.saving + 3
        return {"done": np.array(clock.now)}

    monkeypatch.setattr(checkpoints, "time", clock := Clock())
    with checkpointed(tmp_path / "s.zarr", {}, resume=False, overwrite=False) as checkpoint:
        for _ in range(1000):
            clock.now += 1
            checkpoint.offer("filter", slow_state)
        assert clock.now - checkpoint.load("filter")["done"] <= 100
    assert clock.saving < 0.04 * clock.now
