"""The part of a model that is not plainly quadratic.

The symbols of a model are its variables, and then the nodes of its graph. Node k has the value

    symbols[factors[k]] · atoms[k](arguments[k](symbols)),

where the argument is a quadratic function of earlier symbols. The factor is ONE, except in a quotient,
where it is the numerator. A sum that the user multiplied by another stays a node, and is not multiplied out.
"""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from types import UnionType
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..functions.algebraic import Algebraic, Identity
from ..functions.function import Function
from ..functions.piecewise_linear import PiecewiseLinear
from ..functions.stepwise import Floor, Step, Stepwise
from ..linalg.sparse import from_entries, row_of_entries
from ..problem.curves import ConcaveProduct
from ..runtime import Indices, Mask, ModelError, Sparse, Vector
from ..safe import ONE, Box, Quadratics, collected, enclosure, interval_product
from .tape import RecordedJump


class Layer(NamedTuple):
    """Consecutive nodes that apply one atom, and of which none needs another."""

    nodes: slice
    symbols: slice
    atom: Function
    arguments: Quadratics
    factors: Indices
    operands: Indices


class Evaluation(NamedTuple):
    symbols: Vector
    arguments: Vector


class Enclosure(NamedTuple):
    symbols: Box
    arguments: Box


@dataclass(frozen=True, eq=False)
class Graph:
    """The expression graph. Its nodes are sorted by `depths`, the length of the longest chain that ends at each."""

    arguments: Quadratics
    atoms: tuple[Function, ...]
    factors: Indices
    depths: Indices
    owners: Sequence[str]
    concave_products: tuple[ConcaveProduct, ...] = ()  # in symbols
    logarithms_of_bases: tuple[int, ...] = ()  # the nodes log(x) that stand for a power of x
    complementary_factors: tuple[int, ...] = ()  # the sums that stay variables, so that the tree can set them to 0
    replaced: tuple[int, ...] = ()  # nodes whose domains those of other nodes imply
    signed_bases: tuple[tuple[int, str], ...] = ()  # with their owners, the bases of variable powers that may reach 0
    recorded_jumps: tuple[RecordedJump, ...] = ()
    operands: Mapping[int, tuple[int, int]] = field(default_factory=dict)  # the symbols of each `PiecewiseLinear` node

    @staticmethod
    def empty(n: int) -> Graph:
        none = np.zeros(0, dtype=int)
        return Graph(Quadratics.affine(sp.csr_array((0, n))), (), none, none, ())

    @property
    def count(self) -> int:
        return len(self.atoms)

    @property
    def n(self) -> int:
        """The number of variables."""
        return self.arguments.n - self.count

    @cached_property
    def layers(self) -> list[Layer]:
        atoms = self.atoms
        is_new = [False, *(atom is not before and atom != before for before, atom in pairwise(atoms))]
        starts = np.flatnonzero(is_new | (np.diff(self.depths, prepend=0) != 0)).tolist() if atoms else []
        return [
            Layer(
                slice(start, stop),
                slice(self.n + start, self.n + stop),
                self.atoms[start],
                self.arguments.take(np.arange(start, stop)),
                self.factors[start:stop],
                np.array([self.operands[k] for k in range(start, stop)] if start in self.operands else [], dtype=int).T,
            )
            for start, stop in zip(starts, [*starts[1:], self.count])
        ]

    @cached_property
    def domain_starts(self) -> Vector:
        return self._by_layer(lambda atom: atom.domain_start, float)

    @cached_property
    def domain_ends(self) -> Vector:
        return self._by_layer(lambda atom: atom.domain_end, float)

    @cached_property
    def is_curve(self) -> Mask:
        return ~self.applying(Algebraic | Stepwise)

    @cached_property
    def has_pole(self) -> Mask:
        return self._by_layer(lambda atom: atom.has_pole, bool)

    @cached_property
    def is_steep(self) -> Mask:
        return self._by_layer(lambda atom: atom.is_steep, bool)

    @cached_property
    def jumps(self) -> Indices:
        """The nodes of stepwise functions."""
        return np.flatnonzero(self.applying(Stepwise))

    def pieces(self, values: Vector) -> Box:
        """The arguments at which the `jumps` have these values. The upper ends are not among them."""
        is_floor = self.applying(Floor)[self.jumps]
        return Box(*np.where(is_floor, Floor().piece(values), Step().piece(values)))

    def _by_layer(self, attribute: Callable[[Function], Any], kind: type) -> Any:
        """For each node, this attribute of its atom."""
        lengths = [layer.nodes.stop - layer.nodes.start for layer in self.layers]
        return np.repeat(np.array([attribute(layer.atom) for layer in self.layers], dtype=kind), lengths)

    @cached_property
    def _records(self) -> dict[int, list[RecordedJump]]:
        """Those of each layer, by its first node."""
        starts, records = [layer.nodes.start for layer in self.layers], defaultdict(list)
        for record in self.recorded_jumps:
            records[starts[bisect_right(starts, record.symbol - self.n) - 1]].append(record)
        return records

    @np.errstate(all="ignore")
    def require_positive_bases(self, box: Box) -> None:
        """Raise a `ModelError` unless the box keeps the base of each power exp(y·log x) positive.

        Its bounds did when it was read. 0**y and 0·y**0.3 have values, which that form would miss.
        """
        nodes = np.array(self.logarithms_of_bases, dtype=int)
        for node in nodes[~(self.enclose(box).arguments.lower[nodes] > 0)] if len(nodes) else ():
            raise ModelError(
                f"{self.owners[node]} has a power whose base must be positive. Give its variables bounds that keep "
                "it above 0."
            )

    def argument_symbols(self, nodes: Indices) -> Indices:
        """The argument of each of these nodes. They must be quotients or curves, whose arguments are single symbols."""
        return self.arguments.linear.indices[self.arguments.linear.indptr[nodes]]

    def applying(self, kind: type | UnionType) -> Mask:
        """The nodes whose atom is of this class."""
        return self._by_layer(lambda atom: isinstance(atom, kind), bool)

    def evaluate(
        self, x: Vector, accurately: bool = False, depth: Vector | float = 0.0, jumps: Vector | None = None
    ) -> Evaluation:
        """The values of the symbols and of the nodes' arguments at x. The `jumps` may be held at given values.

        An argument outside its atom's domain is taken at its edge, or `depth` above its start. `judge` rejects such
        a point.
        """
        symbols, arguments = np.concatenate([x, np.ones(self.count + 1)]), np.zeros(self.count)
        floors = self.domain_starts + depth
        for layer in self.layers:
            values = layer.arguments.accurate_values if accurately else layer.arguments.values
            arguments[layer.nodes] = u = values(symbols[:ONE])
            inside = np.minimum(np.maximum(u, floors[layer.nodes]), layer.atom.domain_end)
            symbols[layer.symbols] = symbols[layer.factors] * layer.atom.value(inside)
            if isinstance(layer.atom, PiecewiseLinear):
                symbols[layer.symbols] = layer.atom.direct_value(symbols[layer.operands])
            elif jumps is not None and isinstance(layer.atom, Stepwise):
                symbols[layer.symbols] = jumps[
                    slice(*np.searchsorted(self.jumps, [layer.nodes.start, layer.nodes.stop]))
                ]
            elif self.recorded_jumps:
                self._jump_as_recorded(layer, symbols)
        return Evaluation(symbols[:ONE], arguments)

    def _jump_as_recorded(self, layer: Layer, symbols: Vector) -> None:
        """Gives a layer's jumps the values of the user's own order of operations; NaN where two uses differ."""
        found: dict[int, float] = {}
        for symbol, argument, guard in self._records.get(layer.nodes.start, ()):
            if symbols[guard] and not np.isnan(value := layer.atom.value(np.array(argument.at(symbols)))):
                symbols[symbol] = value if found.setdefault(symbol, float(value)) == value else np.nan

    def enclose(self, box: Box, at: Evaluation | None = None) -> Enclosure:
        """The ranges of the symbols and of the nodes' arguments over the box, by interval arithmetic.

        If the box is the point of an evaluation `at`, the recorded jumps keep their values from there.
        """
        ends = np.hstack([box, np.zeros((2, self.count)), np.ones((2, 1))])
        arguments = np.zeros((2, self.count))
        for layer in self.layers:
            arguments[:, layer.nodes] = u = enclosure(layer.arguments, Box(*ends[:, :ONE]), in_worst_order=True)
            ends[:, layer.symbols] = interval_product(Box(*ends[:, layer.factors]), layer.atom.range(u))
            if isinstance(layer.atom, PiecewiseLinear):
                ends[:, layer.symbols] = layer.atom.direct_range(*ends[:, layer.operands])
            if at is not None and (recorded := [each.symbol for each in self._records.get(layer.nodes.start, ())]):
                ends[:, recorded] = at.symbols[recorded]
        return Enclosure(Box(*ends[:, :ONE]), Box(*arguments))

    def slopes(self, at: Evaluation, depth: Vector | float = 0.0) -> Vector:
        """The derivative of each node's atom at its argument. It may be infinite."""
        arguments = np.maximum(at.arguments, self.domain_starts + depth)
        parts = (layer.atom.one_sided_derivative(arguments[layer.nodes]) for layer in self.layers)
        return np.concatenate([np.zeros(0), *parts])

    def by_inputs(self, partials: Sparse, at: Evaluation, slopes: Vector, inputs: Indices) -> Sparse:
        """The derivatives by `inputs`, the variables and any free nodes, from those by the symbols, in reverse mode.

        In forward mode, the derivatives of all the symbols would fill a square where nodes are deeply nested.
        """
        size, symbols = self.arguments.n, np.append(at.symbols, 1.0)
        quotients = np.flatnonzero(self.factors != ONE)
        by_factor = np.array([self.atoms[k].value(at.arguments[k]) for k in quotients])
        local = sp.diags_array(symbols[self.factors] * slopes) @ self.arguments.jacobian(at.symbols)
        local = local + from_entries(quotients, self.factors[quotients], by_factor, (self.count, size))
        chain = sp.vstack([sp.csr_array((self.n, size)), local], format="csr")
        paths = [sp.csr_array(partials)]
        while (longer := paths[-1] @ chain).nnz:
            paths.append(longer)
        entries = zip(*((row_of_entries(each), each.indices, each.data) for each in paths))
        rows, columns, values = map(np.concatenate, entries)
        return sp.csr_array(from_entries(rows, columns, values, partials.shape)[:, inputs])

    def with_only(self, needed: Mask) -> Graph:
        """The graph in which all but these symbols are sums of no terms. Their inputs must be among them."""
        nodes, stays = needed[self.n :], np.append(needed, True)
        terms = self.arguments.safe_terms
        return Graph(
            collected(terms.take(nodes[terms.row]), self.count, self.arguments.n),
            tuple(atom if is_needed else Identity() for atom, is_needed in zip(self.atoms, nodes)),
            np.where(nodes, self.factors, ONE),
            self.depths,
            self.owners,
            tuple(each for each in self.concave_products if stays[each.value]),
            tuple(node for node in self.logarithms_of_bases if nodes[node]),
            tuple(node for node in self.complementary_factors if nodes[node]),
            signed_bases=tuple((symbol, owner) for symbol, owner in self.signed_bases if stays[symbol]),
            recorded_jumps=tuple(each for each in self.recorded_jumps if stays[each.symbol] and stays[each.guard]),
            operands={node: pair for node, pair in self.operands.items() if nodes[node]},
        )

    def inputs_of(self, symbols: Mask) -> Mask:
        """These symbols, and all that they are computed from."""
        needed = np.append(symbols, False)
        for layer in reversed(self.layers):
            wanted = needed[layer.symbols].copy()
            for row, left, right, _ in (layer.arguments.terms, layer.arguments.error):
                needed[left[wanted[row]]] = needed[right[wanted[row]]] = True
            needed[layer.factors[wanted]] = True
        return needed[:ONE]

    def outputs_of(self, symbols: Mask) -> Mask:
        """These symbols, and all that are computed from them."""
        reached = np.append(symbols, False)
        for layer in self.layers:
            reached[layer.symbols] |= layer.arguments.holding(reached[:ONE]) | reached[layer.factors]
        return reached[:ONE]
