"""A real cluster gives what this process gives, also when workers die."""

import logging
import os
import socket
import subprocess
import sys
from functools import partial

import dask
import pandas as pd
import pyarrow
import pytest
from command_line import assert_same, rfscell_run
from distributed import Client, LocalCluster

import rfscell
from rfscell import FilterOptions, InputError
from rfscell.filter import whole_field
from rfscell.runner import parallel
from rfscell.runner.parallel import Failure, connect
from rfscell.simulate import simulate

STUDY = {"trials": 4, "frames": 6, "filters": ["pa", "ua"], "seed": 3}


def tasks_done(client):
    return client.run(lambda dask_worker: dask_worker.state.executed_count)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    path = tmp_path_factory.mktemp("threads") / "study.zarr"
    return rfscell.run_study("paper_simulation", path, **STUDY)


def test_the_whole_field_filter_spreads_its_children_and_gives_the_same(client, monkeypatch):
    monkeypatch.setattr(whole_field, "_BATCH_COST", 2000)
    movie = simulate("simulation", frames=5, cells=6)
    options = FilterOptions.whole_field(samples=500, components=500)
    track = partial(rfscell.track, movie.detections, model=movie.model, filter=options, smooth=False)
    before = tasks_done(client)
    assert_same(track(client=client).tree, track().tree)
    assert all(done > before[worker] for worker, done in tasks_done(client).items())


