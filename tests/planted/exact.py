"""Pyomo expressions in exact fractions. None of this shares code with the solver."""

import math
from fractions import Fraction
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.core import expr as nodes

_ROOT_DIGITS = 2**200


class Exact(NamedTuple):
    """`slopes` is by a variable's name. `size` is that of the terms, whose last digit is all that floats can meet."""

    value: Fraction
    slopes: dict
    size: Fraction
    is_smooth: bool = True


def evaluate(node, point):
    """Raises ValueError or ZeroDivisionError outside the domain. `point` has a value for each variable's name."""
    if not getattr(node, "is_potentially_variable", bool)():
        return Exact(Fraction(pyo.value(node)), {}, abs(Fraction(pyo.value(node))))
    if node.is_variable_type():
        return Exact(Fraction(point[node.name]), {node.name: 1}, abs(Fraction(point[node.name])))
    parts = [evaluate(child, point) for child in node.args]
    if node.getname() == "sqrt" and 0 < -parts[0].value < 1e-14 * parts[0].size:
        parts[0] = parts[0]._replace(value=Fraction(0))  # at the very edge, Pyomo's own evaluation decides
    value, partials, is_smooth = _operation(node, *(part.value for part in parts))
    slopes = {}
    for part, partial in zip(parts, partials):
        for name, slope in part.slopes.items():
            slopes[name] = slopes.get(name, 0) + partial * slope
    is_singular = isinstance(node, nodes.DivisionExpression) or node.getname() == "sqrt"
    size = abs(value) if is_singular else sum(abs(partial) * part.size for part, partial in zip(parts, partials))
    return Exact(value, slopes, size, is_smooth and all(part.is_smooth for part in parts))


def _operation(node, *values):
    a, b = values[0], values[-1]
    if isinstance(node, nodes.SumExpression):
        return sum(values), [1] * len(values), True
    if isinstance(node, nodes.NegationExpression):
        return -a, [-1], True
    if isinstance(node, nodes.ProductExpression):
        return a * b, [b, a], True
    if isinstance(node, nodes.DivisionExpression):
        return a / b, [1 / b, -a / b**2], True
    if isinstance(node, nodes.PowExpression):
        return a ** int(b), [b * a ** (int(b) - 1), 0], True
    if isinstance(node, nodes.AbsExpression):
        return abs(a), [1 if a > 0 else -1], abs(a) > 1e-3
    assert node.getname() == "sqrt"
    root = square_root(a)
    return root, [1 / (2 * root) if root else 0], a > 1e-6


def square_root(number):
    """Exact for a square, and otherwise to 60 digits."""
    return Fraction(
        math.isqrt(number.numerator * number.denominator * _ROOT_DIGITS**2), number.denominator * _ROOT_DIGITS
    )


def float_above(number):
    return float(number) if Fraction(float(number)) >= number else math.nextafter(float(number), math.inf)


def float_below(number):
    return -float_above(-number)
