"""Limits, callbacks and workers."""

import os
import signal
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from benchmarks.families import random_binary
from pyomo_qcqp_penalty import QCQP, solve
from tests.support import assert_brackets, hard_problem, near, random_arrays, true_optimum

BRANCHY = random_arrays(3, "binary", n=18, rows=2)
OPTIMUM = true_optimum(BRANCHY)
BY_THE_TREE = {"method": "global", "relaxation": "lp", "polish": False}


def assert_solved(result):
    assert (result.status, result.objective) == ("optimal", near(OPTIMUM))
    assert_brackets(result, OPTIMUM, BRANCHY["maximize"])
    assert result.nodes > 20


@pytest.mark.parametrize("method", ["global", "sequential", "admm"])
def test_a_time_limit_stops_the_run(method):
    assert solve(hard_problem(), method=method, timelimit=0.2).status == "maxTimeLimit"


def test_with_no_time_the_warm_start_comes_back():
    result = solve(hard_problem(), x0=np.zeros(45), timelimit=0)
    assert (result.status, result.objective, result.bound) == ("maxTimeLimit", 0, -np.inf)


def test_a_node_limit_and_a_loose_gap_stop_the_run():
    limited = solve(hard_problem(25), method="global", node_limit=3)
    assert (limited.status, limited.nodes) == ("maxIterations", 3)
    assert solve(hard_problem(25), method="global", abs_gap=1e3).status == "optimal"
    assert solve(hard_problem(25), method="global", rel_gap=2 * limited.gap).nodes <= 3


@pytest.fixture
def usual_ctrl_c():
    """Under nohup, or in the background of a script, the signal is ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("usual_ctrl_c")
@pytest.mark.parametrize(
    "stop", [lambda: True, lambda: os.kill(os.getpid(), signal.SIGINT)], ids=["callback", "ctrl-c"]
)
def test_an_interrupt_returns_the_point_and_the_bound(stop):
    events, before = [], threadpool_info()

    def callback(event):
        events.append(event)
        return stop() if event.nodes else None

    result = solve(hard_problem(25), method="global", callback=callback, timelimit=60)
    assert result.status == "userInterrupt"
    assert -np.inf < result.bound < result.objective
    assert tuple(events) == result.events
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert all(pool in threadpool_info() for pool in before)


def test_an_error_in_a_callback_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        solve(random_binary(5, 0)[0], callback=lambda event: 1 / 0)


def test_the_problem_is_sent_once_for_each_worker():
    class Counting(ThreadPoolExecutor):
        tasks = setups = 0

        def submit(self, function, task):
            self.tasks, self.setups = self.tasks + 1, self.setups + (task.setup is not None)
            return super().submit(function, task)

    with Counting(2) as executor:
        assert_solved(solve(QCQP.from_arrays(**BRANCHY), BY_THE_TREE, executor=executor))
    # The number of tasks depends on the threads' timing. A worker that another beat to the problem asks for it again.
    assert executor.setups <= 4
    assert executor.setups < executor.tasks


def test_two_local_workers_give_the_same_answer():
    for _ in range(2):  # the pool may still be starting during the first
        assert_solved(solve(QCQP.from_arrays(**BRANCHY), BY_THE_TREE, threads=2))


def test_a_broken_executor_costs_only_time():
    class Broken:
        def submit(self, *arguments):
            future = Future()
            future.set_exception(OSError("no workers"))
            return future

    result = solve(QCQP.from_arrays(**BRANCHY), BY_THE_TREE, executor=Broken())
    assert_solved(result)
    assert any("goes on without the workers" in event.text for event in result.events)


@pytest.mark.long
def test_a_dask_worker_can_be_killed_mid_run(monkeypatch):
    from distributed import Client, LocalCluster

    from pyomo_qcqp_penalty.search.portfolio.workers import Workers

    collect, killed = Workers._take, []
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        victim = next(iter(client.run(os.getpid).values()))

        def collect_and_kill(self, *report):
            collect(self, *report)
            if not killed and self._subtrees:
                killed.append(os.kill(victim, signal.SIGKILL))

        monkeypatch.setattr(Workers, "_take", collect_and_kill)
        result = solve(QCQP.from_arrays(**BRANCHY), BY_THE_TREE, executor=client, threads=2)
    assert killed
    assert_solved(result)
    assert not any("without the workers" in event.text for event in result.events)
