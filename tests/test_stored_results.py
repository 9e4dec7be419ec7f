"""What earlier releases pickled opens whole.

Each file holds results for: minimise -xy with x + y <= 2 on [0, 2]². The commit cd380ad wrote format 1, 0770689
wrote format 2, and 6e3c86b wrote format 3.
"""

import dataclasses
import pickle
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest

from pyomo_qcqp_penalty import Comparison, ModelError, Status, Tightness, solve


def opened(version):
    return pickle.loads((Path(__file__).parent / "stored" / f"format_{version}.pickle").read_bytes())


@pytest.mark.parametrize("version", [1, 2, 3])
def test_results_have_every_field(version):
    stored = opened(version)
    for result in (stored["result"], stored["rounds"], stored["pyomo"].details):
        assert dataclasses.asdict(result)["x"] == pytest.approx([1, 1], abs=1e-3)
        assert result.objective == pytest.approx(-1, abs=1e-5)
        assert isinstance(result.status, Status)
    assert stored["rounds"].history[0].method == "sequential"
    assert stored["result"].events[-1].gap < 1e-2
    assert stored["pyomo"].problem.upper_bound == pytest.approx(-1, abs=1e-5)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_the_other_public_classes_open(version):
    stored = opened(version)
    assert stored["relaxation"].bound <= -1
    assert isinstance(stored["tightness"], Tightness)
    assert isinstance(stored["error"], ModelError)
    assert isinstance(stored["comparison"], Comparison)
    assert "psdp" in str(stored["comparison"])


@pytest.mark.parametrize("version", [2, 3])
def test_a_problem_from_arrays_can_still_be_solved(version):
    assert solve(opened(version)["problem"]).objective == pytest.approx(-1, abs=1e-5)


def test_solutions_conflicts_and_relaxations_of_a_pyomo_model_open():
    stored = opened(3)
    assert [each.objective for each in stored["solutions"].solutions] == [-1, 0]
    assert stored["solutions"].are_solutions_proved
    assert stored["infeasible"].conflict == ("c", "more")
    relaxation = stored["model relaxation"]
    assert [variable.name for variable in relaxation.variables] == ["x", "y"]
    assert relaxation.moments(*relaxation.variables) == pytest.approx(relaxation.X)


@pytest.mark.parametrize("module", ["methods.tightness", "report.comparison", "runtime.errors", "safe.quadratics"])
def test_a_former_module_is_found_before_the_package_has_been_imported(module):
    subprocess.run([sys.executable, "-c", f"__import__('pyomo_qcqp_penalty.{module}')"], check=True)


@pytest.mark.parametrize("version", [2, 3])
def test_the_sense_opens_as_pyomos_own(version):
    assert opened(version)["pyomo"].problem.sense is pyo.minimize
