"""Random models through every writer that is installed, against the arrays that they came from."""

import numpy as np
import pyomo.environ  # noqa: F401 (registers its writers)
import pytest

from pyomo_qcqp_penalty import QCQP, QuadraticConstraint, read_problem, to_pyomo

pytestmark = pytest.mark.slow
MODELS, N = 150, 7
INF = np.inf
RANGES = {
    "C": [(0, INF), (-INF, INF), (-INF, -2), (-3, 4), (1.5, 1.5), (0, 0), (2, INF), (-INF, 3)],
    "I": [(0, INF), (-INF, INF), (-3, 4), (2, 2), (0, 1), (-5, -1), (-INF, 0)],
    "B": [(0, 1), (0, 1), (0, 0), (1, 1)],
}


class Random:
    """Some variables are fixed, and the last is often idle. Each function is (Q, c), with Q upper triangular."""

    def __init__(self, seed, has_quadratic_rows):
        rng = np.random.default_rng(seed)
        self.kinds = rng.choice(list(RANGES), N).tolist()
        self.ranges = [RANGES[kind][rng.integers(len(RANGES[kind]))] for kind in self.kinds]
        is_used = np.arange(N) < N - rng.integers(2)

        def function(is_quadratic):
            Q = np.triu(rng.integers(-4, 5, (N, N)) / 2 * (rng.random((N, N)) < 0.2)) * np.outer(is_used, is_used)
            c = rng.integers(-4, 5, N) / 4 * is_used
            c[0] = 1.0
            return Q * is_quadratic, c

        self.objective, self.constant, self.maximize = function(rng.integers(2)), rng.integers(-3, 4), rng.integers(2)
        self.rows = [
            (function(has_quadratic_rows and rng.integers(2)), rng.choice(list("<>=")), float(rng.integers(-5, 6)))
            for _ in range(3)
        ]

    def sides(self):
        return [(-INF if sense == "<" else side, INF if sense == ">" else side) for _, sense, side in self.rows]

    def state(self, x, add_row):
        """For a library with overloaded operators. Returns the objective."""

        def expression(Q, c):
            products = (float(Q[i, j]) * x[i] * x[j] for i, j in zip(*np.nonzero(Q)))
            return sum(float(a) * v for a, v in zip(c, x) if a) + sum(products)

        for function, sense, side in self.rows:
            body = expression(*function)
            add_row(body <= side if sense == "<" else body >= side if sense == ">" else body == side)
        return expression(*self.objective) + float(self.constant)


def by_gurobi(model, path):
    gp = pytest.importorskip("gurobipy")
    with gp.Env(params={"OutputFlag": 0}) as env, gp.Model(env=env) as m:
        x = [m.addVar(*model.ranges[k], vtype=model.kinds[k], name=f"v{k}") for k in range(N)]
        m.setObjective(model.state(x, m.addConstr), -1 if model.maximize else 1)
        m.write(path)


def by_copt(model, path):
    cp = pytest.importorskip("coptpy")
    m = cp.Envr().createModel()
    x = [m.addVar(*np.clip(model.ranges[k], -1e30, 1e30), vtype=model.kinds[k], name=f"v{k}") for k in range(N)]
    add_row = lambda row: (m.addQConstr if isinstance(row, cp.QConstrBuilder) else m.addConstr)(row)  # noqa: E731
    m.setObjective(model.state(x, add_row), -1 if model.maximize else 1)
    m.write(path)


def by_xpress(model, path):
    xp = pytest.importorskip("xpress")
    m, kinds = xp.problem(), {"C": xp.continuous, "I": xp.integer, "B": xp.binary}
    m.controls.outputlog = 0
    ranges = np.clip(model.ranges, -1e20, 1e20)
    # Its binaries take no bounds.
    types = [kinds["I" if kind == "B" and low == high else kind] for kind, (low, high) in zip(model.kinds, ranges)]
    x = [m.addVariable(name=f"v{k}", lb=ranges[k, 0], ub=ranges[k, 1], vartype=types[k]) for k in range(N)]
    m.setObjective(model.state(x, m.addConstraint), sense=xp.maximize if model.maximize else xp.minimize)
    m.writeProb(path, "l" if path.endswith("lp") else "")


