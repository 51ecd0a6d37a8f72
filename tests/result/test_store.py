import json
import shutil
import subprocess
import sys
from pathlib import Path

import numcodecs
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from cultures import culture
from packaging.version import Version
from small_results import result_of, tracks_table

import rfscell
from rfscell import InputError
from rfscell.result import dataset_to_table, movie_groups, open_tree, save_tree, table_to_dataset, zarr_files
from rfscell.simulate import simulate


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "cells.zarr"
    result_of(tracks_table()).save(path)
    return path


@pytest.fixture
def store(saved, tmp_path):
    return shutil.copytree(saved, tmp_path / "cells.zarr")


def test_plain_xarray_reads_a_store(saved):
    statistics = xr.open_zarr(saved)
    assert statistics.attrs["format_version"] == 1
    assert statistics["cardinality_mean"].sel(frame=10).values == 3
    tree = xr.open_datatree(saved, engine="zarr")
    assert tree["tracks"]["row_frame"].values.tolist() == tracks_table()["frame"].tolist()
    assert tree.sel(frame=10)["tracks"].sizes["row"] == len(tracks_table())
    assert len(xr.open_zarr(saved, group="tracks").to_dataframe()) == len(tracks_table())


def test_the_manual_names_all_that_a_store_holds():
    page = (Path(__file__).parents[2] / "docs" / "store.md").read_text(encoding="utf-8")
    tree = rfscell.track(simulate("steady", frames=8, cells=20).detections, interval="10 min").tree
    groups = [node.to_dataset(inherit=False) for node in tree.subtree]
    names = {*tree.attrs, *tree.children, *(name for group in groups for name in group.data_vars)}
    assert {name for name in names if f"`{name.removeprefix('filtered_')}`" not in page} == set()


def test_a_result_comes_back_as_it_was_saved(saved):
    result = rfscell.open_result(saved)
    pd.testing.assert_frame_equal(result.tracks, tracks_table())
    xr.testing.assert_equal(result.statistics, result_of(tracks_table()).statistics)
    assert result.model.clutter.rate == 3
    assert repr(result) == "<rfscell.Result: frames 8, detections 13, tracks 5, divisions 1>"


def test_the_notebook_summary_shows_markup_as_text():
    page = result_of(tracks_table(), source="<img>", model_summary=[["<b>", "<script>"]])._repr_html_()
    assert all(f"&lt;{tag}&gt;" in page and f"<{tag}>" not in page for tag in ["img", "b", "script"])


