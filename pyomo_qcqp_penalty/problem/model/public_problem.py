"""A model as the `QCQP` that `from_pyomo` shows, and a solve of that problem as one of the model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...base.linalg.cone_algebra import cone_coefficients
from ...base.linalg.sparse import stack_rows, transposed_product
from ...base.runtime import ModelError, Vector
from ..qcqp import QCQP
from ..results import Multipliers, Result
from .reformulation import Reformulation, reformulate
from .stated import Model

_IDLE = 1e-6
_BY_VARIABLE, _BY_ROW = ("lower", "upper", "integer"), ("row_lower", "row_upper")


def public_problem(reformulation: Reformulation) -> QCQP:
    """The `QCQP` that a user gets for a model. It has arrays of its own, so that changes to them can be detected."""
    model, problem = reformulation.model, reformulation.problem
    if not model.graph.count and not (model.sets or model.domains or model.notes or model.read_as_binary):
        return model.outer
    initial = None if model.initial is None else reformulation.reduce(model.initial)
    arrays = {name: getattr(problem, name).copy() for name in _BY_VARIABLE + _BY_ROW}
    return replace(problem, source=reformulation, initial=initial, **arrays)


def as_model(problem: QCQP) -> Model:
    """The model behind a problem, with any changes to its bounds and sides. After other changes it is its own model."""
    reformulation: Reformulation | None = problem.source
    if reformulation is None:
        return _own_model(problem)
    _require_same_reading(problem, reformulation.model)
    if any(a is not b for a, b in zip([*problem.parts, None], [*reformulation.problem.parts, None])):
        return _own_model(problem)
    model, outer = reformulation.model, reformulation.model.outer
    changes: dict[str, Any] = {}
    for names, own in ((_BY_VARIABLE, model.n), (_BY_ROW, outer.rows.count)):
        for name in names:
            now = np.asarray(getattr(problem, name))
            if not np.array_equal(now[own:], getattr(reformulation.problem, name)[own:]):
                return _own_model(problem)
            changes[name] = np.concatenate([now[:own], getattr(outer, name)[own:]])
    model = replace(model, outer=replace(outer, maximize=problem.maximize, name=problem.name, **changes))
    model.graph.require_positive_bases(model.box)
    return model


def up_to_date(problem: QCQP) -> QCQP:
    """The problem, reformulated if its auxiliary variables rest on narrower bounds or sides than it has now."""
    if problem.source is None:
        return problem
    _require_same_reading(problem, problem.source.model)
    if (widened := _first_widened(problem)) is None:
        return problem
    fresh = public_problem(reformulate(as_model(problem), for_users=True))
    if (fresh.n, fresh.rows.count) != (problem.n, problem.rows.count):
        raise _outdated(widened)
    return fresh


def _require_same_reading(problem: QCQP, model: Model) -> None:
    lower, upper, integer = (np.asarray(getattr(problem, name)) for name in _BY_VARIABLE)
    for index in model.read_as_binary:
        if not (integer[index] and lower[index] > -1 and upper[index] < 2):
            raise _outdated(problem.variable_name(index))
    for index in model.read_within_bounds:
        if lower[index] < model.outer.lower[index] or upper[index] > model.outer.upper[index]:
            raise _outdated(problem.variable_name(index))


def _first_widened(problem: QCQP) -> str | None:
    """The name of a variable or a row of the model that allows more than when its auxiliary variables were made."""
    old, model = problem.source.problem, problem.source.model
    if old.n == model.n and not model.graph.count:
        return None
    n, m = model.n, model.outer.rows.count if problem.source.box_without_rows is not None else 0
    lower, upper, integer = (np.asarray(getattr(problem, name))[:n] for name in _BY_VARIABLE)
    for index in np.flatnonzero((lower < old.lower[:n]) | (upper > old.upper[:n]) | (integer < old.integer[:n])):
        return problem.variable_name(index)
    if m and problem.rows is not old.rows:
        return "the rows"
    is_wider = (problem.row_lower[:m] < old.row_lower[:m]) | (problem.row_upper[:m] > old.row_upper[:m])
    for row in np.flatnonzero(is_wider):
        return problem.row_name(row)
    return None


def _outdated(name: str) -> ModelError:
    return ModelError(
        f"The way that some terms were read rests on the old range of {name}, so it cannot be widened here. "
        "Change the model that the problem came from, and read it again."
    )


def _own_model(problem: QCQP) -> Model:
    if problem.source is not None and (widened := _first_widened(problem)) is not None:
        raise _outdated(widened)
    if problem.curves is not None:
        raise ModelError(
            f"{problem.name} holds exp, log or a real power, so only the bounds and sides of its own variables and "
            "rows may be changed. Change the model that it came from."
        )
    return Model.of(problem)


def with_auxiliaries(result: Result, problem: QCQP) -> Result:
    """A result of the model, in the variables and the rows of the problem that shows it."""
    reformulation, certificate = problem.source, result.certificate
    x = None if result.x is None else reformulation.reduce(result.x)
    return replace(
        result,
        x=x,
        multipliers=None if x is None or result.multipliers is None else _extended(result.multipliers, problem, x),
        # A solve that kept more sums than this problem does has a certificate for other rows.
        certificate=certificate if certificate is not None and len(certificate.bounds) == problem.n else None,
        further_solutions=tuple(replace(each, x=reformulation.reduce(each.x)) for each in result.further_solutions),
        history=tuple(replace(entry, x=reformulation.reduce(entry.x)) for entry in result.history),
    )


def _extended(stated: Multipliers, problem: QCQP, x: Vector) -> Multipliers | None:
    """The multipliers, with least-squares ones for the defining rows that make the reformulation stationary too."""
    from scipy.sparse.linalg import lsqr

    if not np.isfinite(stated.bounds).all():
        return None
    m, n, jacobian = len(stated.rows), len(stated.bounds), problem.rows.jacobian(x)
    residual = problem.gradient(x) - transposed_product(jacobian[:m], stated.rows)
    residual -= np.pad(stated.bounds, (0, problem.n - n))
    for cone, dual in zip(problem.cones, stated.cones):
        residual -= transposed_product(cone.entries.jacobian(x), cone_coefficients(cone.kind, dual))
    if problem.curves is not None:
        jacobian = stack_rows([jacobian, problem.curves.jacobian(x)])
    defining, steps = np.zeros(jacobian.shape[0] - m), 10 * problem.n + 100
    # An auxiliary that is discrete, or the zero part of an abs, has a multiplier of its own.
    is_stationary = (np.arange(problem.n) < n) | ~(problem.integer | ((problem.lower == 0) & (x < _IDLE)))
    if len(defining):
        matrix = jacobian[m:, is_stationary].T
        defining = lsqr(matrix, residual[is_stationary], atol=1e-14, btol=1e-14, conlim=0, iter_lim=steps)[0]
    residual -= transposed_product(jacobian[m:], defining)
    rows = np.append(stated.rows, defining)[: problem.rows.count]
    return replace(stated, rows=rows, bounds=np.append(stated.bounds, residual[n:]))
