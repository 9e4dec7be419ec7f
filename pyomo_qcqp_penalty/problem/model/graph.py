"""The part of a model that is not plainly quadratic.

The symbols of a model are its variables, and then the nodes of its graph. Node k has the value

    symbols[factors[k]] · atoms[k](arguments[k](symbols)),

where the argument is a quadratic function of earlier symbols. The factor is ONE, except in a quotient,
where it is the numerator. A sum that the user multiplied by another stays a node, and is not multiplied out.
"""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from types import UnionType
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from ...base.linalg.sparse import from_entries, row_of_entries
from ...base.runtime import Indices, Mask, ModelError, Sparse, Vector, costs
from ...base.safe import ONE, Box, Quadratics, collected, enclosure, interval_product
from ..curves import ConcaveProduct
from ..functions.algebraic import Algebraic, Identity
from ..functions.function import Function
from ..functions.piecewise_linear import PiecewiseLinear
from ..functions.stepwise import Floor, Step, Stepwise
from .node_loops import NodeLoops, has_code, pull_back
from .tape import RecordedJump

_LEAST_DEEP_LAYERS = 200  # up to here, array operations for each layer take a few hundredths of a second
_SWEEPS = 16  # over all the nodes of a deep graph, in place of its layers


@dataclass(frozen=True, eq=False)
class Layer:
    """Nodes that apply one atom. In `Graph.layers` they are consecutive, and none of them needs another."""

    graph: Graph
    atom: Function
    nodes: Any  # a slice or indices
    symbols: Any

    @cached_property
    def arguments(self) -> Quadratics:
        return self.graph.arguments.take(self._indices)

    @cached_property
    def factors(self) -> Indices:
        return self.graph.factors[self.nodes]

    @cached_property
    def operands(self) -> Indices:
        """Those of a `PiecewiseLinear` atom, as two rows."""
        return np.array([self.graph.operands[node] for node in self._indices.tolist()]).T

    @property
    def _indices(self) -> Indices:
        return np.arange(self.nodes.start, self.nodes.stop) if isinstance(self.nodes, slice) else self.nodes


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
        return list(self.each_layer())

    def each_layer(self) -> Iterator[Layer]:
        n = self.n
        for start, stop in pairwise([*self._layer_starts.tolist(), self.count]):
            yield Layer(self, self.atoms[start], slice(start, stop), slice(n + start, n + stop))

    @cached_property
    def groups(self) -> list[Layer]:
        """All the nodes of each atom, whatever their depths."""
        parts = np.split(np.argsort(self._group_of, kind="stable"), np.cumsum(np.bincount(self._group_of))[:-1])
        return [Layer(self, self.atoms[nodes[0]], nodes, self.n + nodes) for nodes in parts if len(nodes)]

    @cached_property
    def is_deep(self) -> bool:
        """Whether it has so many layers that its passes go through `node_loops` and the `groups` instead."""
        return len(self._layer_starts) > max(_LEAST_DEEP_LAYERS, _SWEEPS * len(self.groups))

    @property
    def steps(self) -> float:
        """The number of layers or, if it is deep, of those that would cost as much as a pass over it does."""
        if not self.is_deep:
            return len(self._layer_starts)
        return costs.layers_like_a_deep_graph(self.count, len(self.groups) + len(self._uncoded_layers))

    @property
    def sweeps(self) -> list[Layer]:
        """The layers or, if it is deep, the groups several times over, which carries a value up only so many nodes."""
        return self.groups * _SWEEPS if self.is_deep else self.layers

    @cached_property
    def _group_of(self) -> Indices:
        numbers: dict[Function, int] = {}
        of_object = {id(atom): atom for atom in self.atoms}  # a broken line is dear to hash
        number = {key: numbers.setdefault(atom, len(numbers)) for key, atom in of_object.items()}
        return np.array([number[id(atom)] for atom in self.atoms], dtype=int)

    @cached_property
    def _layer_starts(self) -> Indices:
        return np.flatnonzero((np.diff(self._group_of, prepend=-1) != 0) | (np.diff(self.depths, prepend=0) != 0))

    @cached_property
    def _loops(self) -> NodeLoops:
        return NodeLoops.of(self.arguments, self.atoms, self.factors, self.operands)

    @cached_property
    def _uncoded_layers(self) -> list[Layer]:
        is_coded = all(has_code(group.atom) for group in self.groups)
        return [] if is_coded else [layer for layer in self.layers if not has_code(layer.atom)]

    def _by_loops(self, loop: Callable[[range], None], finish: Callable[[Layer], None]) -> None:
        """Run a kernel over the nodes, and stop it to finish each layer whose atom it does not know."""
        done = 0
        for layer in self._uncoded_layers:
            loop(range(done, done := layer.nodes.stop))
            finish(layer)
        loop(range(done, self.count))

    @cached_property
    def domain_starts(self) -> Vector:
        return self._by_atom(lambda atom: atom.domain_start, float)

    @cached_property
    def domain_ends(self) -> Vector:
        return self._by_atom(lambda atom: atom.domain_end, float)

    @cached_property
    def is_curve(self) -> Mask:
        return ~self.applying(Algebraic | Stepwise)

    @cached_property
    def has_pole(self) -> Mask:
        return self._by_atom(lambda atom: atom.has_pole, bool)

    @cached_property
    def is_steep(self) -> Mask:
        return self._by_atom(lambda atom: atom.is_steep, bool)

    @cached_property
    def jumps(self) -> Indices:
        """The nodes of stepwise functions."""
        return np.flatnonzero(self.applying(Stepwise))

    def pieces(self, values: Vector) -> Box:
        """The arguments at which the `jumps` have these values. The upper ends are not among them."""
        is_floor = self.applying(Floor)[self.jumps]
        return Box(*np.where(is_floor, Floor().piece(values), Step().piece(values)))

    def _by_atom(self, attribute: Callable[[Function], Any], kind: type) -> Any:
        """For each node, this attribute of its atom."""
        return np.array([attribute(group.atom) for group in self.groups], dtype=kind)[self._group_of]

    @cached_property
    def _records(self) -> dict[int, list[RecordedJump]]:
        """Those of each layer, by its first node."""
        starts, records = self._layer_starts.tolist(), defaultdict(list)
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
        return self._by_atom(lambda atom: isinstance(atom, kind), bool)

    def evaluate(
        self, x: Vector, accurately: bool = False, depth: Vector | float = 0.0, jumps: Vector | None = None
    ) -> Evaluation:
        """The values of the symbols and of the nodes' arguments at x. The `jumps` may be held at given values.

        An argument outside its atom's domain is taken at its edge, or `depth` above its start. `judge` rejects such
        a point.
        """
        symbols, arguments = np.concatenate([x, np.ones(self.count + 1)]), np.zeros(self.count)
        floors = self.domain_starts + depth

        def apply_atom(layer: Layer) -> None:
            inside = np.minimum(np.maximum(arguments[layer.nodes], floors[layer.nodes]), layer.atom.domain_end)
            symbols[layer.symbols] = symbols[layer.factors] * layer.atom.value(inside)
            if isinstance(layer.atom, PiecewiseLinear):
                symbols[layer.symbols] = layer.atom.direct_value(symbols[layer.operands])
            elif jumps is not None and isinstance(layer.atom, Stepwise):
                symbols[layer.symbols] = jumps[
                    slice(*np.searchsorted(self.jumps, [layer.nodes.start, layer.nodes.stop]))
                ]
            elif self.recorded_jumps:
                self._jump_as_recorded(layer, symbols)

        if self.is_deep:
            self._by_loops(
                lambda nodes: self._loops.evaluate(nodes, floors, accurately, symbols, arguments), apply_atom
            )
        else:
            for layer in self.layers:
                values = layer.arguments.accurate_values if accurately else layer.arguments.values
                arguments[layer.nodes] = values(symbols[:ONE])
                apply_atom(layer)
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
        recorded = np.zeros(len(ends[0]), dtype=bool)
        if at is not None:
            recorded[[each.symbol for each in self.recorded_jumps]] = True

        def apply_atom(layer: Layer) -> None:
            ranges = layer.atom.range(Box(*arguments[:, layer.nodes]))
            if isinstance(layer.atom, PiecewiseLinear):
                ranges = layer.atom.direct_range(*ends[:, layer.operands])
            elif (layer.factors != ONE).any():
                ranges = interval_product(Box(*ends[:, layer.factors]), ranges)
            if at is not None and self.recorded_jumps:
                ranges = Box(*np.where(recorded[layer.symbols], at.symbols[layer.symbols], ranges))
            ends[:, layer.symbols] = ranges

        def sweep(layers: list[Layer]) -> bool:
            """Enclose these nodes in turn, and say whether no range has grown."""
            has_grown = False
            for layer in layers:
                before = ends[:, layer.symbols].copy()
                arguments[:, layer.nodes] = enclosure(layer.arguments, Box(*ends[:, :ONE]), in_worst_order=True)
                apply_atom(layer)
                has_grown = has_grown or not _holds(Box(*before), Box(*ends[:, layer.symbols]))
            return not has_grown

        if self.is_deep:
            floors = self.domain_starts
            self._by_loops(lambda nodes: self._loops.guess_ranges(nodes, floors, ends, arguments), apply_atom)
        # If each node's guess holds what the guesses of its operands give, all are right, by induction on the depth.
        if not (self.is_deep and sweep(self.groups)):
            sweep(self.layers)
        return Enclosure(Box(*ends[:, :ONE]), Box(*arguments))

    def slopes(self, at: Evaluation, depth: Vector | float = 0.0) -> Vector:
        """The derivative of each node's atom at its argument. It may be infinite."""
        slopes = np.maximum(at.arguments, self.domain_starts + depth)
        for group in self.groups:
            slopes[group.nodes] = group.atom.one_sided_derivative(slopes[group.nodes])
        return slopes

    def is_defined_on(self, arguments: Box) -> Mask:
        """The nodes whose atom is defined on the whole range of its argument."""
        is_defined = np.ones(self.count, dtype=bool)
        for group in self.groups:
            is_defined[group.nodes] = group.atom.is_defined_on(arguments.take(group.nodes))
        return is_defined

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
        while (longer := paths[-1] @ chain).nnz and not (self.is_deep and len(paths) > _SWEEPS):
            paths.append(longer)
        entries = [(row_of_entries(each), each.indices, each.data) for each in paths]
        for row in np.flatnonzero(np.diff(longer.indptr)):  # its paths are too long to follow one step at a time
            adjoints = longer[[row]].toarray()[0]
            pull_back(local, np.ones((2, self.count)), adjoints)
            reached = inputs[adjoints[inputs] != 0]
            entries.append((np.full(len(reached), row), reached, adjoints[reached]))
        rows, columns, values = map(np.concatenate, zip(*entries))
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
        results, operands = self._uses
        return _reached(symbols, results, operands)

    def outputs_of(self, symbols: Mask, through: Mask | None = None) -> Mask:
        """These symbols, and all that are computed from them; if given, only by way of these nodes."""
        results, operands = self._uses
        is_open = slice(None) if through is None else through[results - self.n]
        return _reached(symbols, operands[is_open], results[is_open])

    @cached_property
    def _uses(self) -> tuple[Indices, Indices]:
        """The result and the operand of each use of a symbol."""
        row, left, right, _, _ = self.arguments.safe_terms
        nodes, operands = np.concatenate([row, row, np.arange(self.count)]), np.concatenate([left, right, self.factors])
        return self.n + nodes[operands != ONE], operands[operands != ONE]


def _reached(sources: Mask, tails: Indices, heads: Indices) -> Mask:
    """The sources, and all that these arcs lead to from them."""
    root, first = len(sources), np.flatnonzero(sources)
    if not len(tails) or not len(first):
        return np.array(sources, dtype=bool)
    tails, heads = np.append(tails, np.full(len(first), root)), np.append(heads, first)
    arcs = from_entries(tails, heads, np.ones(len(tails)), (root + 1, root + 1))
    return np.bincount(breadth_first_order(arcs, root, return_predecessors=False), minlength=root + 1)[:root] > 0


def _holds(outer: Box, inner: Box) -> bool:
    """Whether each interval holds the other. An end that is NaN is held only by an infinite one."""
    holds_lower = (outer.lower <= inner.lower) | (outer.lower == -np.inf)
    return bool((holds_lower & ((outer.upper >= inner.upper) | (outer.upper == np.inf))).all())
