"""The dashboard in a real browser, as a file and from a server."""

import socket
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import quote, urlsplit

import numpy as np
import pandas as pd
import pytest
from dashboards import Dashboard, assert_close, serving

import rfscell
from rfscell.report import open_store, write_html
from rfscell.report.charts import TRACK_COLOURS
from rfscell.result import in_words
from rfscell.simulate import detect_culture, grow_culture
from rfscell.study import run_study


@pytest.fixture(scope="module")
def server(store, images):
    def contents():
        return {path: path.is_file() and path.read_bytes() for path in store.rglob("*")}

    before = contents()
    with serving("rfscell", "report", store, "--images", images, "--port", 0) as url:
        yield url
    assert contents() == before


def as_file(store, **options):
    path = store.with_suffix(".html")
    write_html(open_store(store, **options), path, 50)
    return path.as_uri()


@pytest.fixture(scope="module", params=["file", "served"])
def opened(request, browser, store, images):
    url = as_file(store, images=images) if request.param == "file" else request.getfixturevalue("server")
    dashboard = Dashboard(browser, url)
    yield dashboard
    dashboard.page.close()


@pytest.fixture
def board(opened):
    yield opened
    assert opened.problems == []


def test_the_headlines_are_the_ends_of_the_curves(board, result):
    board.open("Population", "Cell count")
    shown = board.table("population")
    assert_close(shown["cells"], result.tracks.groupby("frame").size())
    assert shown["divisions"].iloc[-1] == result.lineage["divides"].sum()
    cells, divisions, *_ = board.page.locator(".tiles b").all_inner_texts()
    assert cells == f"{shown['cells'].iloc[0]} → {shown['cells'].iloc[-1]}"
    assert int(divisions) == shown["divisions"].iloc[-1]
    assert str(shown["false_detections"].sum()) in board.page.locator(".tiles b").all_inner_texts()


def test_researchers_see_the_stores_counts_and_save_them(board, result, simulated):
    board.press("For researchers")
    board.open("Filter and smoother", "Expected cells")
    shown, stored = board.table("posterior"), result.statistics
    assert_close(shown["frame"], stored["frame"])
    for name in ("cardinality", "filtered_cardinality", "divisions", "cumulative_divisions"):
        assert_close(shown[f"{name}_mean"], stored[f"{name}_mean"])
        assert_close(shown[f"{name}_upper"], stored[f"{name}_mean"] + 2 * stored[f"{name}_std"])
    assert_close(shown["clutter_mean"], stored["clutter_mean"])
    truth = simulated[2]
    assert_close(shown["true_cardinality"], truth.groupby("frame").size())
    assert shown["true_cumulative_divisions"].iloc[-1] == truth.loc[truth["parent"] > 0, "parent"].nunique()
    saved = pd.read_csv(board.download(heading="Expected cells"))
    assert_close(saved, shown[saved.columns])


def test_the_slider_and_the_player_move_the_cells(board, result):
    board.open("Movie", "Movie")
    board.go_to(19)
    board.page.get_by_role("slider").press("ArrowRight")
    board.until(lambda: board.shown_frame() == 20)
    cells = result.tracks.query("frame == 20")
    others = result.detections.query("frame == 20 and id == 0")
    for layers, rows in {
        ("detected",): cells[cells["detected"]],
        ("missed", "shared"): cells[~cells["detected"]],
        ("false", "piece"): others[~others["detection"].isin(cells.get("shared_detection", []))],
    }.items():
        shown = pd.concat([board.table(f"{layer} layer") for layer in layers])
        assert len(rows)
        assert_close(shown.sort_values("across")[["across", "down"]], rows.sort_values("x")[["x", "y"]])

    held = range(10, 21) if board.url.startswith("http") else result.statistics["frame"].values
    assert set(board.table("held")["frame"]) == set(held)

    graph = result.to_networkx()
    steps = [(graph.nodes[start], graph.nodes[end]) for start, end in graph.edges]
    tails = sorted((a["x"], a["y"], b["x"], b["y"]) for a, b in steps if 10 < b["frame"] <= 20)
    assert_close(sorted(board.table("tails layer")[["x0", "y0", "x1", "y1"]].to_numpy().tolist()), tails)
    board.choose("Whole tracks")
    board.until(lambda: board.get("tails layer", "data.x0.length") == len(steps))
    board.choose("Tails of 10 frames")

    board.go_to(26)
    board.press("Play")
    board.until(lambda: board.shown_frame() == 28)
    board.sees("Play")


