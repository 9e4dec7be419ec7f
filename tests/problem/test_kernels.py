import subprocess
import sys
import threading
import time
import types

import numpy as np
import pytest

from pyomo_qcqp_penalty.base.runtime.deadline import Deadline, Stopped
from pyomo_qcqp_penalty.base.runtime.kernels import Kernel
from pyomo_qcqp_penalty.reductions.tightening.fbbt import FBBT
from tests.support import random_problem


def test_a_small_model_loads_no_compiler_and_no_slow_import():
    script = (
        "import sys, pyomo.environ as pyo; from examples.quickstart import build_model;"
        "print(pyo.SolverFactory('psdp').solve(build_model()).solver.termination_condition,"
        "{'numba', 'cvxpy', 'scipy.stats'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "optimal set()"


def test_interpreted_and_compiled_kernels_give_the_same_bits(monkeypatch):
    problems = [random_problem(seed, "mixed", rows=4) for seed in range(20)]

    def boxes():
        return np.array([FBBT(p).tighten(p.box, Deadline()) for p in problems])

    monkeypatch.setattr(Kernel, "run", lambda self, deadline, steps, *arguments: self._interpreted(*arguments))
    with np.errstate(all="ignore"):
        interpreted = boxes()
    monkeypatch.undo()
    monkeypatch.setattr("pyomo_qcqp_penalty.base.runtime.kernels._INTERPRETED_STEPS", 0)
    assert np.array_equal(boxes(), interpreted)
    assert not np.array_equal(interpreted, [p.box for p in problems])


def test_a_call_that_cannot_be_stopped_is_left_behind():
    finished = []
    with pytest.raises(Stopped):
        Deadline(0.02).wait_for(lambda: finished.append(time.sleep(1.0)))
    assert not finished


def test_a_call_that_was_estimated_short_is_left_behind_when_it_is_not():
    release = threading.Event()
    with pytest.raises(Stopped):
        Deadline(0.0).wait_for(lambda: release.wait(30), work=0.0, calls_back=True)
    release.set()


KERNEL = """
from pyomo_qcqp_penalty.base.runtime import Vector, vector_kernel

@vector_kernel
def total(values: Vector, passes: int):
    result = 0.0
    for _ in range(passes):
        for value in values:
            result += value
    return result
"""


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [("nbi", lambda data: b""), ("1.nbc", lambda data: data[: len(data) // 2]), ("2.nbc", lambda data: b"rubbish")],
)
def test_a_damaged_cache_file_is_written_anew(tmp_path, monkeypatch, suffix, damage):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    (source := tmp_path / "summing.py").write_text(KERNEL)
    module = types.ModuleType("summing")
    monkeypatch.setitem(sys.modules, "summing", module)

    def cache_hits():
        exec(compile(KERNEL, source, "exec"), vars(module))
        assert [module.total.run(Deadline(), 0, np.ones(3, kind), 1) for kind in (float, np.float32)] == [3, 3]
        return sum(module.total._compiled.stats.cache_hits.values())

    assert cache_hits() == 0
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    cache_hits()
    cache_hits()  # mending one file empties the index of the others
    assert cache_hits() == 2


def test_with_numba_turned_off_a_kernel_is_interpreted_and_can_be_stopped(monkeypatch):
    monkeypatch.setattr("numba.config.DISABLE_JIT", 1)
    exec(KERNEL, names := {})
    assert names["total"].run(Deadline(), 0, np.ones(3), 1) == 3
    with pytest.raises(Stopped):
        names["total"].run(Deadline(0.01), 0, np.ones(3), 10**8)


def test_compiling_leaves_the_standard_streams_alone(monkeypatch):
    """Numba would set them through colorama, from a thread that may run on beside the user's program."""
    wrapped = []
    monkeypatch.setattr(pytest.importorskip("colorama.initialise"), "wrap_stream", lambda s, *_: wrapped.append(s) or s)
    exec(KERNEL, names := {})
    assert names["total"].run(Deadline(), 0, np.ones(3), 1) == 3
    assert not wrapped
