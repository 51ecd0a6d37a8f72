"""Whatever has happened to a file, reading it gives a valid result or an InputError."""

import io
import zipfile
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from input_files import write_movie

from rfscell.core.errors import InputError
from rfscell.io import read_detections, read_truth

TOKENS = [
    *b'" , ; . - _ < > & 0 e999 nan inf 1e-320 99999999999999999999 frame x \xff\xfe'.split(),
    b"\n",
    b"\r",
]
EDITS = st.lists(
    st.tuples(
        st.integers(0, 10**6),
        st.sampled_from([0, 1, 1, 1, 4, 40, 10**6]),
        st.sampled_from(TOKENS) | st.binary(max_size=1),
    ),
    min_size=1,
    max_size=3,
)
CELLS = st.sampled_from(
    [
        "0",
        "1",
        "2",
        "-1",
        "1.5",
        "1,5",
        "1.250",
        "1,250",
        "1 250",
        "",
        "nan",
        "inf",
        "1e-320",
        "1e400",
        "a",
        "٣",
    ]
)
NAMES = st.sampled_from(
    ["frame", "t", "x", "y", "z", "area", "id", "parent", "Slice", "likelihood_normal", ""]
)
seeded = settings(derandomize=True, deadline=None, max_examples=50, database=None)


@pytest.fixture(scope="module")
def movies(tmp_path_factory):
    folder = tmp_path_factory.mktemp("movies")
    suffixes = ("csv", "xlsx", "parquet", "xml", "geff", "mat")
    return {suffix: write_movie(folder / f"cells.{suffix}") for suffix in suffixes}


def damage(content, edits):
    for place, removed, inserted in edits:
        at = place % (len(content) + 1)
        content = content[:at] + inserted + content[at + removed :]
    return content


def assert_valid_or_refused(path):
    with suppress(InputError):
        found = read_detections(path)
        assert found.table.frame.dtype == np.int64
        assert np.isfinite(found.table[["x", "y"]].to_numpy()).all()
        assert not np.isinf(found.table[list(found.features)].to_numpy(float)).any()
    with suppress(InputError):
        truth = read_truth(path)
        assert truth.id.min() >= 1
        assert not truth.duplicated(["frame", "id"]).any()
        assert set(truth.parent) <= {0, *truth.id}


def assert_survives(path, file, content):
    original = file.read_bytes()
    file.write_bytes(content)
    try:
        assert_valid_or_refused(path)
    finally:
        file.write_bytes(original)


@pytest.mark.filterwarnings("ignore:.*no cell has a parent")
@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet", "xml", "mat"])
@seeded
@given(edits=EDITS)
def test_damaged_bytes(movies, suffix, edits):
    path = movies[suffix]
    assert_survives(path, path, damage(path.read_bytes(), edits))


@seeded
@given(edits=EDITS)
def test_a_damaged_worksheet(movies, edits):
    path, packed = movies["xlsx"], io.BytesIO()
    with zipfile.ZipFile(path) as whole, zipfile.ZipFile(packed, "w") as damaged:
        for name in whole.namelist():
            damaged.writestr(name, damage(whole.read(name), edits if "sheet1" in name else []))
    assert_survives(path, path, packed.getvalue())


@settings(seeded, max_examples=seeded.max_examples // 2)
@given(edits=EDITS, choice=st.integers(0, 1000))
def test_a_damaged_store(movies, edits, choice):
    files = sorted(filter(lambda path: path.is_file(), movies["geff"].rglob("*")))
    file = files[choice % len(files)]
    assert_survives(movies["geff"], file, damage(file.read_bytes(), edits))


@seeded
@given(names=st.lists(NAMES, min_size=2, max_size=2), rows=st.lists(st.lists(CELLS, min_size=5, max_size=5)))
def test_odd_names_and_values(movies, names, rows):
    text = "\n".join(";".join(row) for row in [["time", "x", "y", *names], *rows])
    assert_survives(movies["csv"], movies["csv"], text.encode())