def test_images_lie_under_their_frames_the_right_way_up(board):
    board.open("Movie", "Movie")
    board.press("Whole field")
    board.go_to(6)
    brightness = """([x, y]) => {
        const view = Bokeh.index.get_one(Bokeh.documents[0].get_model_by_name("movie plot"))
        const [left, top] = [view.frame.x_scale.compute(x) - 10, view.frame.y_scale.compute(y) - 10]
        const {data} = view.canvas_view.primary.ctx.getImageData(left, top, 20, 20)
        return data.filter((_, at) => at % 4 === 0).sort()[200]
    }"""
    board.until(lambda: board.page.evaluate(brightness, [70, 210]) < 30)
    assert board.page.evaluate(brightness, [220, 70]) < 30 < 170 < board.page.evaluate(brightness, [70, 70])
    board.go_to(8)
    board.until(lambda: board.get("picture layer", "data.image.length") == 0)


def test_a_click_on_a_branch_shows_its_cell_and_the_reverse(board, result):
    board.open("Lineages", "Lineages")
    board.press("Whole field")
    branches = board.table("branches layer")
    sizes = result.lineage["family"].value_counts()
    assert sizes[branches["family"].iloc[0]] == sizes.max()
    branch = branches.query("parent > 0 and last_frame > first_frame + 1").iloc[0]
    board.click("trees", branch["first_frame"] + 1, branch["lane"])
    board.sees(f"Cell {branch['id']} of family {branch['family']}")
    board.until(lambda: board.shown_frame() == branch["first_frame"] + 1)
    cell = result.tracks.set_index(["id", "frame"]).loc[branch["id"], branch["first_frame"] + 1]
    assert_close(board.table("ring layer")[["across", "down"]].iloc[0], cell[["x", "y"]])

    other = result.tracks.query(f"frame == {board.shown_frame()} and id != {branch['id']}").iloc[-1]
    board.page.wait_for_timeout(350)  # or the two clicks are one double click
    board.click("movie plot", other["x"], other["y"])
    board.until(lambda: board.get("chosen layer", "data.id[0]") == other["id"])


def test_the_table_of_cells_chooses_a_trace(board, result):
    board.open("Cells", "Cells")
    assert_close(board.table("cells")["track_probability"], result.cells["track_probability"])
    board.choose("speed")
    row = int(result.cells["speed"].notna().argmax())
    cell = result.cells["id"][row]
    board.page.locator(".slick-row").nth(row).click()
    board.sees(f"Cell {cell}")
    wanted = result.traces("speed").query("id == @cell")["value"]
    board.until(lambda: board.get("chosen trace", "data.value[0]?.length") == len(wanted))
    board.until(lambda: np.allclose(board.get("chosen trace", "data.value.map((v) => [...v])[0]"), wanted))
    board.choose("Aligned at birth")
    born = set(result.traces("speed", "birth")["id"])
    board.until(lambda: set(board.get("traces", "data.id.reduce((all, id) => [...all, id], [])")) == born)


def test_detection_and_density_follow_the_range_of_frames(board, result):
    board.press("For researchers")
    board.open("Detection", "Cells by detection probability")
    board.set_slider([7, 12])
    stored = result.statistics
    histogram = stored["detection_probability_histogram"].sel(frame=slice(7, 12)).mean("frame")
    board.until(lambda: np.allclose(board.table("histogram")["cells"], histogram))
    name = "detection_probability_mean"
    assert_close(board.table(name)[name], stored[name])

    board.open("Cell density", "Where the cells are")
    board.set_slider([7, 12])
    for kind in ("position", "velocity"):
        heat = result.tree["intensity"][kind][2:8].mean("block").to_dataframe().reset_index()
        shown = board.table(f"{kind} xy").rename(columns={"cells": kind})
        assert_close(shown, heat[shown.columns])


