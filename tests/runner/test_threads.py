"""A result does not depend on the threads that compute it."""

from functools import partial
from threading import current_thread, get_ident

from command_line import assert_same
from threadpoolctl import threadpool_info, threadpool_limits

from rfscell import track
from rfscell.core.blas import one_blas_thread
from rfscell.core.mapper import on_one_thread, side_by_side
from rfscell.runner.parallel import Threads, connect
from rfscell.simulate import simulate


def test_two_threads_give_what_one_does():
    table = simulate("steady", frames=20, cells=700).detections  # OpenBLAS shares out only long sums.
    with threadpool_limits(2):
        on_two = track(table)
    with threadpool_limits(1):
        assert_same(on_one_thread(partial(track, table)).tree, on_two.tree)


def test_a_task_on_a_worker_keeps_to_its_thread():
    threads_used = partial(side_by_side, [get_ident, get_ident])
    assert len(set(on_one_thread(threads_used))) == 1
    assert len(set(threads_used())) == 2
    with connect(workers=1) as cluster:
        [(_, on_worker)] = cluster.outcomes([("task", threads_used)])
    assert len(on_worker) == 2
    assert len(set(on_worker)) == 1


def test_a_few_threads_take_all_tasks_and_end_with_the_last():
    outcomes = dict(Threads().outcomes((number, current_thread) for number in range(20)))
    assert sorted(outcomes) == list(range(20))
    assert len(set(outcomes.values())) <= 4
    for thread in outcomes.values():
        thread.join(60)
        assert not thread.is_alive()


def test_the_users_own_threads_come_back_when_the_last_run_ends():
    def fewest():
        return min(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")

    first, second = one_blas_thread(), one_blas_thread()
    with threadpool_limits(2):
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert fewest() == 1
        second.__exit__(None, None, None)
        assert fewest() == 2
