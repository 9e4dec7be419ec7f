"""From a model to a `QCQP`: a node of the graph is multiplied out, or becomes a variable with a row that defines it.

The problem's variables are the model's, less their centre, and then the auxiliary ones. Its rows are the
model's, and then the defining ones.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ...base.linalg.sparse import from_entries
from ...base.runtime import Indices, Mask, Vector
from ...base.safe import (
    ONE,
    Box,
    Quadratics,
    SafeTerms,
    collected,
    composed,
    enclosure,
    rounding_error,
    substitution_forms,
)
from ..curves import Curves
from ..functions.algebraic import Absolute, Algebraic, Identity, Kink, PositivePart, Reciprocal, Root
from ..functions.stepwise import Stepwise
from ..qcqp import QCQP
from .cancellation import Sums
from .choice_rows import choices_at, with_choice_rows
from .graph import Enclosure, Graph
from .jumps import with_jump_rows
from .names import ExtendedNames
from .open_ends import with_open_end_rows
from .quotients import least_denominators, with_corner_ranges, with_least_denominators
from .stated import Model

_LARGEST_BOUND = 1e15
_LEAST_SATURATION = 1e-6  # a over b; below it q - b loses the digits of x


@dataclass(frozen=True, eq=False)
class Reformulation:
    """A model as a problem, with the maps of points between them: `reduce` and `postsolve`.

    Attributes:
        kept: The nodes that are variables.
        split: The nodes |p| that are u + v, and max(p, 0) that are u, with p = u - v and u·v = 0. All the u come
            before all the v.
        floor: No value of the objective to minimise is below this. It knows that a square is not negative.
        box_without_rows: If the rows were used to tighten the problem's box, the box that holds without them.
    """

    model: Model
    problem: QCQP
    centre: Vector
    kept: Indices
    split: Indices
    floor: float
    box_without_rows: Box | None = None

    @np.errstate(all="ignore")
    def reduce(self, x: Vector) -> Vector:
        if self.problem is self.model.outer:
            return x
        at = self.model.graph.evaluate(x)
        parts = np.maximum(np.append(at.arguments[self.split], -at.arguments[self.split]), 0.0)
        nodes = np.nan_to_num(at.symbols[len(x) + self.kept], posinf=0.0, neginf=0.0)
        return np.concatenate([x - self.centre, nodes, parts, choices_at(self.model, x)])

    def jumps_at(self, y: Vector) -> Vector:
        """The values that a point of the problem gives the graph's `jumps`. One that it lacks follows from x."""
        symbols, n = self.model.graph.evaluate(self.postsolve(y)).symbols, self.model.n
        symbols[n + self.kept] = y[n : n + len(self.kept)]
        return np.rint(symbols[n + self.model.graph.jumps])

    def postsolve(self, y: Vector) -> Vector:
        return y[: self.model.n] + self.centre


