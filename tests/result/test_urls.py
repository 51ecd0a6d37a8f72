"""Stores behind fsspec's URLs: in memory, on an S3 mock and on a web server, both on loopback."""

import shutil
import threading
import uuid
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import fsspec
import pandas as pd
import pytest
from command_line import assert_same, rfscell_run, stop_after
from small_results import result_of, tracks_table

import rfscell
from rfscell import InputError
from rfscell.core import atomic, urls
from rfscell.result import open_tree
from rfscell.simulate import simulate


@pytest.fixture(autouse=True)
def nothing_is_left_in_the_working_folder(tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    yield
    assert not list(Path().iterdir())


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    """A bucket of a mock. The client is given all its settings, so that it asks nobody else for any."""
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    nothing = str(tmp_path_factory.mktemp("aws") / "none")
    settings = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": nothing,
        "AWS_SHARED_CREDENTIALS_FILE": nothing,
        "no_proxy": "127.0.0.1",
    }
    with pytest.MonkeyPatch.context() as patch:
        for name in ["AWS_PROFILE", "AWS_ENDPOINT_URL_S3"]:
            patch.delenv(name, raising=False)
        for name, value in settings.items():
            patch.setenv(name, value)
        fsspec.filesystem("s3").mkdir("lab")
        yield "s3://lab"
    server.stop()


@pytest.fixture
def url():
    return f"memory://bucket/{uuid.uuid4().hex}/cells.zarr"


@pytest.mark.parametrize("protocol", ["memory", "s3"])
def test_a_store_is_written_read_and_replaced(protocol, url, request):
    if protocol == "s3":
        url = f"{request.getfixturevalue('s3')}/cells.zarr"
    with pytest.raises(InputError, match="no such store"):
        rfscell.open_result(url)
    result_of(tracks_table(axes="xyz")).save(url)
    earlier = rfscell.open_result(url)
    pd.testing.assert_frame_equal(earlier.tracks, tracks_table(axes="xyz"))
    with pytest.raises(InputError, match="replace it with --overwrite"):
        result_of(tracks_table()).save(url)
    result_of(tracks_table()).save(url, overwrite=True)
    assert not (urls.locate(url) / "tracks/z/c.0").exists()
    with pytest.raises(InputError, match="was replaced"):
        _ = earlier.lineage
    (urls.locate(url) / "tracks/x/c.0").unlink()
    with pytest.raises(InputError, match=r"lacks tracks/x/c\.0"):
        _ = rfscell.open_result(url).tracks
    (urls.locate(url) / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="not even --overwrite"):
        result_of(tracks_table()).save(url, overwrite=True)


def test_a_missing_bucket_is_refused_before_the_input_is_read(s3):
    ended = rfscell_run("absent.csv", "-o", "s3://absent/cells.zarr")
    assert ended.status == 2
    assert "s3://absent/cells.zarr cannot be reached" in ended.errors
    assert fsspec.filesystem("s3").ls("", refresh=True) == ["lab"]


def test_a_web_server_can_be_read_but_not_written(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    result_of(tracks_table()).save(tmp_path / "cells.zarr")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as web:
        threading.Thread(target=web.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{web.server_port}/cells.zarr"
        result = rfscell.open_result(url)
        pd.testing.assert_frame_equal(result.tracks, tracks_table())
        with pytest.raises(InputError, match="can only be read"):
            result.save(url, overwrite=True)
        web.shutdown()


def test_a_broken_upload_is_never_read_and_is_resumed(url, tmp_path, monkeypatch):
    def hang_up(*_):
        raise ConnectionError("reset")

    simulate("migration", frames=6, cells=8).detections.to_csv(tmp_path / "a.csv", index=False)
    with monkeypatch.context() as patch:
        patch.setattr(urls, "upload", hang_up)
        ended = rfscell_run(tmp_path / "a.csv", "-o", url, "--no-smooth")
    assert ended.status == 2
    kept = shutil.move(ended.errors.rpartition("is kept in ")[2].strip(), tmp_path)
    with pytest.raises(InputError, match="unfinished"):
        rfscell.open_result(url)
    assert rfscell_run(tmp_path / "a.csv", "-o", url, "--no-smooth", "--resume").status == 0
    assert_same(open_tree(url), kept)


def test_a_plate_is_resumed_and_extended(url, tmp_path):
    wells = {name: simulate("migration", seed=ord(name), frames=5, cells=6).detections for name in "abc"}
    track = partial(rfscell.track_many, smooth=False, model="paper_migration", resume=True)
    two = {name: wells[name] for name in "ab"}
    with pytest.raises(KeyboardInterrupt):
        track(two, url, progress=stop_after(1))
    assert atomic.checkpoint_folder(url).parent == Path.cwd()
    track(two, url)
    track(wells, url)
    track(wells, tmp_path / "plate.zarr")
    assert_same(open_tree(url), tmp_path / "plate.zarr")


def test_a_url_never_becomes_a_folder(url, tmp_path):
    result = result_of(tracks_table())
    result.save(Path(url))
    result.save((tmp_path / "a b.zarr").as_uri())
    for place in [url, tmp_path / "a b.zarr"]:
        pd.testing.assert_frame_equal(rfscell.open_result(place).tracks, tracks_table())
    with pytest.raises(InputError, match="only a store can be written to a URL"):
        rfscell.export(result, "memory://bucket/tracks.csv", "csv")
    for unusable in ["nothing://bucket/cells.zarr", "simplecache::memory://bucket/cells.zarr"]:
        with pytest.raises(InputError, match="URL"):
            result.save(unusable)
    assert not any(map(urls.is_url, [r"C:\data\cells.zarr", "C://data", "12:30/cells.zarr", "./s3:/x"]))
