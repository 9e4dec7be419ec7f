"""A stated model as levels of elementary operations, for its derivatives.

An operation is a quadratic function of earlier symbols, or a function of one. None needs another of its own level.
Descent keeps the user's variables, since an auxiliary one for each term lets the iterates leave the graph and leads
them to other points. Only two kinds of operation become variables, each with a row that defines it: one of very many
variables, which would fill the Hessian, and those that cut a very deep graph into short pieces.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base.linalg.sparse import from_entries
from ...base.runtime import Indices, Mask, Vector
from ...base.safe import ONE, Terms
from ...problem.functions.algebraic import Identity
from ...problem.functions.function import Function
from ...problem.model.stated import Model

_MOST_LEVELS = 100  # of one piece
# From this many levels in all the pieces are shorter, since the set-up takes the square of their length for each level.
_VERY_DEEP, _LEVELS_IF_VERY_DEEP = 8000, 25
_MOST_HESSIAN_ENTRIES = 40_000  # that the nonlinear uses of one operation may make
_ALWAYS_NARROW = 8  # variables


class Application(NamedTuple):
    """symbols[results] = function(symbols[arguments])."""

    function: Function
    results: Indices
    arguments: Indices


class Level(NamedTuple):
    """Consecutive symbols, with the terms and the functions that give them. The terms' rows count from the first."""

    symbols: slice
    terms: Terms
    applications: list[Application]


@dataclass(frozen=True, eq=False)
class Operations:
    """The symbols are the inputs, the operations by level, and last the outputs, which are a level of their own.

    The inputs are the model's variables and then the lifted operations. The outputs are the objective to minimise, the
    rows, and for each lifted operation the difference from its input.
    """

    model: Model
    inputs: int
    levels: list[Level]
    _unlifted: _Unordered
    _lifted: Indices

    @staticmethod
    def of(model: Model) -> Operations:
        unordered = _Unordered.of(model)
        level, is_lifted = _levels_and_lifted(unordered, model.n)
        lifted, width = np.flatnonzero(is_lifted), len(level)
        inputs, order = model.n + len(lifted), np.flatnonzero(level >= 0)
        order = order[np.argsort(level[order], kind="stable")]
        as_result = np.append(np.arange(width), ONE)
        as_result[order] = inputs + np.arange(len(order))
        as_operand = as_result.copy()
        as_operand[lifted] = model.n + np.arange(len(lifted))
        row, left, right, value = unordered.terms
        terms = Terms(as_result[row], as_operand[left], as_operand[right], value)
        terms = terms.take(np.argsort(terms.row, kind="stable"))
        ends = inputs + np.searchsorted(level[order], np.arange(level.max(initial=-1) + 2))
        levels = []
        for start, stop in zip(ends.tolist(), ends[1:].tolist()):
            own = terms.take(slice(*np.searchsorted(terms.row, [start, stop])))
            levels.append(Level(slice(start, stop), own._replace(row=own.row - start), []))
        for function, results, arguments in unordered.applications:
            for each in np.unique(level[results]):
                here = level[results] == each
                levels[each].applications.append(
                    Application(function, as_result[results[here]], as_operand[arguments[here]])
                )
        levels.append(_outputs(model, as_operand, as_result, lifted, int(ends[-1])))
        return Operations(model, inputs, levels, unordered, lifted)

    @property
    def outputs(self) -> slice:
        return self.levels[-1].symbols

    def inputs_at(self, x: Vector) -> Vector:
        """x, and the values of the lifted operations there."""
        return np.append(x, self._unlifted.values(self.model, x)[self._lifted]) if len(self._lifted) else x


