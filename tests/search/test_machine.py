"""What the machine can do to a solve: too little memory, calls that cannot be stopped, and no child processes."""

import errno
import io
import json
import os
import signal
import struct
import subprocess
import sys
import tracemalloc
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from types import SimpleNamespace

import highspy
import loky
import numpy as np
import psutil
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

from pyomo_qcqp_penalty import QCQP, ModelError, relax, solve, to_pyomo
from pyomo_qcqp_penalty.base.runtime import memory
from pyomo_qcqp_penalty.base.runtime.deadline import Deadline
from pyomo_qcqp_penalty.base.runtime.environment import numerical_environment
from pyomo_qcqp_penalty.base.runtime.memory import refusing_without_memory
from pyomo_qcqp_penalty.bounds.engines import clarabel_engine, clarabel_process
from pyomo_qcqp_penalty.reductions.presolve.implied_equalities import equalities_from_single_locks
from pyomo_qcqp_penalty.reductions.presolve.pipeline import as_stated
from pyomo_qcqp_penalty.search.portfolio.worker_pool import local_pool
from pyomo_qcqp_penalty.search.tree import tree
from tests.support import hard_problem, near, random_arrays, random_problem, true_optimum

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and a limit on the address space")
CLARABEL = {"engine": "clarabel", "relaxation": "sdp"}
PRELUDE = """
import resource, numpy as np
from pyomo_qcqp_penalty import *

def dense(n):
    return QCQP.from_arrays(np.random.default_rng(0).standard_normal((n, n)), lower=-1, upper=1)

def leave(megabytes):
    used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + megabytes * 10**6, resource.RLIM_INFINITY))

def report(*arguments, **options):
    try:
        print(solve(*arguments, **options).message)
    except ModelError as error:
        print("Refused:", error)
"""


def output_of(script, **environment):
    command = [sys.executable, "-c", PRELUDE + script]
    run = subprocess.run(command, capture_output=True, text=True, env={**os.environ, **environment}, timeout=200)
    assert (run.returncode, run.stderr) == (0, "")
    return run.stdout


def exhaust(*arguments, **keywords):
    raise MemoryError


@pytest.fixture
def processes(monkeypatch):
    started, start = [], clarabel_process.start_python
    monkeypatch.setattr(clarabel_process, "start_python", lambda file: started.append(start(file)) or started[-1])
    return started


@on_linux
def test_the_guard_counts_the_address_space_in_use():
    output = output_of(f"leave(2150); report(dense(110), method='relax', **{CLARABEL})")
    assert output.startswith("Refused: The relaxation sdp")


@on_linux
def test_clarabel_aborts_only_its_own_process():
    unguarded = (
        "import pyomo_qcqp_penalty.bounds.relaxation.planner as choice; choice.available_memory = lambda: 1e12\n"
    )
    output = output_of(unguarded + f"leave(250); report(dense(150), method='relax', **{CLARABEL})")
    assert output.startswith("Refused: The memory ran out")


@on_linux
@pytest.mark.slow
@pytest.mark.parametrize("megabytes", [100, 400, 1000])
def test_a_large_model_in_little_memory_ends_cleanly(megabytes):
    assert "memory" in output_of(f"problem = dense(3000); leave({megabytes}); report(problem, timelimit=60)")


def test_the_point_and_the_bound_outlast_the_memory(monkeypatch):
    monkeypatch.setattr("pyomo_qcqp_penalty.search.tree.tree.Tree.grow", exhaust)
    result = solve(hard_problem(12), method="global")
    assert result.status in ("feasible", "locallyOptimal")
    assert -np.inf < result.bound < result.objective
    assert "The memory ran out" in result.message


def test_a_proof_outlasts_multipliers_that_do_not_fit(monkeypatch):
    monkeypatch.setattr("pyomo_qcqp_penalty.search.answer.local_optimality.kkt_multipliers", exhaust)
    result = solve(random_problem(0, "continuous"))
    assert (result.status, result.multipliers) == ("optimal", None)


@pytest.mark.parametrize(("entry", "module"), [(solve, "points.state.stated_state"), (relax, "search.named.relax")])
def test_with_nothing_to_keep_a_lack_of_memory_is_a_refusal(monkeypatch, entry, module):
    monkeypatch.setattr(f"pyomo_qcqp_penalty.{module}.reformulate", exhaust)
    with pytest.raises(ModelError, match="memory ran out while solving"):
        entry(hard_problem(3))
    with pytest.raises(ModelError, match="while reading"), refusing_without_memory("reading"):
        exhaust()


