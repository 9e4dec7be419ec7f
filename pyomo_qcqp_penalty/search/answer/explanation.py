"""What a user can do about a solve that fell short: the conflict, the broken rows, or the bounds that are missing."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...base.options.options import Options
from ...base.runtime import Deadline, ModelError, Vector
from ...points.state.solve_state import SolveState
from ...points.state.stated_state import StatedState
from ...problem.model.stated import Model
from ...problem.results import Result, Status
from .conclusion import with_sentence
from .conflict import constraint_names, other_domains, shrink_conflict

Solve = Callable[[Model, Options, Deadline], Result]

_MOST_NAMED, _MOST_LISTED = 8, 20  # in the message, and in the result
_MOST_LOOKED_UP = 200  # a name from Pyomo is slow to get
# The search for a conflict takes as much work as the solve did, within these limits.
_CONFLICT_WORK, _TRIAL_SHARE, _TRIAL_OVERHEAD = (1.0, 10.0), 0.25, 0.01
_STALLED = 0.05  # the share of the gap that the later half of the solve closed
_WIDE = 100.0  # a range this many times the largest value of any factor


def explained(result: Result, state: StatedState, solve: Solve) -> Result:
    """The result with its diagnosis. `solve` is for parts of the model, and must not explain its own results."""
    if result.status is Status.INFEASIBLE:
        return _with_conflict(result, state, solve)
    if result.status in (Status.OPTIMAL, Status.UNBOUNDED):
        return result
    if result.x is None and state.options.method != "relax":
        result = _with_violations(result, state)
    if isinstance(state, SolveState) and state.options.method in ("auto", "global", "relax"):
        return _with_wanted_bounds(result, state)
    return result


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def _with_conflict(result: Result, state: StatedState, solve: Solve) -> Result:
    model, deadline = state.model, state.deadline
    if len(empty := np.flatnonzero(model.box.lower > model.box.upper)):
        names = [model.outer.variable_name(index) for index in empty]
        return with_sentence(result, f"The bounds of {_listed(names)} allow no value.")
    budget = float(np.clip(deadline.work, *_CONFLICT_WORK))
    limit = deadline.work + budget

    def is_infeasible(part: Model) -> bool:
        # A part is refused if it lacks the row that keeps the base of a power from being negative.
        with deadline.part(1.0) as own, suppress(ModelError):
            end = own.work + _TRIAL_SHARE * budget
            options = Options(feas_tol=state.options.feas_tol, callback=lambda _: own.work > end)
            own.spend(_TRIAL_OVERHEAD)
            return solve(part, options, own).status is Status.INFEASIBLE
        return False

    kept = shrink_conflict(model, is_infeasible, lambda: deadline.work < limit and not deadline.expired)
    rows = list(dict.fromkeys(name for name, stays in zip(constraint_names(model), kept) if stays))
    nodes = np.flatnonzero(other_domains(model) & kept[-1]).tolist()
    owners = list(dict.fromkeys(model.graph.owners[node] for node in nodes))
    names = list(dict.fromkeys(rows + owners))
    if not names or (kept[:-1].all() and len(names) > _MOST_NAMED):
        return replace(result, conflict=tuple(names), seconds=deadline.elapsed)
    claims = [f"meets {_listed(rows)}{' together' * (len(rows) > 1)}"] if rows else []
    claims += [f"is in the domain of {_listed(owners)}"] if owners else []
    limits = "domains" if model.integer.any() or model.domains else "bounds"
    sentence = f"Within the variables' {limits}, no point {' and '.join(claims)}."
    return replace(with_sentence(result, sentence), conflict=tuple(names), seconds=deadline.elapsed)


def _with_violations(result: Result, state: StatedState) -> Result:
    model = state.model
    points = [
        model.box.middle,
        model.box.nearest_to_origin,
        model.initial,
        None if state.descents.last is None else state.descents.last.x,
        state.postsolve(state.nearest) if isinstance(state, SolveState) and state.nearest is not None else None,
    ]
    misses = min((_misses(model, model.rounded(x)) for x in points if x is not None), key=np.sum)
    broken = np.argsort(-misses, kind="stable")[: np.count_nonzero(misses > state.options.feas_tol)]
    if not len(broken) or not np.isfinite(misses).all():
        return result
    names = constraint_names(model)
    sentence = f"The nearest point breaks {_listed([f'{names[row]} by {misses[row]:.3g}' for row in broken[:1000]])}."
    violations = tuple((names[row], float(misses[row])) for row in broken[:_MOST_LISTED])
    return replace(with_sentence(result, sentence), violations=violations)


def _misses(model: Model, x: Vector) -> Vector:
    symbols = model.graph.evaluate(x).symbols
    cones = [max(-cone.margins(symbols).min(), 0.0) for cone in model.outer.cones]
    sets = [np.abs(each.values(x)[each.outside(x)]).max(initial=0.0) for each in model.sets]
    return np.nan_to_num(
        np.concatenate([np.abs(model.outer.row_excess(symbols)), cones, sets]), nan=np.inf, posinf=np.inf
    )


def _with_wanted_bounds(result: Result, state: SolveState) -> Result:
    """Names the variables under products and curves whose ranges are open or needlessly wide, the most used first."""
    if not state.is_presolved or not (state.bound.value == -math.inf or _has_stalled(result)):
        return result
    model, problem = state.model, state.problem
    uses = (
        np.bincount(np.append(problem.functions.left, problem.functions.right), minlength=problem.n) + problem.in_curves
    )
    # A variable that is 0 here may well need its whole range elsewhere, so the largest value sets the scale.
    values = np.zeros(problem.n) if state.best is None else np.abs(state.best * state.units)
    size = max(values[uses > 0].max(initial=0.0), 1.0)
    excess = np.minimum(problem.box.width * np.abs(state.units) / size, 1e300)
    is_wanted = (uses > 0) & (excess > (_WIDE if state.best is not None else 1e299))
    weights = np.bincount(state.origins, is_wanted * uses * np.log(1 + excess), state.original.n)
    weights = _on_stated_variables(state, weights)
    wanted = np.argsort(-weights, kind="stable")[: min(np.count_nonzero(weights), _MOST_LISTED)]
    if not len(wanted):
        return result
    names = [model.outer.variable_name(index) for index in wanted]
    result = with_sentence(result, f"Tighter bounds on {_listed(names)} would help most.")
    return replace(result, wanted_bounds=tuple(names))


def _on_stated_variables(state: SolveState, weights: Vector) -> Vector:
    """Weights of the reformulation's variables. That of a term goes to the open variables that it is computed from."""
    model, kept = state.model, state.reformulation.kept
    terms = np.zeros(model.outer.n, dtype=bool)
    terms[model.n + kept] = weights[model.n : model.n + len(kept)] > 0
    return weights[: model.n] + (model.graph.inputs_of(terms)[: model.n] & ~model.box.is_finite)


def note_open_ranges(state: SolveState) -> None:
    """Names the user's variables that leave a factor without a range, or else the terms that have none."""
    is_open, (_, left, right, value) = state.problem.functions.in_products.copy(), state.problem.objective.products
    is_open[left[(left == right) & (value > 0)]] = False  # a square in the objective mostly makes up for a range
    is_open &= ~state.problem.box.is_finite
    if not is_open.any():
        return
    weights = np.bincount(state.origins, is_open, state.original.n)
    own = np.flatnonzero(_on_stated_variables(state, weights))
    indices = own if len(own) else np.flatnonzero(weights)
    names = list(dict.fromkeys(map(state.original.variable_name, indices[:_MOST_LOOKED_UP])))
    listed = ", ".join(names[:_MOST_NAMED]) + " and others" * (len(names) > _MOST_NAMED)
    state.progress.note(f"No finite range is given or implied for {listed}. The bound may be infinite.")


def _has_stalled(result: Result) -> bool:
    if result.objective is None or not result.nodes:
        return False
    earlier = next(event.bound for event in reversed(result.events) if event.nodes <= result.nodes // 2)
    return abs(result.bound - earlier) < _STALLED * abs(result.objective - result.bound)
