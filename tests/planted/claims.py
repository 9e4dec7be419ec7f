"""One planted model, solved one way, and every claim of the result checked in exact fractions."""

import logging
import math
import random
from contextlib import nullcontext
from fractions import Fraction
from unittest.mock import patch

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from pyomo_qcqp_penalty import ModelError, OptionError
from pyomo_qcqp_penalty.base.options.settings import Settings
from pyomo_qcqp_penalty.base.safe import dual_bound
from pyomo_qcqp_penalty.plugin.conic_components import ConeMargin
from pyomo_qcqp_penalty.points.state.incumbent import Incumbent
from pyomo_qcqp_penalty.points.verify.linearisation import STEEP

from .exact import evaluate
from .families import build, build_infeasible
from .witness import watching

TOLERANCE = 1e-6
LAST_DIGITS = 1e-14
PROBES = 30  # points at which a named conflict is tried
BLIND_EVERY, BLIND_MARGIN = 5, 0.05
EARLY_FACTORED_ROOT = {"quick_root": 0.0, "far_sooner": 0.0, "mostly_squared": 0.0}
EAGER_ROOT = {"small_tree": 0.0, "fewest_for_a_restart": 1}
SPARSE_PROOFS = {"LARGEST_DENSE_ORDER": 0, "LARGEST_OPEN_ORDER": 0}
SETUPS = [
    *[{}] * 4,
    *[{"method": "global"}] * 3,
    {"method": "global", "polish": False},
    {"method": "local"},
    *(
        {"method": "global", "engine": engine}
        for engine in ("interior", "splitting", "clarabel", "lowrank", "cvxpy:SCS")
    ),
    *({"method": "global", "relaxation": name} for name in ("lp", "2x2+rlt", "chordal", "sdp")),
    *(
        {"method": name, "max_rounds": 20}
        for name in ("psdp", "sequential", "penalty_milp", "cppa", "conic_dual", "admm")
    ),
    {"method": "psdp", "max_rounds": 10, "polish": False},
    {"method": "sequential", "max_rounds": 10, "engine": "lowrank"},
    {"method": "relax", "engine": "lowrank"},
    {"method": "relax", "relaxation": "chordal"},
    {"method": "relax"},
    {"method": "relax", "relaxation": "sdp"},
    {"relaxation": "spectral"},
]


def denying_points_below(least):
    """A blind run. The bound is never above the incumbent, so a good point hides a false one."""
    offer = Incumbent.offer

    def offer_unless_good(incumbent, x, source, even_if_worse=False):
        is_good = incumbent._sign * incumbent.judge(incumbent._model.rounded(x)).value < least
        return not is_good and offer(incumbent, x, source, even_if_worse)

    return patch.object(Incumbent, "offer", offer_unless_good)


def unusual_settings(rng):
    """They take small models where only large ones go: to the dnn, root cuts, restarts and an early factored root."""
    planner = rng.choice([{}, {"sparse_solutions": 1.0}]) | rng.choice([{}] * 3 + [EARLY_FACTORED_ROOT])
    return Settings(**rng.choice([{}, EAGER_ROOT]), **planner)


def solve_and_check(family, seed, timelimit=2):
    """Returns the status. A false claim raises AssertionError."""
    planted, rng = build(family, seed), random.Random(f"setup {family} {seed}")
    model, options = planted.model, {**rng.choice(planted.setups or SETUPS), "timelimit": timelimit, "node_limit": 60}
    model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    nudge = rng.choice([None, None, None, 0, 3e-8, 1])
    for x in model.x.values() if nudge is not None else ():
        x.set_value(float(planted.point[x.name]) + nudge * rng.uniform(-1, 1), skip_validation=True)
    value = float(_objective(model, planted.point).value)
    is_blind = hasattr(model, "goal") and seed % BLIND_EVERY == BLIND_EVERY - 1
    with (
        denying_points_below(value + BLIND_MARGIN * max(1, abs(value))) if is_blind else nullcontext(),
        watching(planted.point),
    ):
        if (result := _solved(model, options, rng, warmstart=nudge is not None)) is None:
            return "declined"
    _check_bound(planted, result)
    if result.x is not None:
        point = {x.name: planted.point[x.name] if x.stale else x.value for x in model.x.values()}
        _check_point(planted, point, result)
        if result.multipliers is not None:
            _check_multipliers(model, point, getattr(planted, "sets", []))
        if result.status == "locallyOptimal":
            assert result.multipliers is not None
            _check_integer_moves(planted, point)
    return str(result.status)


def solve_infeasible_and_check(family, seed, timelimit=2):
    """The same for the model's infeasible variant."""
    planted, rng = build_infeasible(family, seed), random.Random(f"infeasible {family} {seed}")
    options = {**rng.choice(rng.choice([[{}], planted.setups or SETUPS])), "timelimit": timelimit, "node_limit": 60}
    if (result := _solved(planted.model, options, rng)) is None:
        return "declined"
    assert result.x is None, "false point"
    assert result.status not in ("optimal", "locallyOptimal", "feasible", "unbounded"), "false status"
    assert all(x.value is None for x in planted.model.x.values()), "the model was changed"
    if result.status == "infeasible":
        assert "above" in result.conflict, f"the planted point meets the conflict {result.conflict}"
        for point in (_random_point(planted, rng) for _ in range(PROBES)):
            assert not _meets(planted, point, result.conflict), f"{point} meets the conflict {result.conflict}"
    return str(result.status)


