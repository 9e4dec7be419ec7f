"""Factors that linear equalities define, such as the currents of a network in terms of its voltages.

A relaxation that lifts such a factor on its own does not know that its products follow from those of its definition.
Here each of them is set equal to that sum, so the factor itself needs no place in any semidefinite block.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....base.linalg.sparse import row_maxima, row_of_entries, sum_by
from ....base.runtime import Indices, Mask, Vector
from ....base.safe import ONE, Quadratics, SafeTerms, collected, composed
from ....problem.qcqp import QCQP
from ....reductions.presolve.column_reductions import solved_for
from ..extension import Extension

_LONGEST_DEFINITION, _ELIMINATION_ROUNDS = 30, 6
_LEAST_PIVOT = 1e-4  # of its row's largest coefficient
_NARROWER = 0.999  # of the range that a definition has on the box


def with_defined_products(extension: Extension, lifted: Mask, with_secants: bool = True) -> Extension:
    """Adds x_d·x_k = (its definition)·x_k for each product of a factor that `lifted` variables define."""
    problem, n = extension.problem, extension.problem.n
    forms, is_defined = _definitions(problem, np.pad(lifted, (0, n - len(lifted))), extension.base.rows.count)
    functions = problem.functions
    is_defined &= functions.in_products
    if not is_defined.any():
        return extension
    # A range that the definition does not imply is a constraint, whose secant needs the square.
    is_narrower = with_secants & (problem.box.width < _NARROWER * (abs(forms.linear) @ problem.box.width))
    squares = np.flatnonzero(is_defined & is_narrower & ~functions.is_squared)
    chosen = is_defined[functions.left] | is_defined[functions.right]
    left, right = np.append(functions.left[chosen], squares), np.append(functions.right[chosen], squares)
    products = SafeTerms(np.arange(len(left)), left, right, np.ones(len(left)))
    terms = composed(collected(products, len(left), n), forms).scaled(-1.0).safe_terms
    rows = collected(SafeTerms.join([terms, products]), len(left), n)
    return replace(extension.with_rows(rows), defined=np.flatnonzero(is_defined))


def _definitions(problem: QCQP, lifted: Mask, row_count: int) -> tuple[Quadratics, Mask]:
    """Each variable as an affine function of lifted ones that are not defined, or as itself; and which are defined.

    This is Gauss-Jordan elimination on the short equalities among the first rows, with many pivots at a time.
    """
    n, everyone, lengths = problem.n, np.arange(problem.n), np.diff(problem.rows.linear.indptr)
    identity = collected(SafeTerms(everyone, np.full(n, ONE), everyone, np.ones(n)), n, n)
    is_equality = problem.rows.is_linear & (problem.row_lower == problem.row_upper) & (lengths <= _LONGEST_DEFINITION)
    is_equality[row_count:] = is_equality[problem.rows.error.row[problem.rows.error.left != ONE]] = False
    equations = problem.rows.take(is_equality).scaled(1.0, -problem.row_lower[is_equality])
    forms, is_defined, sizes = identity, np.zeros(n, dtype=bool), row_maxima(equations.linear)
    for _ in range(_ELIMINATION_ROUNDS):
        row, pivot = _pivots(problem, equations, lifted, sizes)
        if not len(row):
            break
        found = solved_for(equations.take(row), pivot, equations.linear[row, pivot], np.zeros(len(row)))
        source, stays = everyone.copy(), ~np.isin(np.arange(equations.count), row)
        source[pivot], is_defined[pivot] = n + np.arange(len(pivot)), True
        step = Quadratics.stack([identity, found]).take(source)
        forms, equations, sizes = composed(forms, step), composed(equations.take(stays), step), sizes[stays]
    return forms, is_defined


def _pivots(problem: QCQP, equations: Quadratics, lifted: Mask, sizes: Vector) -> tuple[Indices, Indices]:
    """Equations, and the variable that each defines. None of them holds another's.

    An equation defines its one variable that is not lifted. If it has none, it defines one that is in the fewest other
    equations, and among those one with no square and no range.
    """
    functions, n, lengths = problem.functions, problem.n, np.diff(equations.linear.indptr)
    others = sum_by(row_of_entries(equations.linear), ~lifted[equations.linear.indices], equations.count)
    rows = np.flatnonzero((lengths > 1) & (lengths <= _LONGEST_DEFINITION) & (others <= 1))
    if not len(rows):
        return rows, rows
    linear, error = equations.linear[rows], equations.error
    counts = np.bincount(linear.indices, minlength=n)
    place = np.argsort(
        np.lexsort((-np.arange(n), problem.box.is_finite, functions.is_squared, counts, problem.integer, lifted))
    )
    first = np.lexsort((place[linear.indices], row_of_entries(linear)))[linear.indptr[:-1]]
    pivots = linear.indices[first].astype(np.int64)
    is_sound = (np.abs(linear.data[first]) >= _LEAST_PIVOT * sizes[rows]) & ~problem.integer[pivots]
    is_sound &= ~np.isin(rows * (n + 1) + pivots + 1, error.row * (n + 1) + error.right + 1)
    shortest_first = np.flatnonzero(is_sound)[np.argsort(lengths[rows[is_sound]], kind="stable")]
    chosen = shortest_first[np.unique(pivots[shortest_first], return_index=True)[1]]
    chosen = chosen[abs(linear[chosen]).sign() @ np.bincount(pivots[chosen], minlength=n) == 1]
    return rows[chosen], pivots[chosen]