@np.errstate(all="ignore")
def reformulate(model: Model, for_users: bool = False) -> Reformulation:
    """The model as a `QCQP`.

    In one that is `for_users`, a quadratic model keeps its own variables and gets no others, though that may lose
    digits. And no row rests on the sides of the others, which a user may change.
    """
    graph, n, none = model.graph, model.n, np.zeros(0, dtype=int)
    if not graph.count:
        is_same = all(map(np.array_equal, model.box, model.outer.box))
        problem = with_choice_rows(model.outer if is_same else model.outer.within(model.box), model, np.zeros(n))
        floor = -math.inf if problem.objective.size else float(problem.sign * problem.objective.constant[0])
        return Reformulation(model, problem, np.zeros(n), none, none, floor)
    ranges = with_corner_ranges(model, graph.enclose(model.box), by_rows=False)
    steps = least_denominators(model, ranges)
    ranges = with_least_denominators(model, ranges, steps)
    has_domain = ~np.isin(np.arange(graph.count), graph.replaced)
    is_root_or_quotient = has_domain & (graph.applying(Root) | graph.applying(Reciprocal))
    is_used = graph.inputs_of(model.outer.functions.is_held | np.pad(is_root_or_quotient, (n, 0)))[n:]
    # A curve that nothing uses still confines its argument to its domain.
    confined = graph.arguments.take(has_domain & graph.is_curve & np.isfinite(graph.domain_starts)).occurs
    is_used = (is_used & ~_only_numerators(model)) | graph.inputs_of(confined)[n:]
    is_argument = graph.arguments.take(graph.applying(Reciprocal) | graph.is_curve).occurs[n:]
    is_inlined = is_used & graph.applying(Identity) & graph.arguments.is_linear & ~is_argument
    is_inlined[[*graph.complementary_factors, *graph.operands]] = False
    centre = np.zeros(n)
    if is_inlined.any():
        is_sum = np.pad(is_inlined, (n, 0))
        sums = Sums(model, _resolved(graph.arguments, is_inlined, n), is_sum, ranges.symbols)
        if not for_users:
            centre = sums.centre() * ~_in_curves(graph)[:n]
        # Under a root, a sum of squares keeps its forms, which shows exactly that it is a norm.
        is_inlined &= ~graph.arguments.take(graph.applying(Root)).in_products[n:]
        is_inlined &= ~(sums.too_long() | (not for_users and sums.worth_keeping(centre)))[n:]
    is_split = is_used & graph.applying(Kink) & (ranges.arguments.lower < 0)
    is_split &= (ranges.arguments.upper > 0) | graph.applying(PositivePart)
    kept, split = np.flatnonzero(is_used & ~is_inlined & ~is_split), np.flatnonzero(is_split)
    on_grids, problem = np.flatnonzero(steps * is_used), _over_symbols(model, ranges, kept, split)
    problem = _with_least_sizes(problem, graph.argument_symbols(on_grids), steps[on_grids])
    jumps = np.flatnonzero(is_used & graph.applying(Stepwise))
    problem, open_ends = with_open_end_rows(with_jump_rows(problem, model, jumps), model, none if for_users else jumps)
    problem = _multiplied_out(problem, model, centre, is_inlined, kept, split)
    problem = _with_curves(problem, model, kept)
    defined = np.concatenate([kept[graph.applying(Algebraic)[kept]], split, split, on_grids, jumps, jumps, open_ends])
    own_names = model.outer.variable_names or [], model.outer.row_names or []
    problem = replace(
        problem,
        variable_names=ExtendedNames(own_names[0], "a term of ", graph.owners, np.concatenate([kept, split, split])),
        row_names=ExtendedNames(own_names[1], "", graph.owners, defined),
    )
    floor = float(enclosure(model.outer.minimizing().objective, ranges.symbols).lower[0])
    result = Reformulation(model, with_choice_rows(problem, model, centre), centre, kept, split, floor)
    return _with_quotients_bounded_by_rows(result, ranges)


def _with_quotients_bounded_by_rows(result: Reformulation, ranges: Enclosure) -> Reformulation:
    model, problem = result.model, result.problem
    narrower, box = with_corner_ranges(model, ranges, by_rows=True).symbols, problem.box.copy()
    for side, new, old in zip(box, narrower, ranges.symbols):
        gains = np.flatnonzero(((new != old) & (np.abs(new) < _LARGEST_BOUND))[model.n + result.kept])
        side[model.n + gains] = new[model.n + result.kept[gains]]
    if np.array_equal(box, problem.box):
        return result
    return replace(result, problem=problem.within(box), box_without_rows=problem.box)


def _with_least_sizes(problem: QCQP, denominators: Indices, sizes: Vector) -> QCQP:
    """The problem with a row q² >= size² for each denominator. Without it t·q = p would leave t free at q = 0."""
    count = len(denominators)
    squares = collected(SafeTerms(np.arange(count), denominators, denominators, np.ones(count)), count, problem.n)
    least = sizes**2 - rounding_error(sizes**2, 8)
    return problem.with_more_rows(squares, least, np.full(count, np.inf)) if count else problem


def _in_curves(graph: Graph) -> Mask:
    held = graph.arguments.take(graph.is_curve).occurs.copy()
    for product in graph.concave_products:
        held[product.factors] = True
    return held