def _solved(model, options, rng, warmstart=False):
    """None if a method or an engine declines the model. The default may not."""
    try:
        with (
            LoggingIntercept(level=logging.ERROR, module="pyomo_qcqp_penalty"),
            patch.multiple(dual_bound, **SPARSE_PROOFS) if rng.random() < 0.5 else nullcontext(),
        ):
            settings = {"settings": unusual_settings(rng)}
            return pyo.SolverFactory("psdp").solve(model, options=options | settings, warmstart=warmstart).details
    except (ModelError, OptionError) as error:
        if options.keys() <= {"timelimit", "node_limit"} or not ("Use" in str(error) or "goes with" in str(error)):
            raise
        return None


def _random_point(planted, rng):
    """Within the bounds and the domains, at any distance from the planted point."""
    point = {}
    for x in planted.model.x.values():
        centre = float(planted.point[x.name])
        value = centre + rng.choice([0, 1, 10, 1000]) * rng.uniform(-1, 1) * rng.choice([1, abs(centre)])
        value = min(max(value, -math.inf if x.lb is None else x.lb), math.inf if x.ub is None else x.ub)
        point[x.name] = rng.choice(list(x.domain)) if x.domain.isfinite() else round(value) if x.is_integer() else value
    return point


def _meets(planted, point, names):
    """Whether the point meets these constraints exactly, and lies in the domain of an objective among them."""
    model = planted.model
    rows = [row for row in model.component_data_objects(pyo.Constraint) if row.name in names]
    try:
        for goal in (goal for goal in model.component_objects(pyo.Objective) if goal.name in names):
            evaluate(goal.expr, point)
        is_met = all(violation <= 0 for violation, _ in _violations(model, point, rows))
    except (ValueError, ArithmeticError):
        return False
    return is_met and _keeps_discrete_choices(planted, point)


def _objective(model, point):
    """To minimise."""
    return evaluate(_sense(model) * model.goal.expr if hasattr(model, "goal") else 0, point)


def _sense(model):
    return int(model.goal.sense) if hasattr(model, "goal") else 1


def _check_bound(planted, result):
    assert result.status != "infeasible", "false status"
    value = float(_objective(planted.model, planted.point).value)
    assert _sense(planted.model) * result.bound <= value + 1e-9 * max(1, abs(value)), (
        f"false bound: {value} is feasible"
    )
    if result.status == "unbounded":
        assert not planted.is_bounded, "false status"
        assert _falls_in_a_large_box(planted, value), "no sign of unboundedness"
    if result.status == "optimal":
        assert abs(result.objective - result.bound) <= max(1e-6, 1e-4 * abs(result.objective)) * (1 + 1e-9), "open gap"


def _falls_in_a_large_box(planted, value):
    """Whether the least value falls steeply as the box grows, or gently but in step with its width."""
    model, last_fall = planted.model, math.inf
    for reach in (1e3, 1e5, 1e7):
        boxed = model.clone()
        for x in boxed.x.values():
            centre = float(planted.point[x.name])
            x.setlb(centre - reach if x.lb is None else max(x.lb, centre - reach))
            x.setub(centre + reach if x.ub is None else min(x.ub, centre + reach))
        with LoggingIntercept(level=logging.ERROR, module="pyomo_qcqp_penalty"):
            found = pyo.SolverFactory("psdp").solve(boxed, timelimit=5).details.objective
        if found is not None:
            fall = value - _sense(model) * found
            if fall > min(1e-3 * reach, 50 * max(last_fall, 1)):
                return True
            last_fall = fall
    return False


def _violations(model, point, rows=None):
    """For each constraint: by how much it is broken, and the size of its terms."""
    for row in model.component_data_objects(pyo.Constraint) if rows is None else rows:
        if isinstance(row.body, ConeMargin):
            entries = [evaluate(entry, point) for entry in row.body.args]
            margin = row.body._apply_operation([float(entry.value) for entry in entries])
            yield -margin, max(float(entry.size) for entry in entries)
        else:
            body = evaluate(row.body, point)
            misses = [
                sign * (body.value - Fraction(side)) for sign, side in ((-1, row.lb), (1, row.ub)) if side is not None
            ]
            yield float(max(misses)), float(body.size)


def _keeps_discrete_choices(planted, point):
    for x in planted.model.x.values():
        value = point[x.name]
        if (x.lb is not None and value < x.lb) or (x.ub is not None and value > x.ub):
            return False
        if (x.is_integer() and value != round(value)) or (x.domain.isfinite() and value not in x.domain):
            return False
    for members, level in getattr(planted, "sets", []):
        used = [k for k, x in enumerate(members) if point[x.name]]
        if used and used[-1] - used[0] >= level:
            return False
    return True


