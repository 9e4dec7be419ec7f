import pickle

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewerSolverFactory

from examples import quickstart
from pyomo_qcqp_penalty import OptionError, __version__, to_pyomo
from tests.support import hard_problem, near, solve_model


def build(variables, objective=None, rows=lambda *v: [], sense=pyo.minimize):
    model = pyo.ConcreteModel()
    model.v = pyo.Var(range(len(variables)))
    for variable, (lower, upper, domain) in zip(model.v.values(), variables):
        variable.domain, variable.bounds = domain, (lower, upper)
        variable.set_value(0, skip_validation=True)
    if objective is not None:
        model.goal = pyo.Objective(expr=objective(*model.v.values()), sense=sense)
    model.rows = pyo.ConstraintList()
    for row in rows(*model.v.values()):
        model.rows.add(row)
    return model


FREE, POSITIVE, BINARY = (None, None, pyo.Reals), (0, None, pyo.Reals), (0, 1, pyo.Binary)
TRAPS = {
    "stationary start": (9, [(-2, 3, pyo.Reals)], lambda v: v**2, lambda v: [], pyo.maximize),
    "open integer": (
        5, [(0, None, pyo.Integers), BINARY], lambda k, y: k * y - 2 * y, lambda k, y: [k * y <= 7], pyo.maximize,
    ),
    "assignment": (
        2, [BINARY] * 4, lambda a, b, c, d: 3 * a * d + 2 * b * c,
        lambda a, b, c, d: [a + b == 1, c + d == 1, a + c == 1, b + d == 1],
    ),
    "no interior": (
        5, [FREE] * 3, lambda a, b, c: (a - 2) ** 2 + (b + 1) ** 2 + (c + a) ** 2,
        lambda a, b, c: [a**2 == 1, b**2 == 1, c**2 == 1, a * b == 1],
    ),
    "no upper bounds": (
        8888.889, [POSITIVE] * 3, lambda s, a, b: b,
        lambda s, a, b: [s * (20000 - a) == a / 2, s * b == a / 2 - b / 8], pyo.maximize,
    ),
    "symmetric": (17, [FREE] * 2, lambda x, y: x**2 + 4 * y**2 + 1, lambda x, y: [x * y >= 4]),
    "ranged row": (2, [(0, 3, pyo.Reals)] * 2, lambda x, y: x + y, lambda x, y: [(1, x * y, 2)]),
    "constant objective": (7, [FREE] * 2, lambda x, y: 7, lambda x, y: [x * y == 3, x - y == 2]),
    "no objective": (0, [FREE] * 2, None, lambda x, y: [x * y == 3, x**2 - y == 8]),
    "no constraints": (-1, [FREE] * 2, lambda x, y: (x - 1) ** 2 + (x - y) ** 2 - 1),
    "no variables": (3, [], lambda: 3),
}  # fmt: skip


@pytest.mark.parametrize("name", TRAPS)
def test_shapes_that_trip_solvers(name):
    value, *arguments = TRAPS[name]
    model = build(*arguments)
    results = solve_model(model)
    assert results.solver.termination_condition == "optimal"
    assert (results.problem.lower_bound, results.problem.upper_bound) == near([value, value])
    assert pyo.value(getattr(model, "goal", 0)) == near(value, 1e-6)
    assert all(row.slack() >= -1e-6 for row in model.rows.values())


def constant_false_row():
    model = build([FREE], lambda x: x**2)
    model.p = pyo.Param(initialize=2, mutable=True)
    model.rows.add(model.p <= 1)
    return model


@pytest.mark.parametrize(
    ("make", "status"),
    [
        (
            lambda: build([(0, 2, pyo.Integers)] * 2, lambda a, b: a * b, lambda a, b: [a + b == 5]),
            "infeasible",
        ),
        (lambda: build([FREE] * 2, None, lambda a, b: [a**2 + b**2 <= 1, a * b >= 0.51]), "infeasible"),
        (lambda: build([FREE] * 2, lambda a, b: a, lambda a, b: [a <= b, b <= a - 1]), "infeasible"),
        (lambda: build([(2, 1, pyo.Reals)], lambda x: x), "infeasible"),
        (lambda: build([(0.2, 0.8, pyo.Integers)], lambda x: x), "infeasible"),
        (constant_false_row, "infeasible"),
        (lambda: build([FREE], lambda x: -(x**2)), "unbounded"),
    ],
)
def test_without_a_point_the_values_are_untouched(make, status):
    model = make()
    assert solve_model(model).solver.termination_condition == status
    assert all(variable.value == 0 for variable in model.v.values())


