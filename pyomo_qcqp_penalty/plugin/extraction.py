"""From a Pyomo model to a `QCQP`. Whatever is active is either read or refused by name."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.expr import RangedExpression
from pyomo.core.kernel import conic
from pyomo.core.kernel.base import _kernel_ctype_backmap
from pyomo.core.kernel.block import IBlock

from ..api import as_problem
from ..base.linalg.cone_algebra import ConeKind, triangle, triangle_order
from ..base.runtime import Deadline, ModelError, Vector, refusing_without_memory
from ..problem.model.algebra import Unsupported
from ..problem.model.builder import ModelBuilder
from ..problem.model.expression import Expression
from ..problem.model.stated import Model
from ..problem.model.term_list import TermList
from ..problem.qcqp import QCQP
from .conic_components import ConeMargin
from .mpec_components import complementarities, is_marked
from .rereading import ReadingMemory, Rereader
from .sos_components import ordered_sets
from .suffixes import scaling_factors
from .term_writer import TermWriter

_ASYMMETRY = 1e-10
_READ = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.SOSConstraint, pyo.Suffix)
_READ_BY_NAME = ("Complementarity", "PiecewiseLinearFunction")
_TRANSFORMATIONS = {
    "Disjunct": "'gdp.bigm' or 'gdp.hull'",
    "Disjunction": "'gdp.bigm' or 'gdp.hull'",
    "LogicalConstraint": "'core.logical_to_linear'",
    "Arc": "'network.expand_arcs'",
    "DerivativeVar": "'dae.finite_difference' or 'dae.collocation'",
    "Integral": "'dae.finite_difference' or 'dae.collocation'",
}


@dataclass(frozen=True, eq=False)
class Extraction:
    """A model, and the components that its variables, rows and cones came from."""

    model: Model
    variables: list[Any]
    constraints: list[Any]
    cones: list[Any]
    objective: Any

    def current_point(self) -> Vector:
        return _current_point(self.model, self.variables)


def _current_point(model: Model, variables: list[Any]) -> Vector:
    """The variables' values. One that has none is put as near to 0 as its bounds allow."""
    x = model.box.nearest_to_origin
    for column, variable in enumerate(variables):
        with suppress(TypeError, ValueError, OverflowError):  # no value, or none that is a real number
            x[column] = value if math.isfinite(value := float(variable.value)) else x[column]
    return x


@refusing_without_memory("reading the model")
def from_pyomo(model: Any) -> QCQP:
    """A model as a `QCQP`, for use with `relax` or `tightness`.

    Its variables are those that occur, in the order in which they first do, and then auxiliary ones for terms
    that are not quadratic. `problem.variable_name(i)` tells them apart. `solve` and `compare` judge its points
    by the model that it came from.
    """
    return as_problem(extract(model, Deadline()).model)


@refusing_without_memory("reading the model")
def extract(model: Any, deadline: Deadline, memory: ReadingMemory | None = None) -> Extraction:
    """Read the active components of a Pyomo model or block into a `Model`."""
    _check_components(model)
    builder = ModelBuilder(model)
    writer = TermWriter(builder, deadline)
    # The kernel's constraints build their expressions anew each time.
    rereader = Rereader(memory, writer) if isinstance(model, BlockData) and memory and memory.has_met(model) else None
    objectives = list(model.component_data_objects(pyo.Objective, active=True, descend_into=True))
    if len(objectives) > 1:
        names = ", ".join(objective.name for objective in objectives[:5])
        raise ModelError(f"The objectives {names} are all active. Deactivate all but one.")
    constraints: list[Any] = []
    cones: list[Any] = []
    with_fixed_values: list[int] = []
    with PauseGC(), _naming_the_owner(builder):
        for builder.owner in objectives:
            _write(builder.owner, builder.owner.expr, builder.objective, writer, rereader)
        for builder.owner in model.component_data_objects(pyo.Constraint, active=True, descend_into=True):
            uses = writer.leaves.fixed_uses
            is_cone = _read_constraint(builder.owner, builder, writer, rereader)
            if writer.leaves.fixed_uses > uses and not is_cone:
                with_fixed_values.append(len(constraints))
            (cones if is_cone else constraints).append(builder.owner)
        for builder.owner, (bounded, lower, upper, other) in complementarities(model, constraints):
            builder.add_complementarity(writer.expression(bounded), lower, upper, writer.expression(other))
        for builder.owner, members, level in ordered_sets(model):
            builder.add_ordered_set([writer.expression(variable) for variable in members], level)
        for variable, value in writer.leaves.misfixed:
            builder.owner = f"the domain of {variable.name} (fixed at {value:.10g})"
            builder.add_row(Expression.number(1.0), 0.0, 0.0)
        maximize = bool(objectives) and not objectives[0].is_minimizing()
        stated = replace(builder.build(maximize, model.name or "unknown"), rows_with_fixed=tuple(with_fixed_values))
    if rereader is not None:
        rereader.finish()
    if any(variable.value is not None for variable in writer.leaves.variables):
        stated = replace(stated, outer=replace(stated.outer, initial=_current_point(stated, writer.leaves.variables)))
    if factors := scaling_factors(model, writer.leaves.variables, objectives, constraints, stated.outer.rows.count):
        stated = replace(stated, scaling_factors=factors)
    return Extraction(stated, writer.leaves.variables, constraints, cones, objectives[0] if objectives else None)