def _check_point(planted, point, result):
    model = planted.model
    assert _keeps_discrete_choices(planted, point), "a bound, an integer or a set is broken"
    for component in () if planted.has_guards else model.component_data_objects((pyo.Constraint, pyo.Objective)):
        pyo.value(component.body if component.ctype is pyo.Constraint else component)  # raises outside a domain
    bounds = [abs(side) for x in model.x.values() for side in x.bounds if side is not None and abs(side) < 1e15]
    limit = 1e3 * max(1e3, *map(abs, planted.point.values()), *bounds)
    imposed = {name: value if abs(value) <= limit else planted.point[name] for name, value in point.items()}
    for (violation, _), (_, size) in zip(_violations(model, point), _violations(model, imposed)):
        assert violation <= TOLERANCE + LAST_DIGITS * size, f"a row is broken by {violation}"
        is_told = "largest violation" in result.message
        assert violation <= 1.01 * TOLERANCE or is_told, f"the message hides a violation of {violation}"
    objective = _objective(model, point)
    allowed = 1e-6 * max(1, abs(objective.value)) + LAST_DIGITS * objective.size + objective.blur
    assert abs(_sense(model) * result.objective - objective.value) <= allowed, "false objective"


def _check_multipliers(model, point, sets):
    sense, objective = _sense(model), _objective(model, point)
    weighted, loss = [(1, objective)], 0
    for row in model.component_data_objects(pyo.Constraint):
        dual = sense * np.ravel(model.dual[row])
        if isinstance(row.body, ConeMargin):
            assert row.body._apply_operation(dual.tolist()) >= -1e-6 * (1 + abs(dual).max()), (
                "a dual is not in its cone"
            )
            weighted += [(-weight, evaluate(entry, point)) for weight, entry in zip(dual, row.body.args)]
            continue
        body, side = evaluate(row.body, point), row.lb if dual[0] > 0 else row.ub
        weighted.append((-dual[0], body))
        if dual[0]:
            assert side is not None, f"the dual of {row.name} has the wrong sign"
            loss += abs(dual[0]) * max(abs(float(body.value) - side) - TOLERANCE - LAST_DIGITS * body.size, 0)
    held = {x.name for members, _ in sets for x in members if not point[x.name]}
    for x in (x for x in model.x.values() if not x.stale):
        cost = sense * model.rc[x]
        if cost and x.is_continuous() and x.name not in held:
            side = x.lb if cost > 0 else x.ub
            assert side is not None, f"the reduced cost of {x.name} has the wrong sign"
            slack = abs(point[x.name] - side) - TOLERANCE - LAST_DIGITS * abs(side)
            loss += abs(cost) * slack if slack > 0 else 0
        if all(function.is_smooth for _, function in weighted):
            terms = [weight * float(function.slopes.get(x.name, 0)) for weight, function in weighted]
            if math.isinf(cost) and sum(terms) * np.sign(cost) > STEEP:
                continue
            allowed = 1e-4 * sum(map(abs, terms)) + 1e-6
            if abs(sum(terms) - cost) > allowed:
                allowed += 10 * _change_of_slope(model, point, x, [weight for weight, _ in weighted])
            assert abs(sum(terms) - cost) <= allowed, f"the reduced cost of {x.name} is {cost}, not {sum(terms)}"
    assert loss <= 1e-4 * max(1, abs(objective.value)), f"multipliers on slack constraints, worth {loss}"


def _change_of_slope(model, point, x, weights):
    """How far the Lagrangian's slope in x moves when the variables move by the tolerance."""
    rows = [row.body for row in model.component_data_objects(pyo.Constraint)]
    functions = [_sense(model) * model.goal.expr if hasattr(model, "goal") else 0]
    functions += [entry for body in rows for entry in (body.args if isinstance(body, ConeMargin) else [body])]

    def slope(at):
        return sum(weight * float(evaluate(f, at).slopes.get(x.name, 0)) for weight, f in zip(weights, functions))

    steps = {name: Fraction(TOLERANCE + 1e-9 * abs(float(value))) for name, value in point.items()}
    moved = ({**point, name: Fraction(point[name]) + step} for name, step in steps.items())
    try:
        return sum(abs(slope(each) - slope(point)) for each in moved)
    except OverflowError:  # far along a ray, such a step takes exp beyond any float
        return math.inf


def _check_integer_moves(planted, point):
    model, objective = planted.model, _objective(planted.model, point)
    for x, step in ((x, step) for x in model.x.values() if x.is_integer() for step in (-1, 1)):
        moved = {**point, x.name: point[x.name] + step}
        try:
            worst = max((violation for violation, _ in _violations(model, moved)), default=-math.inf)
            gain = objective.value - _objective(model, moved).value
        except (ValueError, ZeroDivisionError):
            continue
        if worst <= 0 and _keeps_discrete_choices(planted, moved):
            assert gain <= 1e-6 * (1 + abs(objective.value)), f"{x.name} + {step} is better"