def _with_curves(problem: QCQP, model: Model, kept: Indices) -> QCQP:
    """The problem with a constraint t = f(u) for each kept curve, and each argument bounded by its domain."""
    graph, n = model.graph, model.n
    nodes = kept[graph.is_curve[kept]]
    column = np.append(np.arange(n), np.full(graph.count, -1))
    column[n + kept] = n + np.arange(len(kept))
    box, confining = problem.box.copy(), np.flatnonzero(graph.is_curve & np.isfinite(graph.domain_starts))
    confining = confining[column[graph.argument_symbols(confining)] >= 0]
    np.maximum.at(box.lower, column[graph.argument_symbols(confining)], graph.domain_starts[confining])
    np.minimum.at(box.upper, column[graph.argument_symbols(confining)], graph.domain_ends[confining])
    if not len(nodes):
        return problem.within(box) if len(confining) else problem
    functions = tuple(graph.atoms[node].inverse_of or graph.atoms[node] for node in nodes)
    products = (each._replace(value=column[each.value]) for each in graph.concave_products if column[each.value] >= 0)
    ends = np.array([column[graph.argument_symbols(nodes)], column[n + nodes]])
    arguments, values = np.where([graph.atoms[node].inverse_of is None for node in nodes], ends, ends[::-1])
    curves = Curves(functions, arguments, values, np.ones(problem.n), tuple(products))
    return replace(problem.within(box), curves=curves)


def _squared_symbols(graph: Graph) -> Indices:
    """For each node, the variable of which it is exactly the square, or else ONE."""
    row, left, right, value = graph.arguments.terms
    is_square = (left == right) & (left != ONE) & (left < graph.n) & (value == 1) & graph.applying(Identity)[row]
    is_square &= (np.bincount(row)[row] == 1) & ~np.isin(row, graph.arguments.error.row)
    squared = np.full(graph.count, ONE)
    squared[row[is_square]] = left[is_square]
    return squared


def _quotient_rows(graph: Graph, nodes: Indices) -> SafeTerms:
    """The rows t·q - numerator, written so that each is a cone where its quotient is convex or concave.

    A square is divided as it stands. For x/q with q = a·x + b, as in a saturation curve, the row is a·t·q - q + b.
    """
    numerator, q, arguments = graph.factors[nodes], graph.argument_symbols(nodes), graph.arguments
    squared = np.concatenate([np.full(graph.n, ONE), _squared_symbols(graph), [ONE]])[numerator]
    sums = np.maximum(q - graph.n, 0)
    is_line = graph.applying(Identity) & arguments.is_linear & (np.diff(arguments.linear.indptr) == 1)
    is_line &= ~np.isin(np.arange(graph.count), arguments.error.row) & (arguments.roundoff == 0)
    entry = np.minimum(arguments.linear.indptr[sums], arguments.linear.nnz - 1)
    saturates = (q >= graph.n) & is_line[sums] & (arguments.linear.indices[entry] == numerator)
    saturates &= np.abs(arguments.linear.data[entry]) > _LEAST_SATURATION * np.abs(arguments.constant[sums])
    row, ones, units = np.arange(len(nodes)), np.full(len(nodes), ONE), np.ones(len(nodes))
    products = SafeTerms(row, graph.n + nodes, q, np.where(saturates, arguments.linear.data[entry], 1.0))
    plain = SafeTerms(row, squared, np.where(squared == ONE, numerator, squared), -units).take(~saturates)
    rewritten = (SafeTerms(row, ones, q, -units), SafeTerms(row, ones, ones, arguments.constant[sums]))
    return SafeTerms.join([products, plain, *(each.take(saturates) for each in rewritten)])


def _only_numerators(model: Model) -> Mask:
    is_held = model.outer.functions.is_held | model.graph.arguments.is_held
    return (_squared_symbols(model.graph) != ONE) & ~is_held[model.n :]


