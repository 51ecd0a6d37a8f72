"""A result does not depend on the threads that compute it."""

from command_line import assert_same
from threadpoolctl import threadpool_info, threadpool_limits

from rfscell import track
from rfscell.core.blas import one_blas_thread
from rfscell.simulate import simulate
from rfscell.smooth import sampling


def test_two_threads_give_what_one_does(monkeypatch):
    table = simulate("steady", frames=20, cells=700).detections  # OpenBLAS shares out only long sums.
    with threadpool_limits(2):
        on_two = track(table)
    monkeypatch.setattr(sampling, "side_by_side", lambda calls: [call() for call in calls])
    with threadpool_limits(1):
        assert_same(track(table).tree, on_two.tree)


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
