from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from rfscell.result import dataset_to_table, open_tree, save_tree, table_to_dataset

DATES = pd.DatetimeIndex(np.array(["2024-03-31T00:30:00.5", "NaT", "9999-01-01"], "datetime64[us]"))
COLUMNS = pd.DataFrame(
    {
        "frame": [5, 5, 7],
        "count": np.array([0, 0, 0], np.uint8),
        "row": np.array([0.5, np.nan, np.inf], np.float32),
        "a/b": pd.array(["", None, "<b>é</b>"], "str"),
        "A/B": pd.array(["NaN", None, "NA"], "string"),
        "a_b_missing": [True, False, True],
        "..": pd.array([2**62 + 1, None, 0], "Int64"),
        "zarr.json": pd.array([True, None, False], "boolean"),
        "": pd.array([1.5, None, 0], "Float64"),
        "aux": pd.Categorical(["low", None, "high"], ["low", "mid", "high"], ordered=True),
        "面積": pd.Categorical([3, 1, None]),
        "dose": pd.Categorical([0.5, None, 2.0]),
        "day": pd.Categorical(DATES),
        "taken": DATES,
        "local": DATES[[0, 1, 0]].tz_localize("Europe/Berlin"),
        "offset": DATES[[0, 1, 0]].tz_localize("+05:30"),
        "elapsed": pd.to_timedelta([1, None, 90], "s"),
        "flags": pd.Series([True, np.nan, False], dtype=object),
        "blank": pd.Series([np.nan] * 3, dtype=object),
        "arrow": pd.array([1, None, 3], "int32[pyarrow]"),
        7: [1, 2, 3],
        "x" * 300: [1j, 2, 3],
    }
)


def stored(table, path):
    root = xr.Dataset(coords={"frame": [5, 6, 7, 8], "count": [0, 1]})
    save_tree(xr.DataTree.from_dict({"/": root, "table": table_to_dataset(table)}), path)
    xr.open_datatree(path, engine="zarr").load()
    return open_tree(path)["table"]


@pytest.mark.parametrize("rows", [[0, 1, 2], [1], []], ids=["all", "only missing values", "none"])
def test_columns_of_every_type_and_name_come_back(tmp_path, rows):
    table = COLUMNS.iloc[rows].reset_index(drop=True)
    group = stored(table, tmp_path / "t.zarr")
    pd.testing.assert_frame_equal(dataset_to_table(group), table)
    pd.testing.assert_frame_equal(dataset_to_table(group.to_dataset()), table)


def test_a_table_that_was_read_is_saved_again(tmp_path):
    table = COLUMNS[["a/b", "a_b_missing", "row", "aux", 7]]
    save_tree(stored(table, tmp_path / "first.zarr").root, tmp_path / "second.zarr")
    pd.testing.assert_frame_equal(dataset_to_table(open_tree(tmp_path / "second.zarr")["table"]), table)


def test_selected_rows_keep_their_types():
    selected = table_to_dataset(COLUMNS).isel(row=slice(1, 3))
    pd.testing.assert_frame_equal(dataset_to_table(selected), COLUMNS[1:].reset_index(drop=True))


def test_python_objects_come_back_as_text(tmp_path):
    table = pd.DataFrame({"mixed": [1, "a"], "lists": [[1], [2, 3]], "exact": [Decimal("0.1"), 2**70]})
    table["bins"] = pd.cut([1, 4], [0, 2, 5])
    assert dataset_to_table(stored(table, tmp_path / "t.zarr")).to_numpy().tolist() == [
        ["1", "[1]", "0.1", "(0, 2]"],
        ["a", "[2, 3]", str(2**70), "(2, 5]"],
    ]


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.lists(st.text("aA_2/. ", max_size=3) | st.sampled_from(["frame", "row_frame"]), min_size=1))
def test_any_names_are_stored_apart(names):
    table = pd.DataFrame([range(len(names))], columns=names)
    dataset = table_to_dataset(table)
    assert len({name.lower() for name in dataset}) == len(names)
    pd.testing.assert_frame_equal(dataset_to_table(dataset), table)