def test_a_plate_by_address_needs_no_shared_disk(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # The workers stay where they were, so these paths mean nothing to them.
    for seed, well in enumerate(["A1.csv", "A2.csv"]):
        simulate("migration", seed=seed, frames=8, cells=10).detections.to_csv(well, index=False)
    before = sum(tasks_done(client).values())
    assert (
        rfscell_run("A1.csv", "A2.csv", "-o", "far.zarr", "--scheduler", client.scheduler.address).status == 0
    )
    assert sum(tasks_done(client).values()) == before + 2
    assert rfscell_run("A1.csv", "A2.csv", "-o", "near.zarr").status == 0
    assert_same("far.zarr", "near.zarr")


def test_a_worker_killed_in_mid_study_costs_no_result(client, study, tmp_path):
    processes = set(client.run(os.getpid).values())

    def kill_a_worker(stage, done, total):
        if done == 2:
            os.kill(min(processes), 9)

    spread = rfscell.run_study(
        "paper_simulation", tmp_path / "s.zarr", client=client, progress=kill_a_worker, **STUDY
    )
    assert_same(spread, study)
    assert min(processes) not in client.run(os.getpid).values()


def test_one_new_worker_gives_the_same_study(study, tmp_path):
    assert_same(rfscell.run_study("paper_simulation", tmp_path / "s.zarr", workers=1, **STUDY), study)


def test_a_task_that_kills_every_worker_fails_alone(client):
    def allow(failures, dask_scheduler):
        failures, dask_scheduler.allowed_failures = dask_scheduler.allowed_failures, failures
        return failures

    tasks = {"fatal": partial(os._exit, 1), "faulty": partial(divmod, 1, 0)}
    tasks |= {number: partial(abs, -number) for number in range(4)}
    usual = client.run_on_scheduler(allow, 0)
    with connect(client) as place:
        outcomes = dict(place.outcomes(tasks.items()))
    client.run_on_scheduler(allow, usual)
    assert "died" in outcomes.pop("fatal").cause
    assert outcomes.pop("faulty").cause.startswith("ZeroDivisionError")
    assert outcomes == {number: number for number in range(4)}


def test_a_worker_with_another_version_is_refused_also_when_it_comes_late(client, tmp_path):
    def pretend(version):
        import rfscell

        rfscell.__version__ = version

    with connect(client) as place:
        client.run(pretend, "0.0.1")
        try:
            with pytest.raises(InputError, match=r"has rfscell 0\.0\.1; install rfscell"):
                list(place.outcomes([("late", tuple)]))
            ended = rfscell_run(
                "--scenario",
                "paper_simulation",
                "-o",
                tmp_path / "s.zarr",
                "--scheduler",
                client.scheduler.address,
            )
        finally:
            client.run(pretend, rfscell.__version__)
    assert ended.status == 2
    assert "has rfscell 0.0.1" in ended.errors
    assert not list(tmp_path.iterdir())


def test_a_connection_lost_in_mid_study_keeps_the_finished_runs(client, tmp_path):
    def hang_up(stage, done, total):
        if done == 1:
            second.close()

    with (
        Client(client.scheduler.address, set_as_default=False) as second,
        pytest.raises(InputError, match="lost the"),
    ):
        rfscell.run_study("paper_simulation", tmp_path / "s.zarr", client=second, progress=hang_up, **STUDY)
    assert len(list(tmp_path.glob("s.zarr.unfinished/*.npz"))) == 1


def test_a_local_cluster_listens_on_loopback_only(client):
    def listening(server):
        sockets = server.http_server._sockets.values()
        return [
            *(each.getsockname()[0] for each in sockets),
            server.listen_address.split("//")[1].split(":")[0],
        ]

    hosts = client.run_on_scheduler(lambda dask_scheduler: listening(dask_scheduler))
    for more in client.run(lambda dask_worker: listening(dask_worker)).values():
        hosts += more
    assert set(hosts) == {"127.0.0.1"}


def test_an_unreachable_scheduler_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(parallel, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        ended = rfscell_run(
            "--scenario", "paper_simulation", "-o", tmp_path / "s.zarr", "--scheduler", address
        )
    assert ended.status == 2
    assert f"no Dask scheduler answers at '{address}'" in ended.errors


def test_threads_take_few_tasks_at_a_time_and_survive_a_failure():
    taken = []

    def tasks():
        for number in range(50):
            taken.append(number)
            yield number, partial(divmod, 60, number)

    outcomes = {}
    with connect() as place:
        for number, outcome in place.outcomes(tasks()):
            assert len(taken) - len(outcomes) <= 4
            outcomes[number] = outcome
    assert isinstance(outcomes.pop(0), Failure)
    assert outcomes == {number: divmod(60, number) for number in range(1, 50)}


@pytest.fixture(scope="module")
def scheduler():
    """The client of a cluster whose workers the tests start, and which nothing restarts."""
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with (
        LocalCluster(n_workers=0, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **options) as empty,
        Client(empty, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def plain_worker(scheduler, tmp_path):
    """A worker process that cannot import pyarrow, as after an installation without extras."""
    (tmp_path / "pyarrow.py").write_text("raise ModuleNotFoundError('No module named pyarrow')")
    code = f"import sys; sys.path.insert(0, {str(tmp_path)!r})\n"
    code += "from distributed.cli.dask_worker import main; main()"
    options = ["--host=127.0.0.1", "--no-nanny", "--nthreads=1", "--dashboard-address=127.0.0.1:0"]
    command = [sys.executable, "-c", code, scheduler.scheduler.address, *options]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as worker:
        try:
            scheduler.wait_for_workers(1, timeout=120)
            yield worker
        finally:
            worker.kill()


def test_a_worker_needs_no_pyarrow_and_a_run_outlives_its_last_one(scheduler, plain_worker, tmp_path, caplog):
    def kill_the_worker(stage, done, total):
        if done:
            plain_worker.kill()

    table = simulate("migration", frames=6, cells=8).detections
    table = table.assign(
        well="007", kind=pd.Categorical(["a"] * len(table)), note=pd.array([None] * len(table), "string")
    )
    wells = dict.fromkeys("abcd", table)
    track = partial(rfscell.track_many, wells, smooth=False, model="paper_migration", resume=True)
    with connect(scheduler) as place:
        arrow = table.convert_dtypes(dtype_backend="pyarrow")
        ((_, echoed),) = place.outcomes([("arrow", arrow.copy)])
        assert echoed.to_csv() == arrow.to_csv()
        ((_, echoed),) = place.outcomes([("text", table.copy)])
        pd.testing.assert_frame_equal(echoed, table)
        with pytest.raises(InputError, match=r"cannot load its task.*pyarrow"):
            list(place.outcomes([("foreign", partial(len, pyarrow.array([1])))]))
    with (
        dask.config.set({"rfscell.worker-wait": "1s"}),
        pytest.raises(InputError, match=r"no worker for 1 s.*--resume"),
    ):
        track(tmp_path / "far.zarr", client=scheduler, progress=kill_the_worker)
    assert "The last Dask worker has gone; waiting 1 s" in caplog.text
    assert list(tmp_path.glob("far.zarr.unfinished/*.zarr"))
    track(tmp_path / "far.zarr")
    track(tmp_path / "near.zarr")
    assert_same(tmp_path / "far.zarr", tmp_path / "near.zarr")
