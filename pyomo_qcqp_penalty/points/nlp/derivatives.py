"""Exact sparse first and second derivatives of a stated model.

With P the partial derivatives of each operation by its operands, the derivatives D of the symbols by the inputs follow
level by level from D = P·D. The Hessian of a weighted sum of the outputs is D'·(U + U')·D, where U holds half of each
operation's second partials times its adjoint. All patterns and products are worked out once, so an evaluation is a
few array operations for each level.
"""

from __future__ import annotations

import numpy as np

from ...base.linalg.patterns import FixedProduct, Pattern
from ...base.linalg.sparse import sum_by
from ...base.runtime import Vector
from ...base.safe import ONE, Terms
from .operations import Operations


class Derivatives:
    """The outputs of some operations as functions of their inputs. Outside a domain they are NaN or infinite.

    Attributes:
        jacobian_pattern: Row 0 is the objective's gradient.
        hessian_pattern: The lower triangle.
        size: About the multiplications in one evaluation of everything.
    """

    def __init__(self, operations: Operations) -> None:
        self.operations, self._levels, n = operations, operations.levels, operations.inputs
        self._width = width = operations.outputs.stop
        self._applications = [each for level in self._levels for each in level.applications]
        none = np.zeros(0, dtype=int)
        self._results = np.concatenate([none, *(each.results for each in self._applications)])
        arguments = np.concatenate([none, *(each.arguments for each in self._applications)])
        terms = Terms.join([level.terms._replace(row=level.terms.row + level.symbols.start) for level in self._levels])
        swapped = terms._replace(left=terms.right, right=terms.left)
        # Term t adds value[t]·symbols[left[t]] to the partial by right[t].
        self._first = first = Terms.join([each.take(each.right != ONE) for each in (terms, swapped)])
        self._partials, self._first_places = Pattern.of_entries(
            np.append(first.row, self._results), np.append(first.right, arguments), (width, width)
        )
        self._partial_rows = self._partials.rows
        total, self._chain = Pattern.identity(n), []
        for level in self._levels:
            product = FixedProduct(self._partials.take(level.symbols), total)
            self._chain.append(
                (product, self._partials.span(level.symbols), slice(total.size, total.size + product.pattern.size))
            )
            below, total = total, total.above(product.pattern)
        self.jacobian_pattern, self._total_size = product.pattern, total.size

        self._second = second = terms.take((terms.left != ONE) & (terms.right != ONE))
        halves, self._second_places = Pattern.of_entries(
            np.append(second.left, arguments), np.append(second.right, arguments), (below.height, below.height)
        )
        transposed, places = Pattern.of_entries(below.columns, below.rows, (n, below.height))
        self._half_size, self._transposing = halves.size, np.argsort(places)
        self._inner = FixedProduct(halves, below)
        self._outer = FixedProduct(transposed, self._inner.pattern)
        rows, columns = self._outer.pattern.rows, self._outer.pattern.columns
        self.hessian_pattern, self._folded = Pattern.of_entries(
            np.maximum(rows, columns), np.minimum(rows, columns), (n, n)
        )
        self._mirror_weights = 1.0 + (rows == columns)
        products = [self._inner, self._outer, *(each for each, _, _ in self._chain)]
        self.size = len(first.row) + sum(each.multiplications for each in products)
        self._symbols = np.append(np.full(width, np.nan), 1.0)
        self._derivatives: tuple[Vector, Vector] | None = None

    def values(self, z: Vector) -> Vector:
        symbols, n = self._symbols, self.operations.inputs
        if not n or not np.array_equal(z, symbols[:n]):
            symbols[:n], self._derivatives = z, None
            for own, (row, left, right, value), applications in self._levels:
                symbols[own] = sum_by(row, value * symbols[left] * symbols[right], own.stop - own.start)
                for function, results, arguments in applications:
                    symbols[results] = function.value(symbols[arguments])
        return symbols[self.operations.outputs].copy()

    def jacobian(self, z: Vector) -> Vector:
        """The values of `jacobian_pattern`."""
        return self._first_derivatives(z)[1][self._chain[-1][2]]

    def hessian(self, z: Vector, weights: Vector) -> Vector:
        """The values of `hessian_pattern` for the sum of the outputs with these weights."""
        partials, totals = self._first_derivatives(z)
        adjoints = np.zeros(self._width)
        adjoints[self.operations.outputs] = weights
        for _, span, _ in self._chain[:0:-1]:
            shares = partials[span] * adjoints[self._partial_rows[span]]
            adjoints += sum_by(self._partials.columns[span], shares, self._width)
        curvatures = [each.function.second_derivative(self._symbols[each.arguments]) / 2 for each in self._applications]
        shares = (
            np.concatenate([self._second.value, *curvatures]) * adjoints[np.append(self._second.row, self._results)]
        )
        inner = self._inner(sum_by(self._second_places, shares, self._half_size), totals)
        half = self._outer(totals[self._transposing], inner)
        return sum_by(self._folded, self._mirror_weights * half, self.hessian_pattern.size)

    def _first_derivatives(self, z: Vector) -> tuple[Vector, Vector]:
        """The values of P and of D."""
        self.values(z)
        if self._derivatives is None:
            symbols, first = self._symbols, self._first
            slopes = [each.function.derivative(symbols[each.arguments]) for each in self._applications]
            shares = np.concatenate([first.value * symbols[first.left], *slopes])
            partials, totals = sum_by(self._first_places, shares, self._partials.size), np.ones(self._total_size)
            for product, span, own in self._chain:
                totals[own] = product(partials[span], totals)
            self._derivatives = partials, totals
        return self._derivatives