class _Unordered(NamedTuple):
    """The operations that the model uses, in the graph's symbols and further ones.

    A node is up to three of them: its argument, its atom, and the product with its factor.

    Attributes:
        ranks: For each symbol, a number above those of its operands; -1 for one that is no operation.
        arguments: The nodes whose argument has a further symbol.
        quotients: The nodes whose atom has one.
        nonlinear_uses: For each symbol, the number of products and functions that hold it.
    """

    terms: Terms
    applications: list[Application]
    ranks: Indices
    arguments: Indices
    quotients: Indices
    nonlinear_uses: Indices

    @staticmethod
    def of(model: Model) -> _Unordered:
        graph, n, count = model.graph, model.n, model.graph.count
        is_used = graph.inputs_of(model.outer.objective.occurs | model.outer.rows.occurs)[n:]
        terms, is_sum = graph.arguments.terms, graph.applying(Identity)
        only_operand = np.full(count, ONE)
        is_plain = (np.bincount(terms.row, minlength=count)[terms.row] == 1) & (terms.left == ONE) & (terms.value == 1)
        only_operand[terms.row[is_plain]] = terms.right[is_plain]
        arguments = np.flatnonzero(is_used & ~is_sum & (only_operand == ONE))
        quotients = np.flatnonzero(is_used & (graph.factors != ONE))
        of_atom = n + np.arange(count)
        of_atom[quotients] = n + count + len(arguments) + np.arange(len(quotients))
        of_argument = np.where(is_sum, of_atom, only_operand)
        of_argument[arguments] = n + count + np.arange(len(arguments))
        sums = terms.take((is_used & (is_sum | (only_operand == ONE)))[terms.row])
        products = Terms(n + quotients, graph.factors[quotients], of_atom[quotients], np.ones(len(quotients)))
        grouped = ((each.atom, each.nodes[is_used[each.nodes] & ~is_sum[each.nodes]]) for each in graph.groups)
        applications = [Application(atom, of_atom[nodes], of_argument[nodes]) for atom, nodes in grouped if len(nodes)]
        depths = 3 * graph.depths
        ranks = np.concatenate(
            [np.full(n, -1), np.where(is_used, depths + 2, -1), depths[arguments], depths[quotients] + 1]
        )
        joined = Terms.join([sums._replace(row=of_argument[sums.row]), products])
        multiplied = [joined.take(joined.left != ONE), model.outer.objective.products, model.outer.rows.products]
        operands = [side for each in multiplied for side in each[1:3]] + [each.arguments for each in applications]
        uses = np.bincount(np.concatenate(operands), minlength=len(ranks))
        return _Unordered(joined, applications, ranks, arguments, quotients, uses)

    def values(self, model: Model, x: Vector) -> Vector:
        at = model.graph.evaluate(x)
        atoms = [model.graph.atoms[node].value(at.arguments[node]) for node in self.quotients]
        return np.concatenate([at.symbols, at.arguments[self.arguments], atoms])

    @property
    def edges(self) -> tuple[Indices, Indices]:
        """The result and the operand of each use of a symbol."""
        row, left, right, _ = self.terms
        results = np.concatenate([row, row, *(each.results for each in self.applications)])
        operands = np.concatenate([left, right, *(each.arguments for each in self.applications)])
        return results[operands != ONE], operands[operands != ONE]


def _levels_and_lifted(unordered: _Unordered, n: int) -> tuple[Indices, Mask]:
    """The level of each symbol, which is -1 unless it is an operation, and the operations that become variables."""
    width, (results, operands) = len(unordered.ranks), unordered.edges
    is_operation = unordered.ranks >= 0
    piece, level = np.full((2, width), -1)
    ranks, height = np.unique(unordered.ranks[is_operation], return_inverse=True)
    levels = _MOST_LEVELS if len(ranks) < _VERY_DEEP else _LEVELS_IF_VERY_DEEP
    piece[is_operation], level[is_operation] = np.divmod(height, levels)
    is_lifted = np.zeros(width, dtype=bool)
    is_lifted[operands[is_operation[operands] & (piece[operands] < piece[results])]] = True
    if n <= _ALWAYS_NARROW or not is_operation.any():
        return level, is_lifted
    uses = from_entries(results, operands, np.ones(len(results)), (width, width))
    support = sp.diags_array(1.0 * (~is_operation | is_lifted), format="csr")  # the variables of each symbol
    for each in range(level.max() + 1):
        reached = sp.diags_array(1.0 * ((level == each) & ~is_lifted), format="csr") @ uses @ support
        counts = np.diff(reached.indptr)
        is_wide = (counts > _ALWAYS_NARROW) & (unordered.nonlinear_uses * counts**2 > _MOST_HESSIAN_ENTRIES)
        reached.data = 1.0 * np.repeat(~is_wide, counts)
        support = support + reached + sp.diags_array(1.0 * is_wide, format="csr")
        is_lifted |= is_wide
    return level, is_lifted


def _outputs(model: Model, as_operand: Indices, as_result: Indices, lifted: Indices, first: int) -> Level:
    outer, count = model.outer, len(lifted)
    objective, rows = outer.objective.terms, outer.rows.terms
    row, left, right, value = Terms.join(
        [objective._replace(value=outer.sign * objective.value), rows._replace(row=rows.row + 1)]
    )
    defining, ones = 1 + outer.rows.count + np.arange(count), np.full(count, ONE)
    parts = [
        Terms(row, as_operand[left], as_operand[right], value),
        Terms(defining, ones, as_result[lifted], np.ones(count)),
        Terms(defining, ones, as_operand[lifted], -np.ones(count)),
    ]
    return Level(slice(first, first + 1 + outer.rows.count + count), Terms.join(parts), [])