def test_a_second_solve_sees_a_changed_param_and_not_the_first_solves_options():
    model, solver = build([(-2, 3, pyo.Reals)] * 2), pyo.SolverFactory("psdp")
    model.p = pyo.Param(initialize=1, mutable=True)
    model.goal = pyo.Objective(expr=model.p * model.v[0] * model.v[1])
    bound_only = solver.solve(model, options={"method": "relax"})
    assert (bound_only.solver.termination_condition, bound_only.problem.lower_bound) == (
        "noSolution",
        near(-6),
    )
    model.p = -2
    solver.solve(model)
    assert pyo.value(model.goal) == near(-18)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_duals_are_derivatives_of_the_objective(sense):
    def optimum(side, bound):
        rows = lambda x, y, z: [(side, x * y + z + 1, 50)]  # noqa: E731
        model = build(
            [POSITIVE, POSITIVE, (0, bound, pyo.Reals)], lambda x, y, z: int(sense) * (x + 4 * y), rows, sense
        )
        model.dual, model.rc = (
            pyo.Suffix(direction=pyo.Suffix.IMPORT),
            pyo.Suffix(direction=pyo.Suffix.IMPORT),
        )
        solve_model(model)
        return pyo.value(model.goal), model.dual[model.rows[1]], model.rc[model.v[2]]

    value, dual, reduced = optimum(6, 1)
    assert dual == near((optimum(6.001, 1)[0] - value) / 0.001, 1e-3)
    assert reduced == near((optimum(6, 1.001)[0] - value) / 0.001, 1e-3)


def test_a_solution_can_be_loaded_later_and_results_can_be_written(capsys):
    model = quickstart.build_model()
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = pyo.SolverFactory("psdp").solve(model, load_solutions=False)
    assert model.x["a"].value is None
    model.solutions.load_from(results)
    assert (pyo.value(model.cost), model.dual[model.capacity]) == near([-17, 0])
    results.write(format="json")
    assert '"Termination condition": "optimal"' in capsys.readouterr().out
    assert pickle.loads(pickle.dumps(results.details)).objective == near(-17)


def test_the_log_is_printed_only_under_tee_and_ends_with_what_was_proved(capfd, tmp_path):
    solver = pyo.SolverFactory("psdp")
    solver.solve(quickstart.build_model(), logfile=tmp_path / "log")
    assert capfd.readouterr() == ("", "")
    solver.solve(quickstart.build_model(), tee=True)
    for log in (capfd.readouterr().out, (tmp_path / "log").read_text()):
        assert "5 variables (0 binary, 0 integer), 1 linear" in log
        assert log.count("Incumbent") == 1
        assert "\n* " in log
        assert log.splitlines()[-1].startswith("Proved globally optimal: the objective is -17")


def test_options_come_by_every_route():
    solver = pyo.SolverFactory("psdp", options={"method": "relax"})
    assert solver.solve(quickstart.build_model()).solver.termination_condition == "noSolution"
    results = solver.solve(quickstart.build_model(), options_string="method=sequential eta=70 max_rounds=2")
    assert [entry.penalty for entry in results.history] == [70] * 3
    assert (solver.available(), ".".join(map(str, solver.version()))) == (True, __version__)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"options": {"relgap": 1}}, "rel_gap"),
        ({"method": "global"}, "options={'method'"),
        ({"timelimt": 1}, "timelimit"),
        ({"mipgap": 1}, "options={'mipgap'"),
        ({"select": 1}, "one solution"),
        ({"suffixes": ["*"]}, "no regular expression"),
    ],
)
def test_a_misspelt_option_or_keyword_is_refused(keywords, message):
    with pytest.raises(OptionError, match=message):
        pyo.SolverFactory("psdp").solve(quickstart.build_model(), **keywords)


def test_a_feasible_warm_start_is_the_first_incumbent():
    model = quickstart.build_model()
    model.x.set_values(dict.fromkeys(model.goods, 0.5))
    before = pyo.value(model.cost)
    results = pyo.SolverFactory("psdp").solve(model, warmstart=True)
    first = next(event for event in results.details.events if event.kind == "incumbent")
    assert (first.text, first.objective) == ("warm start", before)


