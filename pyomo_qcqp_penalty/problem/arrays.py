"""From a user's NumPy and SciPy arrays to the parts of a `QCQP`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..base.linalg.cone_algebra import ConeKind, triangle, triangle_order
from ..base.runtime import Mask, ModelError, Vector
from ..base.safe import ONE, Quadratics, SafeTerms, collected
from .cones import Cone


@dataclass(frozen=True, eq=False)
class QuadraticConstraint:
    """The row lower <= x'Qx + c'x <= upper. Q or c may be None."""

    Q: Any = None
    c: Any = None
    lower: float = -np.inf
    upper: float = np.inf


@dataclass(frozen=True, eq=False)
class ConicConstraint:
    """A cone over quadratic functions, each given as a triple (Q, c, constant).

    Attributes:
        kind: "soc" asks that the first entry is at least the norm of the others. "psd" asks that a
            symmetric matrix is positive semidefinite.
        entries: For "psd", the upper triangle column by column: (0,0), (0,1), (1,1), (0,2), ...
    """

    kind: Literal["soc", "psd"]
    entries: Sequence[tuple[Any, Any, float]]


class Parts(NamedTuple):
    objective: Quadratics
    rows: Quadratics
    row_lower: Vector
    row_upper: Vector
    lower: Vector
    upper: Vector
    integer: Mask
    cones: tuple[Cone, ...]
    is_complex: bool


class _Function(NamedTuple):
    Q: Any
    c: Any
    constant: float
    owner: str


def parts_from_arrays(
    Q: Any, c: Any, constant: float, constraints: Sequence[Any], lower: Any, upper: Any, integer: Any, real: Any
) -> Parts:
    if not isinstance(constraints, Sequence):
        constraints = [constraints]
    objective = _function(Q, c, constant, "the objective")
    contents = [_contents(constraint, f"constraints[{k}]") for k, constraint in enumerate(constraints)]
    functions = [objective, *(function for content in contents for function in content)]
    arrays = [array for function in functions for array in function[:2] if array is not None]
    sizes = [array.shape[1] for array in arrays] + [np.size(a) for a in (lower, upper, integer) if np.ndim(a)]
    n = sizes[0] if sizes else 0
    is_complex = any(np.iscomplexobj(array.data) for array in arrays)
    if is_complex:
        lower, upper, integer = _complex_domains(lower, upper, integer, _vector(real, n, "real") != 0)

    rows: list[_Function] = []
    row_lower, row_upper, cones = [np.zeros(0)], [np.zeros(0)], []
    for k, (constraint, content) in enumerate(zip(constraints, contents)):
        name = f"constraints[{k}]"
        if isinstance(constraint, ConicConstraint):
            cones.append(Cone(ConeKind[constraint.kind.upper()], _collect(content, n, is_complex), name))
            continue
        quadratic = isinstance(constraint, QuadraticConstraint)
        sides = (constraint.lower, constraint.upper) if quadratic else (constraint.lb, constraint.ub)
        rows += content
        row_lower.append(_vector(sides[0], _count(content[0]), f"The lower side of {name}"))
        row_upper.append(_vector(sides[1], _count(content[0]), f"The upper side of {name}"))
    width = 2 * n if is_complex else n
    return Parts(
        _collect([objective], n, is_complex),
        _collect(rows, n, is_complex),
        np.concatenate(row_lower),
        np.concatenate(row_upper),
        _vector(lower, width, "lower"),
        _vector(upper, width, "upper"),
        _vector(integer, width, "integer") != 0,
        tuple(cones),
        is_complex,
    )


def _complex_domains(lower: Any, upper: Any, integer: Any, is_real: Mask) -> tuple[Vector, Vector, Vector]:
    """The bounds and the integrality of (Re z, Im z). A real variable has its imaginary part fixed at 0."""
    n, imaginary = len(is_real), np.where(is_real, 0.0, np.inf)
    if not is_real.any() and not (np.isfinite(lower).any() or np.isfinite(upper).any() or np.any(integer)):
        return np.full(2 * n, -np.inf), np.full(2 * n, np.inf), np.zeros(2 * n)
    lower, upper, integer = _vector(lower, n, "lower"), _vector(upper, n, "upper"), _vector(integer, n, "integer")
    for index in np.flatnonzero(~is_real & (np.isfinite(lower) | np.isfinite(upper) | (integer != 0))):
        raise ModelError(
            f"Complex variables take no bounds and cannot be integer, and x[{index}] is complex. "
            "Mark it in `real`, or use a QuadraticConstraint."
        )
    return np.append(lower, -imaginary), np.append(upper, imaginary), np.append(integer, np.zeros(n))


def _contents(constraint: Any, name: str) -> list[_Function]:
    if isinstance(constraint, QuadraticConstraint):
        return [_function(constraint.Q, constraint.c, 0.0, name)]
    if isinstance(constraint, ConicConstraint):
        count = len(constraint.entries)
        if constraint.kind not in ("soc", "psd") or count == 0:
            raise ModelError(f"{name} needs the kind 'soc' or 'psd', and at least one entry.")
        if constraint.kind == "psd" and len(triangle(triangle_order(count))[0]) != count:
            raise ModelError(f"{name} has {count} entries, which is not the triangle of a matrix.")
        return [_function(Q, c, constant, name) for Q, c, constant in constraint.entries]
    if all(hasattr(constraint, field) for field in ("A", "lb", "ub")):
        return [_Function(None, _matrix(constraint.A, name), 0.0, name)]
    raise ModelError(
        f"{name} is a {type(constraint).__name__}. "
        "Use QuadraticConstraint, ConicConstraint or scipy.optimize.LinearConstraint."
    )


def _function(Q: Any, c: Any, constant: float, owner: str) -> _Function:
    linear = None if c is None else _matrix(c, owner).reshape(1, -1)
    return _Function(None if Q is None else _matrix(Q, owner), linear, constant, owner)


def _matrix(array: Any, owner: str) -> Any:
    try:
        matrix = sp.coo_array(array if sp.issparse(array) else np.atleast_2d(array))
        return matrix.astype(complex if np.iscomplexobj(matrix.data) else float)
    except (TypeError, ValueError) as error:
        raise ModelError(f"The data of {owner} is not a numeric array: {error}") from error


def _vector(values: Any, length: int, name: str) -> Vector:
    try:
        return np.array(np.broadcast_to(np.asarray(values, dtype=float), length))
    except (TypeError, ValueError) as error:
        raise ModelError(f"{name} must be one number or {length} numbers.") from error


def _count(function: _Function) -> int:
    return 1 if function.c is None else function.c.shape[0]


def _collect(functions: Sequence[_Function], n: int, is_complex: bool) -> Quadratics:
    none = np.zeros(0, dtype=int)
    terms, row = [SafeTerms(none, none, none, np.zeros(0))], 0
    for function in functions:
        Q, c, constant, owner = function
        if Q is not None:
            if Q.shape != (n, n):
                raise ModelError(f"Q of {owner} has shape {Q.shape}, but there are {n} variables.")
            Q = _embed_hermitian(Q, owner) if is_complex else Q
            terms.append(SafeTerms(np.full(Q.nnz, row), Q.row, Q.col, Q.data))
        if c is not None:
            if c.shape[1] != n:
                raise ModelError(f"The linear part of {owner} has {c.shape[1]} entries for {n} variables.")
            c = sp.hstack([c.real, c.imag], format="coo") if is_complex else c
            terms.append(SafeTerms(row + c.row, np.full(c.nnz, ONE), c.col, c.data))
        terms.append(SafeTerms(np.array([row]), np.array([ONE]), np.array([ONE]), np.array([float(constant)])))
        row += _count(function)
    return collected(SafeTerms.join(terms), row, 2 * n if is_complex else n)


def _embed_hermitian(Q: Any, owner: str) -> Any:
    """z*Qz = (u, v)'[[Re Q, -Im Q], [Im Q, Re Q]](u, v) for z = u + iv."""
    if Q.nnz and abs(Q - Q.conj().T).max() > 1e-10 * abs(Q).max():
        raise ModelError(f"Q of {owner} is not Hermitian, so its form is not real. Use (Q + Q*)/2.")
    return sp.block_array([[Q.real, -Q.imag], [Q.imag, Q.real]], format="coo")