def test_a_range_of_rows_is_read_without_the_others(tmp_path):
    table = pd.DataFrame({"frame": np.arange(200_000) // 1000, "x": np.arange(200_000.0)})
    save_tree(xr.DataTree.from_dict({"tracks": table_to_dataset(table)}), tmp_path / "s.zarr")
    (tmp_path / "s.zarr/tracks/x/c.0").unlink()
    last = open_tree(tmp_path / "s.zarr")["tracks"].isel(row=slice(199_000, None))
    pd.testing.assert_frame_equal(dataset_to_table(last), table[199_000:].reset_index(drop=True))


def test_a_result_is_saved_over_the_store_it_is_read_from(store):
    result = rfscell.open_result(store)
    with pytest.raises(InputError, match="--overwrite"):
        result.save(store)
    result.save(store, overwrite=True)
    pd.testing.assert_frame_equal(result.tracks, tracks_table())
    pd.testing.assert_frame_equal(rfscell.open_result(store).tracks, tracks_table())


def test_an_open_result_never_reads_from_its_replacement(store):
    result = rfscell.open_result(store)
    result_of(tracks_table().assign(x=0.0)).save(store, overwrite=True)
    with pytest.raises(InputError, match="was replaced"):
        _ = result.tracks


def test_overwrite_spares_a_foreign_store_and_a_store_that_holds_the_users_files(store, tmp_path):
    zarr.open_group(tmp_path / "images.zarr", attributes={"format_version": 1})
    (store / "notes.txt").write_text("mine")
    for path in [store, tmp_path / "images.zarr"]:
        with pytest.raises(InputError, match="not even --overwrite"):
            result_of(tracks_table()).save(path, overwrite=True)
    assert (store / "notes.txt").read_text() == "mine"


def cut_short(file):
    file.write_bytes(file.read_bytes()[:100])


@pytest.mark.parametrize(
    "damage",
    [
        lambda store: (store / "tracks/x/c.0").unlink(),
        lambda store: (store / "tracks/zarr.json").unlink(),
        lambda store: (store / "zarr.json").unlink(),
        lambda store: (store / "zarr.json").write_bytes(bytes(50)),
        lambda store: cut_short(store / "zarr.json"),
        lambda store: [(store / name).touch() for name in ["._zarr.json", ".DS_Store", "tracks/x/._c.0"]],
    ],
)
def test_overwrite_replaces_a_damaged_store_unless_it_holds_a_file_of_the_users(store, damage):
    damage(store)
    result = result_of(tracks_table().assign(x=7.0))
    with pytest.raises(InputError, match="replace it with --overwrite"):
        result.save(store)
    (store / "tracks/notes.txt").write_text("mine")
    with pytest.raises(InputError, match="not even --overwrite"):
        result.save(store, overwrite=True)
    (store / "tracks/notes.txt").unlink()
    result.save(store, overwrite=True)
    assert (rfscell.open_result(store).tracks["x"] == 7).all()


def test_a_foreign_store_without_its_root_is_spared(tmp_path):
    zarr.open_group(tmp_path / "images.zarr").create_array("tracks", data=np.ones(3))
    (tmp_path / "images.zarr/zarr.json").unlink()
    with pytest.raises(InputError, match="not even --overwrite"):
        result_of(tracks_table()).save(tmp_path / "images.zarr", overwrite=True)


def random_tree(seed):
    random = np.random.default_rng(seed)
    groups = {}
    for path in ["/", "b", "b/deep", "A", "A/x"]:
        rows = f"row{len(groups)}"
        shape = {rows: random.choice([0, 1, 7, 40]), "column": 3}
        numbers = random.normal(size=tuple(shape.values())) * 50
        arrays = {
            dtype: (list(shape), numbers.astype(int).astype(dtype))
            for dtype in random.choice(["?", "i1", "u2", "i4", "i8", "f4", "f8"], 2).tolist()
        }
        arrays["gaps"] = (rows, np.where(numbers[:, 0] > 0, np.nan, np.inf), {"n": np.int8(3)})
        arrays["text"] = (rows, np.char.add("µ", numbers[:, 1].astype(str)).astype("T"))
        groups[path] = xr.Dataset(arrays, attrs={"list": np.arange(2), "odd": np.nan, "µ": {"a": None}})
    groups["/"].coords["column"] = np.array(["a", "", "ç"], object)
    groups["b"].coords["first"] = ("row1", np.arange(groups["b"].sizes["row1"]))
    return xr.DataTree.from_dict(groups)


def test_a_result_is_assembled_and_saved_without_loading_dask_or_zarr(tmp_path):
    code = (
        "import sys, pandas, rfscell;"
        "table = pandas.DataFrame({'frame': [0, 1, 2], 'x': [1, 2, 3.5], 'y': 1});"
        "rfscell.track(table, interval='1 min').save(sys.argv[1]);"
        "assert not {'dask', 'zarr'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "cells.zarr"], check=True)


def test_a_changed_byte_is_noticed(tmp_path):
    culture()[1].save(tmp_path / "cells.zarr")
    chunk = tmp_path / "cells.zarr/tracks/x/c.0"
    content = bytearray(chunk.read_bytes())
    content[len(content) // 2] ^= 1
    chunk.write_bytes(content)
    with pytest.raises(InputError, match="is damaged"):
        _ = rfscell.open_result(tmp_path / "cells.zarr").tracks


@pytest.mark.skipif(Version(xr.__version__) < Version("2026.9"), reason="it used to write booleans as bytes")
@pytest.mark.parametrize("seed", range(4))
def test_the_files_are_those_that_xarray_writes(seed, monkeypatch):
    def content(key, data):
        return json.loads(data, parse_constant=str) if key.endswith("json") else numcodecs.Zstd().decode(data)

    monkeypatch.setattr(zarr_files, "_CHUNK_SIZE", 16)
    expected = zarr_files.files_by_xarray(random_tree(seed))
    monkeypatch.delattr(zarr_files, "files_by_xarray")
    written = dict(zarr_files.zarr_files(random_tree(seed)))
    assert written.keys() == expected.keys()
    for key, data in written.items():
        assert content(key, data) == content(key, expected[key]), key


def test_whatever_a_user_adds_to_a_tree_is_saved(tmp_path):
    dates = np.array(["2020-01-02", "2021-03-04"], "M8[ns]")
    tree = xr.DataTree(xr.Dataset({"dose": 2.5, "day": ("visit", dates)}, {"hour": ("visit", [1, 2])}))
    save_tree(tree, tmp_path / "s.zarr")
    xr.testing.assert_equal(open_tree(tmp_path / "s.zarr"), tree)


def edit_metadata(store, change):
    metadata = json.loads((store / "zarr.json").read_text())
    change(metadata)
    (store / "zarr.json").write_text(json.dumps(metadata))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (shutil.rmtree, "no such store"),
        (lambda store: (store / "zarr.json").unlink(), "damaged"),
        (lambda store: (store / "zarr.json").write_text('{"attri'), "damaged"),
        (lambda store: edit_metadata(store, lambda m: m["attributes"].clear()), "not an rfscell store"),
        (lambda store: edit_metadata(store, lambda m: m.pop("consolidated_metadata")), "unfinished"),
        (lambda store: edit_metadata(store, lambda m: m["attributes"].update(format_version=2)), "upgrade"),
        (lambda store: edit_metadata(store, lambda m: m["attributes"].update(kind="study")), "holds a study"),
        (lambda store: (store / "tracks/x/c.0").unlink(), "lacks tracks/x/c.0"),
        (lambda store: (store / "tracks/x/c.0").write_bytes(b"junk"), "damaged"),
    ],
)
def test_an_unusable_store_is_named_with_the_cause(store, damage, message):
    damage(store)
    with pytest.raises(InputError, match=rf"cells\.zarr.*{message}"):
        _ = rfscell.open_result(store).tracks


def test_a_movie_is_picked_from_a_plate(tmp_path, saved):
    tables = {"A/1": tracks_table(), "a/1": tracks_table({1: (0, 0, "oo")})}
    groups = movie_groups([*tables, "failed"])
    trees = {groups[name]: result_of(table).tree for name, table in tables.items()}
    root = xr.Dataset(attrs={"kind": "plate", "movies": list(groups)})
    plate = tmp_path / "plate.zarr"
    save_tree(xr.DataTree.from_dict({"/": root, **trees}), plate)

    rfscell.open_result(plate, movie="a/1").save(tmp_path / "well.zarr")
    pd.testing.assert_frame_equal(rfscell.open_result(tmp_path / "well.zarr").tracks, tables["a/1"])
    for path, movie, message in [
        (plate, None, "holds 3 movies.*A/1, a/1, failed"),
        (plate, "B", "no movie 'B'"),
        (plate, "failed", "'failed' failed"),
        (saved, "A/1", "single movie"),
    ]:
        with pytest.raises(InputError, match=message):
            rfscell.open_result(path, movie=movie)


def test_importing_the_package_loads_no_heavy_library():
    code = "import sys, rfscell; assert not {'xarray', 'pandas', 'zarr'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