@contextmanager
def _naming_the_owner(builder: ModelBuilder) -> Iterator[None]:
    try:
        yield
    except Unsupported as error:
        raise ModelError(error.message(builder.owner_name)) from None


def _check_components(model: Any) -> None:
    if not isinstance(model, BlockData | IBlock):
        raise TypeError(f"Expected a Pyomo model or block, not {type(model).__name__}. For arrays, use solve().")
    if isinstance(model, BlockData) and not model.is_constructed():
        raise ModelError(f"The model {model.name} is abstract. Solve model.create_instance(data) instead.")
    for ctype in model.collect_ctypes(active=True, descend_into=True):
        if ctype in _kernel_ctype_backmap or ctype in _READ or ctype.__name__ in _READ_BY_NAME:
            continue
        transformation = _TRANSFORMATIONS.get(ctype.__name__)
        if not transformation and isinstance(model, BlockData) and not issubclass(ctype, ActiveComponent):
            continue  # Sets, Params, Vars and the like constrain nothing by themselves.
        for component in model.component_data_objects(ctype, active=True, descend_into=True):
            advice = f"Apply the transformation {transformation} first." if transformation else "Deactivate it."
            raise ModelError(f"{component.name} is a {ctype.__name__}, which psdp cannot read. {advice}")


def _write(component: Any, body: Any, target: TermList, writer: TermWriter, rereader: Rereader | None) -> None:
    # A row of a compiled matrix has no expression.
    if rereader is None or (expression := getattr(component, "expr", None)) is None:
        writer.write(body, target)
    else:
        rereader.write(expression, body, target)


def _read_constraint(constraint: Any, builder: ModelBuilder, writer: TermWriter, rereader: Rereader | None) -> bool:
    """Add a constraint to the builder as a row or a cone, and return whether it was a cone."""
    if isinstance(constraint, conic._ConicBase):
        _add_cone(*_kernel_cone(constraint), builder, writer)
        return True
    # Asking for the expression also turns a constraint that is only a template into an ordinary one.
    expression = getattr(constraint, "expr", None) if isinstance(constraint, ConstraintData) else None
    if isinstance(expression, RangedExpression):
        for side in expression.args[::2]:
            writer.leaves.check_fixed_variables(side)
    try:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
    except (ValueError, TypeError) as error:
        raise ModelError(f"A side of {constraint.name} has no usable value: {error}") from None
    if isinstance(body, ConeMargin) and (lower, upper) == (0, None):
        entries = body.args if body.kind is ConeKind.SOC else _upper_triangle(body.args, constraint)
        _add_cone(body.kind, entries, builder, writer)
        return True
    if is_marked(constraint):
        lower = upper = None
    _write(constraint, 0.0 if body is None else body, builder.rows, writer, rereader)
    builder.end_row(-math.inf if lower is None else lower, math.inf if upper is None else upper)
    return False


def _add_cone(kind: ConeKind, expressions: Sequence[Any], builder: ModelBuilder, writer: TermWriter) -> None:
    entries = TermList()
    for expression in expressions:
        writer.write(expression, entries)
        entries.end_function()
    builder.add_cone(kind, entries)


def _upper_triangle(matrix: tuple[Any, ...], constraint: Any) -> list[Any]:
    order = math.isqrt(len(matrix))
    for i, j in zip(*np.triu_indices(order, 1)):
        if not _are_equal(matrix[i * order + j], matrix[j * order + i], constraint):
            raise ModelError(
                f"The matrix of {constraint.name} is not symmetric: its entries ({i}, {j}) and ({j}, {i}) differ."
            )
    return [matrix[i * order + j] for i, j in zip(*triangle(order))]


def _are_equal(first: Any, second: Any, owner: Any) -> bool:
    """Whether two expressions are the same function, judged by their values at four random points."""
    if first is second:
        return True
    builder = ModelBuilder()
    builder.owner, writer = owner, TermWriter(builder, Deadline())
    for expression in (first, second):
        writer.write(expression, builder.rows)
        builder.end_row(-math.inf, math.inf)
    pair = builder.build(False, "entries")
    for x in np.random.default_rng(0).uniform(-1, 2, (4, pair.n)):
        symbols = pair.graph.evaluate(x).symbols
        if np.ptp(pair.outer.rows.values(symbols)) > _ASYMMETRY * pair.outer.rows.absolute.values(abs(symbols)).max():
            return False
    return True


def _kernel_cone(cone: Any) -> tuple[ConeKind, list[Any]]:
    if isinstance(cone, conic.quadratic):
        return ConeKind.SOC, [cone.r, *cone.x]
    if isinstance(cone, conic.rotated_quadratic):
        # ‖x‖² <= 2·r1·r2 with r1, r2 >= 0.
        return ConeKind.SOC, [cone.r1 + cone.r2, cone.r1 - cone.r2, *(math.sqrt(2) * x for x in cone.x)]
    order = triangle_order(len(cone.x)) if isinstance(cone, conic.svec_psdcone) else 0
    if not order or order * (order + 1) // 2 != len(cone.x):
        raise ModelError(
            f"{cone.name} is a {type(cone).__name__} cone. psdp takes the kernel's quadratic and "
            "rotated_quadratic cones, and svec_psdcone over the triangle of a matrix."
        )
    place = dict(zip(zip(*np.triu_indices(order)), cone.x))
    return ConeKind.PSD, [place[i, j] * (1.0 if i == j else math.sqrt(0.5)) for i, j in zip(*triangle(order))]
