import subprocess
import sys
import time

import numpy as np
import pytest

from pyomo_qcqp_penalty.presolve import propagation
from pyomo_qcqp_penalty.problem.deadline import Deadline, Stopped
from pyomo_qcqp_penalty.problem.kernels import Kernel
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
        return np.array([propagation.Propagator(p).tighten(p.box, Deadline()) for p in problems])

    monkeypatch.setattr(Kernel, "run", lambda self, deadline, steps, *arguments: self._interpreted(*arguments))
    with np.errstate(all="ignore"):
        interpreted = boxes()
    monkeypatch.undo()
    monkeypatch.setattr("pyomo_qcqp_penalty.problem.kernels._INTERPRETED_STEPS", 0)
    assert np.array_equal(boxes(), interpreted)
    assert not np.array_equal(interpreted, [p.box for p in problems])


def test_a_call_that_cannot_be_stopped_is_left_behind():
    finished = []
    with pytest.raises(Stopped):
        Deadline(0.02).wait_for(lambda: finished.append(time.sleep(1.0)))
    assert not finished
