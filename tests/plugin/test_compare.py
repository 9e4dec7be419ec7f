import os
import shutil
import time
from pathlib import Path

import pyomo.environ as pyo
import pyomo_ripopt
import pytest
from pyomo.opt import SolverFactory

from examples import pooling, quickstart
from pyomo_qcqp_penalty import OptionError, compare, from_pyomo, read_problem
from pyomo_qcqp_penalty.plugin.comparison import comparing
from pyomo_qcqp_penalty.plugin.export import stated_in_pyomo
from tests.support import hard_problem, near


@pytest.mark.skipif("scip_direct" not in SolverFactory, reason="this Pyomo has no scip_direct")
def test_peers_run_on_copies_and_absent_ones_are_marked():
    model = pooling.build_model()
    table = compare(model, ["psdp", ("psdp", {"method": "relax"}), "scip_direct", "ipopt", "no_such_solver"], 30)
    assert [run.objective for run in table] == [near(400), None, near(400), near(100), None]
    assert table["psdp(method=relax)"].bound >= 400
    assert table["no_such_solver"].status == "absent"
    assert (model.quality.value, model.direct["X"].value) == (3, None)


def test_a_real_nl_protocol_executable(monkeypatch, tmp_path):
    executable = tmp_path / "nlsolver"
    executable.write_bytes((Path(pyomo_ripopt.__file__).parent / "bin" / "ripopt").read_bytes())
    executable.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    model = pyo.ConcreteModel()
    model.x = pyo.Var([1, 2], initialize=1)
    model.goal = pyo.Objective(expr=model.x[1] + model.x[2])
    model.disc = pyo.Constraint(expr=model.x[1] ** 2 + model.x[2] ** 2 <= 2)
    assert compare(model, ["nlsolver"], 30)["nlsolver"].objective == near(-2)


@pytest.mark.long
def test_a_solver_that_hangs_crashes_or_lies_costs_only_its_row(monkeypatch):
    class Misbehaving:
        def __init__(self):
            self.options = {}

        def available(self, exception_flag):
            return True

        def solve(self, model, **keywords):
            if self.options["fault"] == "lie":
                model.capacity.deactivate()
                model.push = pyo.Constraint(expr=sum(model.x.values()) >= 5)
                return SolverFactory("psdp").solve(model, **keywords)
            return {"hang": lambda: time.sleep(600), "crash": lambda: os._exit(1), "raise": lambda: 1 / 0}[
                self.options["fault"]
            ]()

    SolverFactory.register("misbehaving")(Misbehaving)
    try:
        faulty = [("misbehaving", {"fault": fault}) for fault in ("crash", "raise", "lie")]
        table = compare(quickstart.build_model(), faulty, 20)
        with monkeypatch.context() as patch:
            patch.setattr(comparing, "_GRACE_SECONDS", 0.5)
            table += compare(quickstart.build_model(), [("misbehaving", {"fault": "hang"})], 0.1)
        table += compare(quickstart.build_model(), ["psdp"], 20)
    finally:
        SolverFactory.unregister("misbehaving")
    assert [run.status for run in table] == ["crashed", "error", "optimal", "hung", "optimal"]
    assert [run.objective for run in table] == [None] * 4 + [near(-17)]
    assert table.runs[2].note == "its point is infeasible"


def test_bad_arguments_are_refused_before_anything_runs():
    for solvers, timelimit in (([("psdp", {"metod": 1})], 1), ([3], 1), (["psdp"], -1)):
        with pytest.raises(OptionError):
            compare(quickstart.build_model(), solvers, timelimit)


def test_peers_get_the_stated_model_and_it_judges_their_points():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(198, 203), initialize=200.5), pyo.Var(bounds=(0, 3), initialize=0.5)
    model.row = pyo.Constraint(expr=(model.x - 200) ** 8 + abs(model.y + 1) <= 2)
    model.goal = pyo.Objective(expr=200 - model.x - pyo.sqrt(model.y + 1) + 1 / model.x)
    best = pyo.SolverFactory("psdp").solve(model.clone(), options={"method": "global"}).details.objective
    for given in (model, from_pyomo(model)):
        assert [run.objective for run in compare(given, ["psdp", "ipopt"], 30)] == [near(best)] * 2
    exported = stated_in_pyomo(from_pyomo(model).source.model)
    assert (len(exported.x), len(exported.rows)) == (2, 1)
    assert "sqrt" in str(exported.objective.expr)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("scip"), reason="needs SCIP's executable")
def test_scips_executable_keeps_ordered_sets_and_tells_its_bound_at_a_limit(tmp_path):
    text = (
        "max\n x + 2 y + 3 z\nst\n x + y + z <= 10\nbounds\n x <= 1\n y <= 1\n z <= 1\nsos\n s: S2:: x:2 y:1 z:3\nend"
    )
    (tmp_path / "set.lp").write_text(text)
    assert compare(read_problem(tmp_path / "set.lp"), ["scip"])["scip"].objective == near(4)
    run = compare(hard_problem(20), ["scip"], timelimit=2)["scip"]
    assert run.status == "maxTimeLimit"
    assert run.bound < run.objective


@pytest.mark.slow
def test_gurobi_is_told_the_time_limit():
    pytest.importorskip("gurobipy")
    assert compare(hard_problem(30), ["gurobi_direct"], timelimit=1)["gurobi_direct"].status == "maxTimeLimit"
