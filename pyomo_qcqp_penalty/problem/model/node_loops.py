"""Kernels that pass over a graph node by node, for one so deep that an array operation for each layer is too slow.

They know the common atoms by a code. For any other they give only the argument, and `Graph` applies the atom.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...base.runtime import Deadline, IndexTable, Indices, Kernel, Matrix, Sparse, SparseArrays, Vector, kernel_helper
from ...base.safe import Quadratics, product_error, rounding_error, sum_error
from ..functions.algebraic import Absolute, Identity, PositivePart, Reciprocal, Root
from ..functions.function import Function
from ..functions.hyperbolic import HyperbolicTangent, Sigmoid
from ..functions.piecewise_linear import Extremum
from ..functions.transcendental import Exponential, Logarithm, Power
from ..functions.trigonometric import Arctangent, Cosine, Sine

_CODED = (
    Identity, Absolute, PositivePart, Extremum, Root, Reciprocal, Power, Exponential, Logarithm, HyperbolicTangent,
    Sigmoid, Arctangent, Sine, Cosine,
)  # fmt: skip
_SUM, _ABS, _POSITIVE, _EXTREMUM, _ROOT, _RECIPROCAL, _POWER, _EXP, _LOG, _TANH, _SIGMOID, _ATAN, _SIN, _COS = range(14)
_LARGEST_EXPONENT = math.log(np.finfo(float).max)
_DIGIT = rounding_error(1.0)
# A guess must be wider than the range that `safe` gives. These are its last digits for each term of a sum, for the
# products in those terms, and for an atom; and the magnitudes beyond which `safe` gives up.
_DIGITS_PER_TERM, _DIGITS_OF_PRODUCTS, _DIGITS_OF_AN_ATOM = 1, 6, 12
_HUGE, _TINY, _FAR_PHASE = 1e299, 1e-299, 1e5
_TermArrays = tuple[Indices, Indices, Indices, Vector, Vector]  # the starts, left and right factors, values and errors
_NodeArrays = tuple[Indices, Vector, Indices, IndexTable]  # the codes, parameters, factors and operands
# A point must be judged even after a solve's deadline.
_NO_DEADLINE = Deadline()


def has_code(atom: Function) -> bool:
    return type(atom) in _CODED


class NodeLoops(NamedTuple):
    """A graph as the kernels read it. An array of symbols has a last entry for ONE."""

    terms: _TermArrays
    nodes: _NodeArrays

    @staticmethod
    def of(
        arguments: Quadratics, atoms: Sequence[Function], factors: Indices, operands: Mapping[int, tuple[int, int]]
    ) -> NodeLoops:
        terms = arguments.safe_terms
        row, left, right, value, error = terms.take(np.argsort(terms.row, kind="stable"))
        starts = np.searchsorted(row, np.arange(len(atoms) + 1))
        codes = np.array([_CODED.index(type(atom)) if has_code(atom) else -1 for atom in atoms])
        parameters = np.array([float(getattr(atom, "is_maximum", getattr(atom, "exponent", 0))) for atom in atoms])
        pairs = np.array([operands.get(node, (0, 0)) for node in range(len(atoms))])
        return NodeLoops(
            (starts, left.astype(np.int64), right.astype(np.int64), value, np.array(error)),
            (codes, parameters, factors.astype(np.int64), pairs),
        )

    @np.errstate(all="ignore")
    def evaluate(self, nodes: range, floors: Vector, accurately: bool, symbols: Vector, arguments: Vector) -> None:
        """Fill in these nodes. An argument below its floor is taken there."""
        steps = 5 * len(nodes)
        _evaluate.run(_NO_DEADLINE, steps, *self, nodes.start, nodes.stop, floors, accurately, symbols, arguments)

    @np.errstate(all="ignore")
    def guess_ranges(self, nodes: range, floors: Vector, ends: Matrix, arguments: Matrix) -> None:
        """Fill in ranges for these nodes that are meant to be slightly too wide. They are not safe until checked."""
        _guess_ranges.run(_NO_DEADLINE, 20 * len(nodes), *self, nodes.start, nodes.stop, floors, ends, arguments)


@np.errstate(all="ignore")
def pull_back(partials: Sparse, gains: Matrix, adjoints: Vector) -> None:
    """Reverse mode, in place: each node adds its adjoint, times its gain and its row of partials, to its operands'.

    Row 0 of the gains is for a positive adjoint, and row 1 for a negative one.
    """
    arrays = partials.indptr.astype(np.int64, copy=False), partials.indices.astype(np.int64, copy=False), partials.data
    _pull_back.run(_NO_DEADLINE, partials.nnz // 4, arrays, gains, adjoints)


@Kernel
def _pull_back(partials: SparseArrays, gains: Matrix, adjoints: Vector) -> None:
    starts, columns, values = partials
    count = len(starts) - 1
    for node in range(count - 1, -1, -1):
        adjoint = adjoints[node - count]
        if adjoint != 0.0:
            adjoint *= gains[1 if adjoint < 0.0 else 0, node]
            for entry in range(starts[node], starts[node + 1]):
                adjoints[columns[entry]] += adjoint * values[entry]


@kernel_helper
def _value(code: int, parameter: float, u: float) -> float:
    """The atom's value. It comes from `math`, since NumPy's routines give other bits than compiled code does."""
    if code == _ABS:
        return abs(u)
    if code == _POSITIVE:
        return 0.0 if u <= 0.0 else u
    if code == _ROOT:
        return math.sqrt(u)
    if code == _RECIPROCAL:
        return 1.0 / np.float64(u)
    if code == _POWER:
        return np.float64(u) ** parameter
    if code == _EXP:
        return math.inf if u > _LARGEST_EXPONENT else math.exp(u)
    if code == _LOG:
        return -math.inf if u == 0.0 else math.log(u)
    if code == _TANH:
        return math.tanh(u)
    if code == _SIGMOID:
        return 0.0 if -u > _LARGEST_EXPONENT else 1.0 / (1.0 + math.exp(-u))
    if code == _ATAN:
        return math.atan(u)
    if code >= _SIN:
        return math.nan if abs(u) == math.inf else math.sin(u) if code == _SIN else math.cos(u)
    return u


@Kernel
def _evaluate(
    terms: _TermArrays,
    nodes: _NodeArrays,
    first: int,
    last: int,
    floors: Vector,
    accurately: bool,
    symbols: Vector,
    arguments: Vector,
) -> None:
    (starts, left, right, value, _), (codes, parameters, factors, operands) = terms, nodes
    n = len(symbols) - len(codes) - 1
    for node in range(first, last):
        u = rest = 0.0
        for term in range(starts[node], starts[node + 1]):
            a, b, c = value[term], symbols[left[term]], symbols[right[term]]
            if a != 0.0:
                if accurately:
                    rest += product_error(a * b, c) + product_error(a, b) * c + sum_error(u, a * b * c)
                u += a * b * c
        arguments[node] = u = u + rest if abs(rest) < math.inf else u
        if codes[node] == _EXTREMUM:
            a, b = symbols[operands[node, 0]], symbols[operands[node, 1]]
            symbols[n + node] = a if (a > b) == (parameters[node] > 0.0) or math.isnan(a) else b
        else:
            inside = floors[node] if u < floors[node] else u
            symbols[n + node] = symbols[factors[node]] * _value(codes[node], parameters[node], inside)


@kernel_helper
def _product(a: float, b: float, c: float, d: float) -> tuple[float, float]:
    """[a, b] times [c, d], where 0 times anything is 0."""
    least, most = math.inf, -math.inf
    for corner in range(4):
        p, q = a if corner < 2 else b, c if corner % 2 else d
        product = 0.0 if p == 0.0 or q == 0.0 else p * q
        least, most = min(least, product), max(most, product)
    return least, most


@kernel_helper
def _widened(low: float, high: float, size_below: float, size_above: float, digits: float) -> tuple[float, float]:
    low = low - digits * _DIGIT * size_below if size_below < _HUGE else -math.inf
    return low, high + digits * _DIGIT * size_above if size_above < _HUGE else math.inf


@kernel_helper
def _range(code: int, parameter: float, low: float, high: float) -> tuple[float, float]:
    """The atom's values between two arguments in its domain."""
    a, b = _value(code, parameter, low), _value(code, parameter, high)
    least, most = min(a, b), max(a, b)
    if code <= _POSITIVE:
        return 0.0 if code == _ABS and low < 0.0 < high else least, most
    if code == _RECIPROCAL and low <= 0.0 <= high:
        least, most = b if low == 0.0 < high else -math.inf, a if low < 0.0 == high else math.inf
    if code >= _SIN:
        if not max(-low, high) < _FAR_PHASE:
            return -1.0, 1.0
        peak = math.pi / 2 if code == _SIN else 0.0
        first, last = (low - peak) / (2 * math.pi), (high - peak) / (2 * math.pi)  # peaks are at whole numbers
        least = -1.0 if np.floor(last + 0.5) > np.floor(first + 0.5) else least
        most = 1.0 if np.floor(last) > np.floor(first) else most
    least, most = min(least, _HUGE), max(most, -_HUGE) + (_TINY if most == 0.0 and high != 0.0 else 0.0)
    least, most = least - _DIGITS_OF_AN_ATOM * _DIGIT * abs(least), most + _DIGITS_OF_AN_ATOM * _DIGIT * abs(most)
    return (max(least, -1.0), min(most, 1.0)) if code >= _SIN else (least, most)


