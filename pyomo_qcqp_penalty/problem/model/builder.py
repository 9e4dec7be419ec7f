"""Building a `Model` from expressions. The Pyomo extraction and the file readers all build through here."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...base.linalg.cone_algebra import ConeKind
from ...base.runtime import Indices, ModelError, Vector
from ...base.safe import ONE, Box
from ..cones import Cone
from ..curves import ConcaveProduct
from ..qcqp import QCQP
from .choices import Choice
from .expression import Expression
from .graph import Graph
from .names import LazyNames
from .node_table import only_symbol
from .piecewise import Piecewise
from .stated import Model, OrderedSet
from .tape import Tape
from .term_list import TermList


class ModelBuilder(Piecewise):
    def __init__(self, source: Any = None) -> None:
        """`source` is the object that holds the owners. It is kept alive for their names."""
        super().__init__()
        self._source = source
        self.objective, self.rows = TermList(), TermList()
        self.tape = Tape()
        self._variable_owners: list[Any] = []
        self._sides: list[tuple[float, float]] = []
        self._row_owners: list[Any] = []
        self._cones: list[tuple[ConeKind, TermList, str]] = []
        self._sets: list[OrderedSet] = []
        self._domains: dict[bytes, list[int]] = {}  # the variables, by the bytes of their values
        self._complementary_factors: list[int] = []

    def add_variable(self, lower: float, upper: float, integer: bool, owner: Any) -> int:
        self._bounds.append((lower, upper))
        self._integer.append(integer)
        self._variable_owners.append(owner)
        return len(self._bounds) - 1

    def add_choice(self, values: Vector, owner: Any) -> int:
        """Add a variable that takes one of these ascending values. With none, its bounds cross."""
        lower, upper = values[[0, -1]].tolist() if len(values) else (1.0, 0.0)
        self._read_within_bounds.add(column := self.add_variable(lower, upper, False, owner))
        if len(values) > 1:
            self._domains.setdefault(values.tobytes(), []).append(column)
        return column

    def write(self, expression: Expression, target: TermList) -> None:
        """Add an expression to the function that `target` is collecting."""
        self._append(expression, self._as_pairs(expression), target)

    def end_row(self, lower: float, upper: float) -> None:
        self.rows.end_function()
        self._sides.append((lower, upper))
        self._row_owners.append(self.owner)

    def add_row(self, body: Expression, lower: float, upper: float) -> None:
        self.write(body, self.rows)
        self.end_row(lower, upper)

    def add_complementarity(self, bounded: Expression, lower: float, upper: float, other: Expression) -> None:
        """Add lower <= bounded <= upper, with `other` >= 0 at the lower side, <= 0 at the upper one, and 0 between."""
        if math.isinf(lower) and math.isinf(upper):
            self.add_row(other, 0.0, 0.0)
        for side, opposite, sign in ((lower, upper, 1.0), (upper, lower, -1.0)):
            if math.isinf(side):
                continue
            distance = Expression.total([bounded, Expression.number(-side)]).times(Expression.number(sign))
            distance, signed = self._as_factor(distance), self._as_factor(other.times(Expression.number(sign)))
            self.add_row(distance, 0.0, math.inf)
            if math.isinf(opposite):
                self.add_row(signed, 0.0, math.inf)
            self.add_row(self.product(distance, signed), -math.inf, 0.0)

    def _as_factor(self, expression: Expression) -> Expression:
        if not expression.degree:
            return expression
        factor = self._as_symbol(expression)
        if (symbol := only_symbol(factor)) < ONE:
            self._complementary_factors.append(symbol)
        return factor

    def add_cone(self, kind: ConeKind, entries: TermList) -> None:
        self._cones.append((kind, entries, self.owner_name))

    def add_ordered_set(self, members: Sequence[Expression], level: int) -> None:
        """Add a special ordered set of type `level`. Each member is a variable, or the number at which one is fixed."""
        if len(members) > level:
            variables = [next(iter(member.terms))[0] if member.degree else ONE for member in members]
            weights = [1.0 if member.degree else member.constant for member in members]
            self._sets.append(OrderedSet(np.array(variables), np.array(weights), level, self.owner_name))

    def build(self, maximize: bool, name: str, notes: Sequence[str] = ()) -> Model:
        self.objective.end_function()
        n, count = len(self._bounds), len(self._nodes)
        order = self._nodes_by_layer()
        places = np.concatenate([np.arange(n), n + np.argsort(order).astype(int)[::-1], [ONE]])
        sides = np.array(self._sides, dtype=float).reshape(-1, 2).T.copy()
        bounds = np.array(self._bounds + [(-math.inf, math.inf)] * count, dtype=float).reshape(-1, 2).T.copy()
        with np.errstate(all="ignore"):
            outer = QCQP(
                self.objective.functions(places, n + count),
                self.rows.functions(places, n + count, are_rows=True),
                sides[0],
                sides[1],
                bounds[0],
                bounds[1],
                np.array(self._integer + [False] * count, dtype=bool),
                tuple(Cone(kind, entries.functions(places, n + count), owner) for kind, entries, owner in self._cones),
                maximize,
                name,
                LazyNames(self._variable_owners, self._source),
                LazyNames(self._row_owners, self._source),
            )
            graph = self._graph(order, places) if count else Graph.empty(n)
        outer.validate()
        graph.require_positive_bases(Box(outer.lower[:n], outer.upper[:n]))
        assumed = tuple(sorted(self._read_as_binary)), tuple(sorted(self._read_within_bounds))
        domains = tuple(Choice(np.array(columns), np.frombuffer(values)) for values, columns in self._domains.items())
        return Model(outer, graph, tuple(self._sets), self.tape, tuple(notes), *assumed, domains=domains)

    def _nodes_by_layer(self) -> Indices:
        """The order by depth, and then by atom."""
        atoms = {id(node.atom): node.atom for node in self._nodes}
        ranks = dict(zip(atoms, np.unique([repr(atom) for atom in atoms.values()], return_inverse=True)[1].tolist()))
        return np.lexsort(([ranks[id(node.atom)] for node in self._nodes], [node.depth for node in self._nodes]))

    def _graph(self, order: Indices, places: Indices) -> Graph:
        n = len(self._bounds)
        atoms, factors, depths, _, owners, _ = zip(*(self._nodes[k] for k in order.tolist()))
        arguments = self._arguments.functions(places, len(places) - 1).take(order)
        products = tuple(
            ConcaveProduct(places[symbol], places[list(powers)], np.array(list(powers.values())))
            for symbol, powers in self._concave_products
        )
        logarithms, factors_of_pairs, replaced = (
            tuple((places[symbols] - n).tolist())
            for symbols in (self._logarithms_of_bases, self._complementary_factors, self._replaced)
        )
        graph = Graph(
            arguments,
            atoms,
            places[list(factors)],
            np.array(depths),
            LazyNames(owners),
            products,
            logarithms,
            factors_of_pairs,
            replaced,
            signed_bases=tuple((int(places[symbol]), name) for symbol, name in self._signed_bases),
            operands={int(places[symbol]) - n: tuple(places[list(pair)]) for symbol, pair in self._operands.items()},
            recorded_jumps=tuple(
                each._replace(symbol=int(places[each.symbol]), guard=int(places[each.guard]))
                for each in self._recorded_jumps
            ),
        )
        for node in arguments.terms.row[~np.isfinite(arguments.terms.value)]:
            raise ModelError(f"A coefficient of {graph.owners[node]} is NaN or infinite. Check its data.")
        return graph
