import numpy as np
import pytest

import rfscell
from rfscell.simulate import simulate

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