def test_biology_and_the_model(board, result):
    board.open("Biology", "Time from birth to division")
    for name in ("estimate", "lower", "upper"):
        assert_close(board.table("biology")[name], result.summary[name])
    assert_close(board.table("survival")["undivided"][1:], result.survival()["undivided"])
    board.sees("whole cycle")
    board.press("For researchers")
    board.open("Model", "The model")
    board.sees(result.tree.attrs["model_summary"][0][1])
    for name in ("observed", "expected"):
        assert_close(board.table("step")[name], result.tree["checks"][f"step_{name}"])
        assert_close(board.table("gap")[name], result.tree["checks"][f"gap_{name}"][1:])
    assert rfscell.Model.from_toml(board.download("↓ TOML").read_text()) == result.model


def test_names_with_markup_stay_text(board, store, result):
    board.press("For researchers")
    board.open("Model", "The model")
    assert board.page.locator("h1").inner_text() == board.page.title() == store.name
    board.sees(f"From {result.tree.attrs['source']}")
    board.sees(f"Lengths are in {result.tree.attrs['unit']}")
    assert board.page.locator("img").count() == 0


def test_the_server_is_on_loopback_and_serves_nothing_else(server, store):
    address = urlsplit(server)
    assert address.hostname == "127.0.0.1"
    with socket.socket() as other:  # A server on every interface would hold this port too.
        other.bind(("127.0.0.2", address.port))
    handshake = {"Upgrade": "websocket", "Connection": "Upgrade", "Sec-WebSocket-Version": "13"}
    requests = [
        (path, {}) for path in (quote(f"{store}/zarr.json"), "/pyproject.toml", "/static/../__init__.py")
    ]
    for path, headers in [*requests, ("/ws", handshake | {"Origin": "http://example.org"})]:
        connection = HTTPConnection(address.netloc)
        connection.request("GET", path, headers=headers)
        assert connection.getresponse().status in (403, 404)
        connection.close()


@pytest.fixture(scope="module")
def study(folder):
    sweep = {"clutter.rate": [2, 20]}
    return run_study(
        "simulation", folder / "study.zarr", trials=2, frames=8, filters=["pa", "ua"], sweep=sweep
    )


def first_setting(variable):
    return variable.isel(clutter_rate=0)


def choose_a_run(board, study):
    board.open("Population", "Expected cells")
    counts = first_setting(study["cardinality_mean"])
    assert_close(board.table("posterior")["cardinality_mean"], counts.sel(filter="pa").mean("trial"))
    board.choose("ua")
    board.choose("1")
    wanted = counts.sel(filter="ua", trial=1)
    board.until(lambda: np.allclose(board.table("posterior")["cardinality_mean"], wanted))


def test_a_study(folder, study, visit):
    board = visit(as_file(folder / "study.zarr"))
    board.sees("OSPA(2) against clutter.rate")
    means = study["ospa2"].mean("frame")
    assert_close(board.table("ospa2 of ua")["ospa2"], means.sel(filter="ua").mean("trial"))
    board.sees(f"{first_setting(means).sel(filter='pa').mean():.2f} ±")
    paired = pd.read_csv(board.download(heading="Paired differences"))
    assert_close(paired["ospa2"], (means.sel(filter="pa") - means.sel(filter="ua")).mean("trial"))
    board.open("Errors", "OSPA")
    for name in ("ospa", "ospa2", "mitotic_count_error"):
        assert_close(board.table(name)["ua_mean"], first_setting(study[name]).sel(filter="ua").mean("trial"))
        assert_close(
            board.table(name)["pa_upper"], first_setting(study[name]).sel(filter="pa").quantile(0.9, "trial")
        )
    choose_a_run(board, study)
    board.open("Detection", "Cells by detection probability")
    board.open("Cell density", "Where the cells are")
    heat = first_setting(study["intensity/position"]).sel(filter="ua", trial=1).mean("block")
    board.until(lambda: np.allclose(board.table("position xy")["cells"], heat.values.ravel()))


def test_panel_serve(folder, study, visit):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    script = Path(__file__).parents[2] / "reports" / "dashboard.py"
    listening = ["--address", "127.0.0.1", "--port", port, "--allow-websocket-origin", f"127.0.0.1:{port}"]
    with serving("panel", "serve", script, *listening, "--args", folder / "study.zarr") as url:
        board = visit(url)
        choose_a_run(board, study)
        board.page.close()


