"""An array on disk gives what the same array in memory gives."""

import pickle

import numpy as np
import pytest

from rfscell import InputError
from rfscell.core import scratch
from rfscell.core.posterior import Links
from rfscell.core.scratch import DiskArray, Scratch
from rfscell.result.tables import dataset_of

KEYS = [slice(None), slice(0), slice(3, 41), slice(-5, None), slice(40, 2, -3), slice(1, 900, 7)]


def test_rows_and_fields_come_back_however_they_were_added(tmp_path, monkeypatch):
    monkeypatch.setattr(scratch, "BLOCK", 8)
    random, room = np.random.default_rng(0), Scratch(tmp_path)
    values = np.zeros(50, np.dtype([("flag", "i1"), ("state", "3f8")], align=True))
    values["flag"], values["state"] = np.arange(50), random.random((50, 3))
    kept = DiskArray(room, values.dtype)
    for part in np.split(values, [0, 7, 7, 8, 30]):
        kept.append(part)
        room.keep(random.random(5))
    for key in [*KEYS, random.integers(50, size=30), np.arange(0)]:
        np.testing.assert_array_equal(kept[key], values[key])
        np.testing.assert_array_equal(kept["state"][key], values["state"][key])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(kept)), values)
    assert not list(tmp_path.iterdir())


def test_a_variable_on_disk_is_indexed_as_one_in_memory():
    values, room = np.arange(6 * 50).reshape(6, 50), Scratch()
    for stored in (room.keep(values), [room.keep(row) for row in values]):
        variable = dataset_of({"a": (("sample", "row"), stored)})["a"].copy(deep=True)
        for rows in (slice(None), slice(1, 5, 2), slice(0), 4, -1, [5, 0]):
            for columns in (*KEYS, 9, -1):
                np.testing.assert_array_equal(variable[rows, columns], values[rows, columns])


def test_a_folder_that_cannot_be_written_is_named(tmp_path):
    with pytest.raises(InputError, match=r"could not be written in .*gone"):
        Scratch(tmp_path / "gone")


@pytest.mark.parametrize("seed", range(5))
def test_links_joined_from_parts_are_those_summed_at_once(seed):
    random = np.random.default_rng(seed)
    target = np.arange(200) // 4 + random.integers(4**seed, size=200)
    columns = random.integers(3, size=200), target, random.random(200) / 20
    parts = zip(*(np.split(column, [0, 10, 11, 90, 150, 200]) for column in columns), strict=True)
    np.testing.assert_allclose(Links.joined([Links.summed(*part) for part in parts]), Links.summed(*columns))
