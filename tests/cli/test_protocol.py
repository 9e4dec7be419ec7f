"""The solution file, as Pyomo's reader of it sees it."""

import os
import subprocess
import sys

import pyomo.environ as pyo
import pytest
from pyomo.opt import ReaderFactory

from pyomo_qcqp_penalty.cli import main
from tests.cli.test_command import SAMPLE, one_variable, written
from tests.support import COMMAND_ENVIRONMENT, near


def corner(sense=pyo.minimize):
    """x·y + 4·x - 5·y + (z - 1)² is least at (1, 3, 1), where its gradient is (7, -4, 0)."""
    model = pyo.ConcreteModel()
    model.v = pyo.Var(range(3), bounds=lambda _, index: [(1, 2), (0, 3), (0, 2)][index])
    x, y, z = model.v.values()
    model.goal = pyo.Objective(expr=int(sense) * (x * y + 4 * x - 5 * y + (z - 1) ** 2), sense=sense)
    return model


def solution(folder):
    results = ReaderFactory("sol")(str(folder / "stub.sol"), suffixes=[".*"])
    return list(results.solution(0).variable.values())


def lines(folder):
    return (folder / "stub.sol").read_text().splitlines()


def test_pyomos_asl_interface_gets_the_multipliers_of_bounds(monkeypatch):
    model = corner(pyo.maximize)
    expected = {"rc": [-7, 4, 0], "ipopt_zL_out": [-7, 0, 0], "ipopt_zU_out": [0, 4, 0]}
    for name in expected:
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    monkeypatch.setenv("PATH", COMMAND_ENVIRONMENT["PATH"])
    pyo.SolverFactory("asl:psdp").solve(model, options={"max_cpu_time": 100, "limits/gap": 1e-6})
    for name, values in expected.items():
        assert [model.component(name)[v] for v in model.v.values()] == near(values)


def test_suffixes_go_only_to_a_caller_that_takes_them(tmp_path, monkeypatch):
    path = written(tmp_path, corner())
    monkeypatch.setenv("version", "AMPL Version 20240606 (Linux x86_64)")
    main([path, "-AMPL"])
    assert solution(tmp_path)[0] == near({"Value": 1, "ipopt_zL_out": 7, "ipopt_zU_out": 0})
    (tmp_path / "stub.nl").write_text((tmp_path / "stub.nl").read_text().replace(" 0 0 0 1\t", " 0 0 0 0\t"))
    main([path, "-AMPL"])
    assert lines(tmp_path)[-1] == "objno 0 0"


def test_jump_finds_its_words_only_at_a_time_limit_with_a_point(tmp_path):
    for model, code in ((corner(), 402), (one_variable(lambda x: x**2 == 2), 472)):
        main([written(tmp_path, model), "-AMPL", "max_wall_time=0"])
        assert f"objno 0 {code}" in lines(tmp_path)
        assert ("time limit, feasible solution" in lines(tmp_path)[0].lower()) == (code == 402)


def test_an_unbounded_model_comes_with_a_feasible_point(tmp_path):
    main([written(tmp_path, one_variable(lambda x: x**2 >= 9)), "-AMPL"])
    *_, count, value, ending = lines(tmp_path)
    assert (count, ending) == ("1", "objno 0 300")
    assert float(value) ** 2 >= 9 - 1e-6
    assert ReaderFactory("sol")(str(tmp_path / "stub.sol")).solver.termination_condition == "unbounded"


@pytest.mark.parametrize("words", [["-s", "stub"], ["stub.nl", "-s"], ["-s", "stub", "-AMPL"]])
def test_the_flag_s_writes_the_solution_file(words, tmp_path, monkeypatch, capsys):
    written(tmp_path, corner())
    monkeypatch.chdir(tmp_path)
    assert main([*words, "outlev=0"]) == 0
    assert [entry["Value"] for entry in solution(tmp_path)] == near([1, 3, 1], 1e-3)
    assert capsys.readouterr().out.startswith("Proved") == ("-AMPL" not in words)
    assert main(["-s"]) == main(["-s", "stub", "--json"]) == 2


def test_objno_chooses_the_objective_and_its_sense(tmp_path):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(-1, 3))
    model.first = pyo.Objective(expr=(model.x - 1) ** 2)
    model.second = pyo.Objective(expr=model.x**2, sense=pyo.maximize)
    path = written(tmp_path, model)
    for objno, x in ((1, 1), (2, 3)):
        main([path, "-AMPL", f"objno={objno}"])
        assert solution(tmp_path)[0]["Value"] == near(x, 1e-3)
        assert f"objno {objno - 1} 0" in lines(tmp_path)
    main([path, "-AMPL", "objno=0"])
    assert "the objective is 0," in lines(tmp_path)[0]
    assert "objno -1 0" in lines(tmp_path)
    main([path, "-AMPL", "objno=3"])
    assert "from 0 to 2" in lines(tmp_path)[0]
    assert lines(tmp_path)[-1] == "objno 0 500"


def test_the_command_line_wins_over_a_synonym_in_the_variable(tmp_path, monkeypatch):
    monkeypatch.setenv("psdp_options", "timelimit=0 TimeLimit=0")
    main([written(tmp_path, corner()), "-AMPL", "timelimit=100"])
    assert "objno 0 0" in lines(tmp_path)


def into_a_closed_pipe(words, joins_errors):
    reader, writer = os.pipe()
    os.close(reader)
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    with open(writer, "wb") as pipe:
        command = [sys.executable, "-m", "pyomo_qcqp_penalty.cli", *words]
        errors = pipe if joins_errors else subprocess.PIPE
        return subprocess.run(command, stdout=pipe, stderr=errors, env=environment, check=False)


@pytest.mark.parametrize(
    ("words", "joins_errors", "code"), [(["-="], False, 141), (["-h"], False, 0), ([SAMPLE, "--log"], True, 141)]
)
def test_a_closed_pipe_ends_the_command_quietly(words, joins_errors, code):
    process = into_a_closed_pipe(words, joins_errors)
    assert (process.returncode, process.stderr or b"") == (code, b"")


def test_a_closed_pipe_does_not_cost_the_solution_file(tmp_path):
    process = into_a_closed_pipe([written(tmp_path, corner()), "-AMPL"], False)
    assert (process.returncode, process.stderr) == (0, b"")
    assert "objno 0 0" in lines(tmp_path)