def by_cplex(model, path):
    cplex = pytest.importorskip("cplex")
    m, (lower, upper) = cplex.Cplex(), np.clip(model.ranges, -1e20, 1e20).T.tolist()
    for silence in (m.set_log_stream, m.set_results_stream, m.set_warning_stream):
        silence(None)
    Q, c = model.objective
    m.variables.add(c.tolist(), lower, upper, "".join(model.kinds), [f"v{k}" for k in range(N)])
    for i, j in zip(*np.nonzero(Q)):
        m.objective.set_quadratic_coefficients(int(i), int(j), (Q + Q.T)[i, j])
    if model.maximize and path.endswith("mps"):
        model.constant = 0  # it turns the objective over, but not its constant
    m.objective.set_offset(float(model.constant))
    m.objective.set_sense(-1 if model.maximize else 1)
    for (Q, c), sense, side in model.rows:
        linear, letter = [np.flatnonzero(c).tolist(), c[c != 0].tolist()], "LGE"["<>=".index(sense)]
        if Q.any():
            m.quadratic_constraints.add(
                linear, [*(k.tolist() for k in np.nonzero(Q)), Q[Q != 0].tolist()], letter, side
            )
        else:
            m.linear_constraints.add([linear], letter, [side])
    m.write(path)


def by_scip(model, path):
    m = pytest.importorskip("pyscipopt").Model()
    m.hideOutput()
    x = [m.addVar(f"v{k}", model.kinds[k], *np.clip(model.ranges[k], -1e20, 1e20)) for k in range(N)]
    model.objective = (0 * model.objective[0], model.objective[1])  # it takes only a linear one
    m.setObjective(model.state(x, m.addCons), "maximize" if model.maximize else "minimize")
    m.writeProblem(path, verbose=False)


def by_highs(model, path):
    highspy = pytest.importorskip("highspy")
    m, kinds = highspy.Highs(), highspy.HighsVarType
    m.silent()
    types = [kinds.kContinuous if kind == "C" else kinds.kInteger for kind in model.kinds]
    x = [m.addVariable(*model.ranges[k], type=types[k], name=f"v{k}") for k in range(N)]
    model.objective = (0 * model.objective[0], model.objective[1])
    m.setObjective(model.state(x, m.addConstr), highspy.ObjSense(-1 if model.maximize else 1))
    m.writeModel(path)


def by_pulp(model, path):
    pulp = pytest.importorskip("pulp")
    m = pulp.LpProblem("random", -1 if model.maximize else 1)
    ranges = [[side if np.isfinite(side) else None for side in each] for each in model.ranges]
    x = [pulp.LpVariable(f"v{k}", *ranges[k], "Continuous" if model.kinds[k] == "C" else "Integer") for k in range(N)]
    model.objective, model.constant = (0 * model.objective[0], model.objective[1]), 0  # it writes no constant
    m.setObjective(model.state(x, m.addConstraint))
    (m.writeLP if path.endswith("lp") else m.writeMPS)(path)


def by_pyomo(model, path):
    rows = [QuadraticConstraint(*function, *sides) for (function, *_), sides in zip(model.rows, model.sides())]
    lower, upper = np.array(model.ranges).T
    integer = np.array(model.kinds) != "C"
    arrays = {"constraints": rows, "lower": lower, "upper": upper, "integer": integer, "maximize": bool(model.maximize)}
    problem = QCQP.from_arrays(*model.objective, model.constant, **arrays)
    to_pyomo(problem).write(path, io_options={"labeler": _label})


def _label(component):
    return component.name.replace("x[", "v").replace("[", "").strip("]")


@pytest.mark.parametrize("ending", ["lp", "mps"])
@pytest.mark.parametrize("write", [by_gurobi, by_copt, by_xpress, by_cplex, by_scip, by_highs, by_pulp, by_pyomo])
def test_the_model_that_is_read_is_the_one_that_was_written(write, ending, tmp_path):
    path = str(tmp_path / f"model.{ending}")
    for seed in range(MODELS):
        model = Random(seed, has_quadratic_rows=write not in (by_highs, by_pulp))
        write(model, path)
        problem, point = read_problem(path), np.random.default_rng(seed).integers(-9, 10, N)
        names = [problem.variable_name(k) for k in range(problem.n)]
        own = {k: int(name[1:]) for k, name in enumerate(names) if name[0] == "v"}
        for k, index in own.items():
            assert (problem.lower[k], problem.upper[k]) == model.ranges[index], (seed, index)
            assert problem.integer[k] == (model.kinds[index] != "C") or np.ptp(model.ranges[index]) == 0, (seed, index)
        x = np.array([point[own[k]] if k in own else 1.0 for k in range(problem.n)], dtype=float)
        # A writer may turn the sense over, and with it the objective.
        value = point @ model.objective[0] @ point + model.objective[1] @ point + model.constant
        assert problem.sign * problem.value(x) == (-1 if model.maximize else 1) * value, seed
        activities = [point @ Q @ point + c @ point for (Q, c), *_ in model.rows]
        expected = [(lower - each, upper - each) for each, (lower, upper) in zip(activities, model.sides())]
        values = problem.rows.values(x)
        found = list(zip(problem.row_lower - values, problem.row_upper - values))
        assert set(expected) <= set(found), seed
        assert set(found) - set(expected) <= {(0, 0)}, seed  # Pyomo's row for its constant
