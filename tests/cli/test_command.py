import csv
import json
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.opt import ReaderFactory

from examples import quickstart
from pyomo_qcqp_penalty import to_pyomo
from pyomo_qcqp_penalty.cli import main
from tests.support import COMMAND_ENVIRONMENT, hard_problem, near

ROOT = Path(__file__).parents[2]
SAMPLE = ROOT / "tests" / "formats" / "sample.qplib"


def written(folder, model):
    model.write(str(folder / "stub.nl"), io_options={"symbolic_solver_labels": True})
    return str(folder / "stub.nl")


def one_variable(row):
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.goal = pyo.Objective(expr=-(model.x**2))
    model.row = pyo.Constraint(expr=row(model.x))
    return model


def test_json_output(capsys):
    assert main([str(SAMPLE), "method=global", "--json", "seed=3"]) == 0
    output = json.loads(capsys.readouterr().out)
    assert (output["status"], output["objective"], output["x"]) == (
        "optimal",
        near(8.25),
        near([1, 3, 2], 1e-3),
    )
    assert output["variables"] == ["x1", "flow", "x3"]


@pytest.mark.parametrize(
    ("make", "options", "exit_code", "result_code"),
    [
        (quickstart.build_model, [], 0, 0),
        (lambda: to_pyomo(hard_problem(12)), ["method=sequential", "eta=5"], 3, 100),
        (lambda: to_pyomo(hard_problem(12)), ["node_limit=0"], 3, 404),
        (lambda: to_pyomo(hard_problem(12)), ["method=local", "max_iter=1"], 3, 403),
        (quickstart.build_model, ["method=relax"], 4, 470),
        (quickstart.build_model, ["timelimit=0"], 4, 472),
        (lambda: one_variable(lambda x: x**2 <= -1), [], 5, 200),
        (lambda: one_variable(lambda x: x**2 >= 1), [], 6, 300),
        (lambda: one_variable(lambda x: x**101 <= 1), [], 2, 500),
        (quickstart.build_model, ["metod=auto"], 2, 500),
    ],
)
def test_exit_codes_and_ampl_result_codes_tell_outcomes_apart(make, options, exit_code, result_code, tmp_path):
    path = written(tmp_path, make())
    assert main([path, *options]) == exit_code
    assert main([path.removesuffix(".nl"), "-AMPL", *options]) == 0
    lines = (tmp_path / "stub.sol").read_text().splitlines()
    assert f"objno 0 {result_code}" in lines
    assert ("Proved globally optimal" in lines[0]) == (result_code == 0)
    assert sorted(entry.suffix for entry in tmp_path.iterdir()) == [".col", ".nl", ".row", ".sol"]


def test_the_options_variable_is_read_and_the_command_line_wins(tmp_path, monkeypatch, capsys):
    path = written(tmp_path, quickstart.build_model())
    monkeypatch.setenv("psdp_options", "outlev=0 method relax")
    for words, count in (([], 0), (["method=auto"], 5)):
        main([path, "-AMPL", *words])
        solutions = ReaderFactory("sol")(str(tmp_path / "stub.sol")).solution
        assert sum(len(solution.variable) for solution in solutions) == count
    assert capsys.readouterr().out == ""


def test_keywords_version_and_a_missing_file(capsys):
    assert main(["-="]) == 0
    assert "rel_gap" in capsys.readouterr().out
    with pytest.raises(SystemExit, match="0"):
        main(["-v"])
    assert capsys.readouterr().out.startswith("psdp 0.")
    assert main(["missing.qplib"]) == 2
    assert "missing.qplib" in capsys.readouterr().err


def test_a_progress_line_appears_only_on_a_terminal(capsys, monkeypatch):
    main([str(SAMPLE)])
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    main([str(SAMPLE)])
    assert "gap" in capsys.readouterr().err


def test_pyomo_finds_the_solver_without_an_import():
    script = """
import sys, pyomo.environ as pyo
m = pyo.ConcreteModel()
m.x = pyo.Var([1, 2], bounds=(0, 9))
m.goal = pyo.Objective(expr=m.x[1] * m.x[2], sense=pyo.maximize)
m.limit = pyo.Constraint(expr=m.x[1] + 2 * m.x[2] <= 4)
m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
results = pyo.SolverFactory("psdp").solve(m, options={"method": "global"})
print(results.solver.termination_condition, round(m.goal(), 4), round(m.dual[m.limit], 4))
print("pyomo_qcqp_penalty" in sys.modules)
"""
    output = subprocess.check_output([sys.executable, "-c", script], env=COMMAND_ENVIRONMENT, text=True)
    assert output.split() == ["optimal", "2.0", "1.0", "False"]


def test_the_pyomo_command_runs_the_solver_in_process(tmp_path):
    files = [ROOT / "examples" / f"assignment.{suffix}" for suffix in ("py", "dat")]
    command = [
        "pyomo",
        "solve",
        "--solver=psdp",
        "--solver-options=method=global seed=2",
        "--save-results=out.json",
        *files,
    ]
    subprocess.run(command, cwd=tmp_path, env=COMMAND_ENVIRONMENT, check=True, capture_output=True)
    results = json.loads((tmp_path / "out.json").read_text())
    assert (results["Solver"][0]["Name"], results["Problem"][0]["Lower bound"]) == ("psdp", near(99))
    assert results["Solution"][1]["Objective"]["walking"]["Value"] == near(99)


def test_compare_prints_its_table_and_keeps_names_as_text_in_the_csv(tmp_path, capsys):
    (tmp_path / "m.qplib").write_text(SAMPLE.read_text().replace("\nsample\n", "\n=1+1\n"))
    assert (
        main(
            [
                "compare",
                str(tmp_path / "m.qplib"),
                "--with",
                "couenne",
                "ipopt",
                "--csv",
                str(tmp_path / "t.csv"),
            ]
        )
        == 0
    )
    assert "absent" in capsys.readouterr().out
    with open(tmp_path / "t.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [(row["model"], row["solver"]) for row in rows] == [("'=1+1", name) for name in ("psdp", "couenne", "ipopt")]
    assert float(rows[0]["objective"]) == near(8.25)


@pytest.mark.parametrize("ending", ["lp", "mps"])
def test_lp_and_mps_files_are_solved(ending, tmp_path, capsys):
    quickstart.build_model().write(str(path := tmp_path / f"model.{ending}"))
    assert main([str(path)]) == 0
    assert "the objective is -17" in capsys.readouterr().out
