import pytest

from rfscell.simulate import simulate


@pytest.fixture(scope="session")
def movie():
    return simulate("migration", seed=1, frames=14, cells=10)


@pytest.fixture
def folder(movie, tmp_path, monkeypatch):
    """The current folder, which holds cells.csv and truth.csv."""
    monkeypatch.chdir(tmp_path)
    movie.detections.to_csv("cells.csv", index=False)
    movie.truth.to_csv("truth.csv", index=False)
    return tmp_path