def test_only_a_large_program_gets_a_process_and_its_answer_is_the_same(monkeypatch, processes):
    here = relax(hard_problem(6), **CLARABEL)
    assert not processes
    monkeypatch.setattr(clarabel_engine, "_LONG_ITERATION", 0.0)
    with monkeypatch.context() as patch:
        patch.setattr(clarabel_engine, "call", None)
        assert relax(hard_problem(6), **CLARABEL).bound == here.bound > -np.inf
        assert relax(hard_problem(6), engine="cvxpy:CLARABEL", relaxation="sdp").bound == here.bound
    assert len(processes) == 2
    monkeypatch.setattr(sys, "executable", os.devnull)
    assert relax(hard_problem(6), **CLARABEL).bound == here.bound


def test_the_time_limit_ends_clarabels_set_up(monkeypatch, processes):
    monkeypatch.setattr(clarabel_engine, "call", None)
    problem = QCQP.from_arrays(np.random.default_rng(0).standard_normal((90, 90)), lower=-1, upper=1)
    assert solve(problem, CLARABEL, method="relax", timelimit=1).status == "maxTimeLimit"
    assert all(process.returncode not in (None, 0) for process in processes)


def test_a_solve_goes_on_where_no_thread_can_start(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr("threading.Thread.start", refuse)
    assert relax(hard_problem(25), **CLARABEL).bound > -np.inf


IN_A_CHILD = """
import multiprocessing, concurrent.futures
import pyomo_qcqp_penalty.search.portfolio.workers as workers
workers._WORK_BEFORE_WORKERS = 0

def job():
    result = solve(dense(12), method="global", relaxation="lp", polish=False, threads=2)
    print(result.status, any("No workers" in event.text for event in result.events), flush=True)

context = multiprocessing.get_context("fork")
"""


@on_linux
@pytest.mark.long
def test_threads_in_a_worker_of_a_pool():
    assert output_of(IN_A_CHILD + "with context.Pool(1) as pool: pool.apply(job)") == "optimal True\n"


@on_linux
@pytest.mark.slow
def test_a_child_with_workers_ends_without_waiting_for_them_to_idle_out():
    script = "child = context.Process(target=job); child.start(); child.join(45); print(child.exitcode)"
    assert output_of(IN_A_CHILD + script) == "optimal False\n0\n"


@on_linux
@pytest.mark.slow
def test_a_solve_with_numba_turned_off():
    output = output_of("report(dense(24), timelimit=4, method='global')", NUMBA_DISABLE_JIT="1")
    assert "the objective is" in output


def test_the_users_highs_may_choose_its_threads_after_a_solve():
    def solve_then_run():
        solve(random_problem(3, "binary", 10), relaxation="lp", method="global")
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("threads", os.cpu_count() + 1)
        highs.addVar(0, 1)
        return highs.run()

    with ThreadPoolExecutor(1) as fresh_thread:
        assert fresh_thread.submit(solve_then_run).result() == highspy.HighsStatus.kOk


def test_a_long_inequality_takes_linear_memory():
    n = 4000
    row = LinearConstraint(np.ones(n), lb=n / 4)
    problem = QCQP.from_arrays(sp.eye_array(n), constraints=[row], lower=0, upper=1)
    tracemalloc.start()
    try:
        with numerical_environment():
            equalities_from_single_locks(as_stated(problem), Deadline())
        assert tracemalloc.get_traced_memory()[1] < 2000 * n
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("size", [1e308, -1e308, 1e200])
@pytest.mark.long
def test_a_huge_coefficient_does_not_hang(size):
    script = f"""
Q = np.array([[0, 1, {size}], [0, 0, 0], [0, 0, -1]])
ball = QuadraticConstraint(np.eye(3), upper=4.7)
report(QCQP.from_arrays(Q, [-0.7, 0, 0], constraints=[ball], lower=-1, upper=2), method="penalty_milp", max_rounds=5)
report(QCQP.from_arrays(Q, [-0.7, 0, 0], constraints=[ball], lower=-1, upper=2), timelimit=1)
"""
    assert len(output_of(script).splitlines()) == 2


def test_a_tree_that_fills_its_memory_goes_on_depth_first(monkeypatch):
    arrays, heaps, stacks, push = random_arrays(3, "integer", n=9, rows=3), [], [], tree.Tree.push

    def watched(self, node):
        push(self, node)
        heaps.append(len(self._heap))
        stacks.append(len(self._stack))

    monkeypatch.setattr(tree.Tree, "push", watched)
    monkeypatch.setattr(tree, "available_memory", lambda: 1e4)
    result = solve(QCQP.from_arrays(**arrays), method="global", relaxation="lp", polish=False)
    assert (result.status, result.objective) == ("optimal", near(true_optimum(arrays)))
    assert max(heaps) <= 2 < max(stacks)


def test_the_memory_of_windows_is_read_from_its_status():
    def fill(status):
        assert struct.unpack_from("<I", status) == (64,)
        struct.pack_into("<IQQ", status, 4, 50, 32 * 2**30, 7)
        return 1

    assert memory._windows_memory(SimpleNamespace(GlobalMemoryStatusEx=fill)) == 32 * 2**30


class FullAfterALine(io.StringIO):
    def write(self, text):
        if "\n" in self.getvalue():
            raise OSError(errno.ENOSPC, "No space left on device")
        return super().write(text)


def test_a_log_that_cannot_be_written_does_not_lose_the_answer(monkeypatch, caplog):
    monkeypatch.setattr(sys, "stdout", FullAfterALine())
    assert solve(random_problem(0, "continuous"), tee=True).status == "optimal"
    assert "No space left" in caplog.text


@on_linux
def test_nor_does_a_full_disk():
    assert solve(random_problem(0, "continuous"), logfile="/dev/full").status == "optimal"


def test_nor_does_a_name_that_the_output_cannot_encode(tmp_path):
    (tmp_path / "greek.lp").write_text("min\n α\nst\n λ: α >= 2\n μ: α <= 1\nend", encoding="utf-8")
    command = [sys.executable, "-m", "pyomo_qcqp_penalty.cli", str(tmp_path / "greek.lp"), "--log"]
    run = subprocess.run(command, capture_output=True, env={**os.environ, "PYTHONIOENCODING": "cp1252"})
    assert run.returncode == 5
    assert b"meets \\u03bb" in run.stdout


@on_linux
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
@pytest.mark.long
def test_a_command_that_is_ended_leaves_no_worker_and_sigterm_keeps_the_point(number, tmp_path):
    to_pyomo(hard_problem(25)).write(str(path := tmp_path / "hard.nl"))
    command = [sys.executable, "-m", "pyomo_qcqp_penalty.cli", str(path), "--log", "--json"]
    options = ["method=global", "threads=2", "timelimit=120"]
    with subprocess.Popen(command + options, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if line.startswith("  tree"))
        children = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(number)
        output = process.communicate(timeout=30)[0]  # the pipes stay open while any child lives
    assert len(children) >= 2
    if number == signal.SIGTERM:
        assert (json.loads(output)["status"], len(json.loads(output)["x"])) == ("userInterrupt", 25)


@pytest.mark.long
def test_workers_end_without_a_warning():
    script = """
from pyomo_qcqp_penalty.search.portfolio.worker_pool import local_pool
print(local_pool(2).submit(abs, -7).result())
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=100)
    assert (run.stdout, run.stderr) == ("7\n", "")


@on_linux
@pytest.mark.parametrize(
    ("file", "callback", "options"),
    [
        ("pounce_barrier.py", "intermediate", {"method": "local"}),
        ("clarabel_call.py", "<lambda>", {"method": "relax", **CLARABEL}),
    ],
)
def test_an_exit_from_a_signal_handler_is_not_lost_in_the_callback_of_a_library(file, callback, options):
    script = f"""
import signal, sys, threading

def signal_in_the_callback(frame, event, argument):
    if frame.f_code.co_name == {callback!r} and frame.f_code.co_filename.endswith({file!r}):
        sys.setprofile(None)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGTERM)

signal.signal(signal.SIGTERM, lambda *_: sys.exit(42))
threading.setprofile(signal_in_the_callback)
sys.setprofile(signal_in_the_callback)
solve(dense(8), **{options})
"""
    run = subprocess.run([sys.executable, "-c", PRELUDE + script], capture_output=True, text=True, timeout=100)
    assert (run.returncode, run.stderr) == (42, "")


def test_the_local_pool_leaves_the_users_reusable_executor_alone():
    with loky.get_reusable_executor(1) as users:
        worker = users.submit(os.getpid).result()
        assert local_pool(1).submit(os.getpid).result() != worker
        assert users.submit(os.getpid).result() == worker


def test_the_local_pool_is_reused_until_a_worker_dies():
    pool = local_pool(1)
    assert local_pool(1) is pool
    with pytest.raises(BrokenExecutor):
        pool.submit(os._exit, 1).result()
    assert local_pool(1).submit(abs, -7).result() == 7