def test_an_open_gap_is_never_called_optimal():
    model = to_pyomo(hard_problem(20))
    results = solve_model(model, method="sequential", eta=5)
    assert results.solver.termination_condition == "locallyOptimal"
    assert results.problem.lower_bound < results.problem.upper_bound == pytest.approx(pyo.value(model.objective))
    assert pyo.SolverFactory("psdp").solve(model, timelimit=0).solver.termination_condition == "maxTimeLimit"


def corner(sense=pyo.minimize):
    """The optimum is (1, 3), where the gradient of x·y + 4·x - 5·y is (7, -4)."""
    variables = [(1, 2, pyo.Reals), (0, 3, pyo.Reals)]
    return build(variables, lambda x, y: int(sense) * (x * y + 4 * x - 5 * y), lambda x, y: [x + y <= 9], sense)


@pytest.mark.parametrize("name", ["psdp", "psdp_v2"])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_ipopts_suffixes_are_derivatives_by_each_bound(name, sense):
    model = corner(sense)
    model.ipopt_zL_out = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.ipopt_zU_out = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = pyo.SolverFactory(name).solve(model, options={"max_cpu_time": 100})
    assert results.problem.sense is sense
    assert [int(sense) * model.ipopt_zL_out[v] for v in model.v.values()] == near([7, 0])
    assert [int(sense) * model.ipopt_zU_out[v] for v in model.v.values()] == near([0, -4])


@pytest.mark.parametrize(
    ("patterns", "keys"),
    [
        ([".*"], {"Dual", "Rc", "ipopt_zL_out", "ipopt_zU_out"}),
        (["du", "ipopt_z[L]"], {"Dual", "ipopt_zL_out"}),
        (["slack", "ual"], set()),
        (None, set()),
    ],
)
def test_suffixes_are_patterns(patterns, keys):
    solution = pyo.SolverFactory("psdp").solve(corner(), suffixes=patterns, load_solutions=False).solution(0)
    entries = [*solution.variable.values(), *solution.constraint.values()]
    assert {key for entry in entries for key in entry} == {"Value", *keys}


def test_pyomos_other_keywords_are_taken(capsys):
    model, solver = corner(), pyo.SolverFactory("psdp")
    solver.solve(model, select=None, solnfile="unused.sol", use_signal_handling=False).write(format="json")
    assert '"Sense": "minimize"' in capsys.readouterr().out
    assert model.v[1].value == 0
    model.solutions.select(0)
    assert model.v[1].value == near(3)


def test_an_option_that_is_set_again_wins_over_its_synonym():
    solver = pyo.SolverFactory("psdp", options={"timelimit": 0})
    solver.options["TimeLimit"] = 0
    solver.options["timelimit"] = 100
    assert solver.solve(corner()).solver.termination_condition == "optimal"
    assert solver.solve(corner(), options_string="max_cpu_time=0").solver.termination_condition == "maxTimeLimit"


def test_the_newer_interface_calls_a_bound_alone_no_limit():
    results = NewerSolverFactory("psdp").solve(
        quickstart.build_model(),
        solver_options={"method": "relax"},
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )
    assert (results.termination_condition.name, results.solution_status.name) == ("unknown", "noSolution")
    assert results.objective_bound <= -17 + 1e-6


@pytest.mark.parametrize("has_outer_suffix", [False, True])
@pytest.mark.parametrize("factory", [pyo.SolverFactory, NewerSolverFactory], ids=["classic", "newer"])
def test_a_solve_clears_all_import_suffixes_and_fills_the_nearest(factory, has_outer_suffix):
    model = build([POSITIVE], lambda v: 3 * v)
    model.first, model.second = pyo.Block(), pyo.Block()
    model.first.inner = pyo.Block()
    row = model.second.row = pyo.Constraint(expr=model.v[0] >= 1)
    blocks = [model] * has_outer_suffix + [model.second, model.first.inner]
    for block in blocks:
        block.dual, block.slack = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
        block.priority = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        block.dual[row] = block.slack[row] = block.priority[row] = 99
    factory("psdp").solve(model)
    assert blocks[0].dual[row] == near(3)
    assert not any(block.dual for block in blocks[1:])
    assert all(not block.slack and block.priority[row] == 99 for block in blocks)
