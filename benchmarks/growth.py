"""How time and memory grow on shapes that invite a quadratic cost, at 1, 10 and 100 times a size."""

from itertools import pairwise

import pyomo.environ as pyo

from .harness import print_table, run_alone, timed, warm_up

SIZES, TIMELIMIT = (200, 2000, 20_000), 10


def _model(size, objective, rows, domain=pyo.Reals):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(size), bounds=(0, 1), domain=domain)
    model.t = pyo.Var(bounds=(0, 2))
    x = list(model.x.values())
    model.goal = pyo.Objective(expr=objective(x, model.t))
    model.rows = pyo.ConstraintList(rule=rows(x, model.t))
    return model


def _weighted(terms):
    return sum((1 + k % 7 / 7) * term for k, term in enumerate(terms))


def _squares(x, _):
    return _weighted(each**2 for each in x)


def _concave(x, _):
    return -_weighted(each**2 for each in x)


def _nested(x, step):
    total = x[0]
    for each in x[1:]:
        total = step(total, each)
    return total


SHAPES = {
    "A long inequality": lambda n: _model(n, _squares, lambda x, t: [sum(x) >= n / 4]),
    "A long equality, concave cost": lambda n: _model(n, _concave, lambda x, t: [sum(x) == n / 4 + 0.5]),
    "A long quadratic row": lambda n: _model(n, lambda x, t: -sum(x), lambda x, t: [_squares(x, t) <= n / 4]),
    "A long row of binaries": lambda n: _model(
        n, lambda x, t: -_weighted(a * b for a, b in pairwise(x)), lambda x, t: [sum(x) <= n // 4], pyo.Binary
    ),
    "A long row of switches": lambda n: _model(
        n, lambda x, t: _weighted(x) - n * t**2, lambda x, t: [t <= 1000 * sum(x)], pyo.Binary
    ),
    "A long column": lambda n: _model(n, lambda x, t: n * t**2 - _weighted(x), lambda x, t: [a <= t for a in x]),
    "A long column in products": lambda n: _model(
        n, lambda x, t: -_weighted(x) - n * t, lambda x, t: [a * t <= 0.5 for a in x]
    ),
    "A long sum in a logarithm": lambda n: _model(
        n, lambda x, t: _squares(x, t) - n * pyo.log(sum(x) + 1), lambda *_: []
    ),
    "Nested sums": lambda n: _model(n, _squares, lambda x, t: [_nested(x, lambda s, a: 0.999 * s + a) >= 50]),
    "Nested roots": lambda n: _model(
        n, lambda x, t: sum(x) - _nested(x, lambda s, a: pyo.sqrt(s + a + 1)), lambda *_: []
    ),
}


def _solve(name, size, timelimit):
    results, seconds = timed(pyo.SolverFactory("psdp").solve, SHAPES[name](size), timelimit=timelimit)
    result = results.details
    outcome = "proved" if result.status == "optimal" else "no point" if result.x is None else "a point"
    return f"{outcome}, {seconds:.1f} s"


def run(arguments):
    warm_up()
    names = [name for name in SHAPES if not arguments.only or any(part in name for part in arguments.only)]
    timelimit = arguments.timelimit or TIMELIMIT
    rows = [
        [name, *("{}, {:.0f} MB".format(*run_alone(_solve, name, size, timelimit)) for size in SIZES)] for name in names
    ]
    print_table(
        f"Growth, default options, {timelimit:g} s", ["Shape", *(f"{size:,} variables" for size in SIZES)], rows
    )
