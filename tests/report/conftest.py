import numpy as np
import pytest
from dashboards import Dashboard, chromium
from imaged_culture import write_culture

import rfscell
from rfscell.simulate import grow_culture, segment, simulate

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("report")


@pytest.fixture(scope="session")
def simulated():
    """A 2D movie from frame 5 on, with enough misses and clutter to leave doubtful links and divisions."""
    model = simulate("steady", frames=1, cells=30).model
    model = model.replace(
        detection={"probability": 0.75},
        clutter={"rate": 15},
        division={"distance": 12, "position_sd": 4},
        fate={"becomes_mitotic": 0.04},
    )
    movie = simulate(model, seed=3, frames=24)
    return movie.model, *(table.assign(frame=table["frame"] + 5) for table in (movie.detections, movie.truth))


@pytest.fixture(scope="session")
def store(folder, simulated):
    model, detections, truth = simulated
    path = folder / f"{MARKUP}.csv"
    detections.assign(**{MARKUP: 1}).to_csv(path, index=False)
    rfscell.track(path, model=model, truth=truth, unit=f"$${MARKUP}$$").save(path.with_suffix(".zarr"))
    return path.with_suffix(".zarr")


@pytest.fixture(scope="session")
def result(store):
    return rfscell.open_result(store)


@pytest.fixture(scope="session")
def images(folder):
    """Three frames, each bright in its upper left quarter only."""
    frames = np.zeros((3, 280, 300), np.uint16)
    frames[:, :140, :150] = 900
    np.save(folder / "images.npy", frames)
    return folder / "images.npy"


@pytest.fixture(scope="session")
def culture(tmp_path_factory):
    """A folder with masks.tif, movie.tif, and cells.zarr, which was tracked from them."""
    folder = tmp_path_factory.mktemp("culture")
    write_culture(folder, side=160, cells=14, frames=14, step=6, cycle=12, missed=0.03)
    rfscell.track(folder / "masks.tif", images=folder / "movie.tif").save(folder / "cells.zarr")
    return folder


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def visit(browser):
    """Opens pages, which must show no error and ask nothing of any other address."""
    visited = []
    yield lambda url: visited.append(Dashboard(browser, url)) or visited[-1]
    for dashboard in visited:
        assert dashboard.problems == []
        dashboard.page.close()


@pytest.fixture(scope="session")
def clumped(folder):
    """A store of cells that touch, and that the segmenter then merges."""
    truth = grow_culture(cells=20, frames=20, side=120, cycle=40, gap=0, cling=0.5, seed=1)
    rfscell.track(segment(truth, merged=0.7, merged_sisters=0.6, missed=0.08).detections).save(
        path := folder / "clumped.zarr"
    )
    return path
