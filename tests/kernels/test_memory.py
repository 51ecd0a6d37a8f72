"""A kernel that finds no memory raises `MemoryError`, wherever that happens."""

import subprocess
import sys

import pytest

# The limit rises in small steps, so that one allocation after another is the one to fail.
SQUEEZE = """
import resource
import numpy as np, psutil
from rfscell import FilterOptions, Model
from rfscell.filter import Filter

model = Model(field={"upper": (500, 500)}).completed(2)
frames = np.random.default_rng(0).uniform(0, 500, (3, 400, 2))
likelihoods, unlimited = np.ones((400, 3)), resource.getrlimit(resource.RLIMIT_AS)
for room in range(0, 2**31, 2**19):
    online = Filter(model, 2, FilterOptions(method="ua"), 0)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + room, unlimited[1]))
    try:
        for points in frames:
            online.update(points, likelihoods)
        break
    except MemoryError as error:
        cause = error.args
    finally:
        resource.setrlimit(resource.RLIMIT_AS, unlimited)
    print(*cause)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a limit on the address space")
def test_the_filter_survives_every_failed_allocation():
    ended = subprocess.run([sys.executable, "-c", SQUEEZE], capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (0, "")
    assert ended.stdout.count("bad_alloc") >= 5