def _over_symbols(model: Model, ranges: Enclosure, kept: Indices, split: Indices) -> QCQP:
    """The problem in all the symbols, then the u and v, with the defining rows."""
    outer, graph, count = model.outer, model.graph, len(split)
    width, kept = outer.n + 2 * count, kept[graph.applying(Algebraic)[kept]]
    row, node = np.arange(len(kept)), model.n + kept
    is_quotient, is_root = graph.applying(Reciprocal)[kept], graph.applying(Root)[kept]
    is_mirrored = (graph.applying(Absolute) & (ranges.arguments.lower < 0))[kept]
    # Each row is  t - p,  t + p  for |p| with p <= 0,  t² - p  for a root,  or  t·q - numerator.
    own = SafeTerms(row, np.where(is_root, node, ONE), node, np.where(is_mirrored, -1.0, 1.0))
    arguments = graph.arguments.take(np.append(kept, split)).scaled(-1.0)
    terms, quotients = arguments.safe_terms, _quotient_rows(graph, kept[is_quotient])
    row, ones, u = len(kept) + np.arange(count), np.full(count, ONE), outer.n + np.arange(count)
    parts = [
        own.take(~is_quotient),
        quotients._replace(row=np.flatnonzero(is_quotient)[quotients.row]),
        terms.take(~np.pad(is_quotient, (0, count))[terms.row]),
        SafeTerms(row, ones, u, np.ones(count)),
        SafeTerms(row, ones, u + count, -np.ones(count)),
        SafeTerms(row + count, u, u + count, np.ones(count)),
    ]
    defining = collected(SafeTerms.join(parts), len(kept) + 2 * count, width)
    signed = np.maximum(ranges.arguments.upper[split], 0.0), -ranges.arguments.lower[split]
    lower, upper = np.pad(ranges.symbols.lower, (0, 2 * count)), np.concatenate([ranges.symbols.upper, *signed])
    is_auxiliary = np.arange(width) >= model.n
    box = Box(
        np.where(is_auxiliary & ~(np.abs(lower) < _LARGEST_BOUND), -np.inf, lower),
        np.where(is_auxiliary & ~(np.abs(upper) < _LARGEST_BOUND), np.inf, upper),
    )
    zeros = np.zeros(defining.count)
    return outer.with_variables(box, np.pad(outer.integer, (0, 2 * count))).with_more_rows(defining, zeros, zeros)


def _multiplied_out(wide: QCQP, model: Model, centre: Vector, is_inlined: Mask, kept: Indices, split: Indices) -> QCQP:
    n, size, count = model.n, model.outer.n, len(split)
    arguments = model.graph.arguments.over(wide.n)
    if centre.any():
        shifting = (np.ones(wide.n, dtype=bool), np.pad(centre, (0, wide.n - n)), np.ones(wide.n))
        wide, arguments = wide.substituted(*shifting), composed(arguments, substitution_forms(*shifting))
    columns = np.concatenate([np.arange(n), n + kept, size + np.arange(2 * count)])
    if len(columns) == wide.n:
        return wide
    rows = np.concatenate([columns, n + split, n + split])
    places = np.append(np.arange(len(columns)), np.arange(len(columns) - 2 * count, len(columns)))
    weights = np.append(np.ones(len(rows) - count), model.graph.applying(Absolute)[split])
    forms = Quadratics.affine(from_entries(rows, places, weights, (wide.n, len(columns))))
    if is_inlined.any():
        forms = composed(_resolved(arguments, is_inlined, n), forms)
    return wide.of_forms(forms, Box(wide.lower[columns], wide.upper[columns]), wide.integer[columns])


def _resolved(arguments: Quadratics, is_inlined: Mask, n: int) -> Quadratics:
    """Each symbol as an affine function of those that are not inlined."""
    width, nodes = arguments.n, np.flatnonzero(is_inlined)
    source = np.arange(width)
    source[n + nodes] = width + np.arange(len(nodes))
    forms = Quadratics.stack([Quadratics.affine(sp.eye_array(width)), arguments.take(nodes)]).take(source)
    while forms.is_held[n + nodes].any():
        forms = composed(forms, forms)
    return forms