@Kernel
def _guess_ranges(
    terms: _TermArrays, nodes: _NodeArrays, first: int, last: int, floors: Vector, ends: Matrix, arguments: Matrix
) -> None:
    (starts, left, right, value, error), (codes, parameters, factors, operands) = terms, nodes
    lower, upper, n = ends[0], ends[1], ends.shape[1] - len(codes) - 1
    for node in range(first, last):
        low = high = size_below = size_above = fractions = 0.0
        for term in range(starts[node], starts[node + 1]):
            i, j = left[term], right[term]
            a, b = _product(lower[i], upper[i], lower[j], upper[j])
            a = max(a, 0.0) if i == j else a
            fractions += error[term] + (value[term] % 1.0 + lower[i] % 1.0 + upper[i] % 1.0)
            fractions += lower[j] % 1.0 + upper[j] % 1.0
            a, b = _product(value[term] - error[term], value[term] + error[term], a, b)
            low, high, size_below, size_above = low + a, high + b, size_below + abs(a), size_above + abs(b)
        if not (fractions == 0.0 and size_below + size_above < 2.0**52):  # whole numbers add up exactly
            digits = _DIGITS_OF_PRODUCTS + _DIGITS_PER_TERM * (starts[node + 1] - starts[node])
            low, high = _widened(low, high, size_below, size_above, 1.0 * digits)
        arguments[0, node], arguments[1, node] = low, high
        if codes[node] == _EXTREMUM:
            i, j = operands[node, 0], operands[node, 1]
            if parameters[node] > 0.0:
                low, high = max(lower[i], lower[j]), max(upper[i], upper[j])
            else:
                low, high = min(lower[i], lower[j]), min(upper[i], upper[j])
        else:
            low, high = _range(codes[node], parameters[node], max(low, floors[node]), max(high, floors[node]))
        if factors[node] >= 0:
            low, high = _product(lower[factors[node]], upper[factors[node]], low, high)
            low, high = _widened(low, high, abs(low), abs(high), 1.0 * _DIGITS_OF_PRODUCTS)
        lower[n + node], upper[n + node] = low, high