def test_a_plate_with_an_unsmoothed_3d_movie_and_a_failure(folder, simulated, visit):
    store, deep = folder / "plate.zarr", simulated[2].query("frame < 10")[["frame", "x", "y"]]
    movies = {"=deep": deep.assign(z=deep["x"] / 3), "<b>empty": deep[:0]}
    rfscell.track_many(movies, store, smooth=False)
    board = visit(as_file(store))
    saved = pd.read_csv(board.download(heading="2 movies, of which 1 failed"))
    assert saved["movie"].tolist() == ["'=deep", "<b>empty"]
    movie = rfscell.open_result(store, "=deep")
    curve = pd.read_csv(board.download(heading="Cell count"))
    assert_close(curve["cells"], movie.tracks.groupby("frame").size())

    board.choose("<b>empty")
    board.sees("This movie could not be tracked")
    board.choose("=deep")
    board.open("Movie", "Movie")
    board.go_to(8)
    board.press("yz")
    cells = movie.tracks.query("frame == 8 and detected")
    board.until(lambda: np.allclose(board.table("detected layer")[["across", "down"]], cells[["y", "z"]]))
    board.open("Cell density", "Where the cells are")
    board.press("xz")
    heat = movie.tree["intensity/position_xz"].mean("block").values.ravel()
    board.until(lambda: np.allclose(board.table("position xz")["cells"], heat))
    board.press("Biology")
    board.sees("Run again without --no-smooth")


def test_a_plate_opens_on_its_conditions(folder, visit):
    wells = {
        f"A{well}": detect_culture(grow_culture(cells=5, frames=8, step=2 + well // 2, seed=well))
        for well in range(4)
    }
    rfscell.track_many(wells, store := folder / "wells.zarr", smooth=False)
    layout = dict(zip(wells, ["slow", "slow", "<fast>", "<fast>"], strict=True))
    pd.DataFrame(layout.items(), columns=["movie", "condition"]).to_csv(folder / "layout.csv", index=False)
    with serving("rfscell", "report", store, "--layout", folder / "layout.csv", "--port", 0) as url:
        board = visit(url)
        board.sees("Difference from slow")
        table = rfscell.compare(store, layout)
        board.sees(in_words(*table.query("quantity == 'speed'").iloc[1][["estimate", "lower", "upper"]]))
        board.choose("Speed")
        board.page.get_by_role("heading", name="Speed").wait_for()
        dots = pd.read_csv(board.download(heading="Speed"))
        assert dots["condition"].tolist() == list(layout.values())
        assert_close(dots["value"], pd.DataFrame(table.attrs["wells"]).query("quantity == 'speed'")["value"])
        board.page.close()


def test_masks_open_as_outlines_in_the_colours_of_their_tracks(culture, visit):
    board, result = visit(as_file(culture / "cells.zarr")), rfscell.open_result(culture / "cells.zarr")
    board.until(lambda: board.get("picture layer", "data.channel?.[0]") == "DNA")
    board.choose("GFP")
    board.until(lambda: board.get("picture layer", "data.channel?.[0]") == "GFP")
    board.page.locator("h1").click()
    board.page.keyboard.press("ArrowRight")
    board.sees("1 (0.5 h)")
    board.until(lambda: board.shown_frame() == 1)
    found, outlines = result.detections.set_index("detection"), board.table("outlines layer")
    assert set(outlines["detection"]) == set(found.query("frame == 1").index)
    for outline in outlines.itertuples():
        cell, (xs, ys) = found.loc[outline.detection], (list(part) for part in (outline.xs, outline.ys))
        assert min(xs) < cell["x"] < max(xs)
        assert min(ys) < cell["y"] < max(ys)
        assert cell["id"] == 0 or outline.colour == cell["id"] % len(TRACK_COLOURS)
    board.open("Lineages", "Lineages")
    board.choose("Colour by GFP")
    board.until(lambda: board.get("shades layer", "data.value.length"))
    assert np.isin(np.float32(board.table("shades layer")["value"]), np.float32(found["GFP"])).all()
