import pytest

from rfscell.runner.parallel import local_client


@pytest.fixture(scope="module")
def cluster():
    with local_client(2) as client:
        yield client


@pytest.fixture
def client(cluster):
    """Two worker processes on loopback, both alive."""
    cluster.wait_for_workers(2, timeout=60)
    return cluster
