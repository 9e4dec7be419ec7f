"""Pyomo expressions in exact fractions. None of this shares code with the solver."""

import math
from decimal import Decimal, localcontext
from fractions import Fraction
from typing import NamedTuple

import mpmath
import pyomo.environ as pyo
from pyomo.core import expr as nodes
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

_ROOT_DIGITS = 2**200
_DERIVATIVES = {
    "sin": mpmath.cos,
    "cos": lambda u: -mpmath.sin(u),
    "tan": lambda u: mpmath.sec(u) ** 2,
    "sinh": mpmath.cosh,
    "cosh": mpmath.sinh,
    "tanh": lambda u: mpmath.sech(u) ** 2,
    "asin": lambda u: (1 - u * u) ** -0.5,
    "acos": lambda u: -((1 - u * u) ** -0.5),
    "atan": lambda u: 1 / (1 + u * u),
    "asinh": lambda u: (u * u + 1) ** -0.5,
    "acosh": lambda u: (u * u - 1) ** -0.5,
    "atanh": lambda u: 1 / (1 - u * u),
}
_WITH_AN_EDGE = ("asin", "acos", "acosh", "atanh")


class Exact(NamedTuple):
    """`slopes` is by a variable's name. `size` is that of the terms, whose last digit is all that floats can meet.

    `blur` is how far rounding under a root can move the value: an error of 1e-16 there becomes one of 1e-8.
    """

    value: Fraction
    slopes: dict
    size: Fraction
    is_smooth: bool = True
    blur: float = 0.0


def evaluate(node, point):
    """Raises ValueError or ZeroDivisionError outside the domain. `point` has a value for each variable's name."""
    if not getattr(node, "is_potentially_variable", bool)():
        return Exact(Fraction(pyo.value(node)), {}, abs(Fraction(pyo.value(node))))
    if node.is_variable_type():
        return Exact(Fraction(point[node.name]), {node.name: 1}, abs(Fraction(point[node.name])))
    if node.getname() in ("floor", "ceil"):
        return Exact(value := Fraction(_in_floats(node, point)), {}, abs(value))
    if isinstance(node, nodes.Expr_ifExpression):
        return evaluate(node.arg(1 if _in_floats(node.arg(0), point) else 2), point)
    parts = [evaluate(child, point) for child in node.args]
    edge = 1e-14 * parts[0].size + parts[0].blur if node.getname() == "sqrt" else 0
    if 0 < -parts[0].value < edge:
        parts[0] = parts[0]._replace(value=Fraction(0))  # at the very edge, Pyomo's own evaluation decides
    value, partials, is_smooth = _operation(node, *(part.value for part in parts))
    slopes = {}
    for part, partial in zip(parts, partials):
        for name, slope in part.slopes.items():
            slopes[name] = slopes.get(name, 0) + partial * slope
    is_singular = isinstance(node, nodes.DivisionExpression) or node.getname() == "sqrt"
    size = abs(value) if is_singular else sum(abs(partial) * part.size for part, partial in zip(parts, partials))
    size = max(size, abs(value))
    if node.getname() == "sqrt":
        blur = math.sqrt(parts[0].value + edge) - float(value)
    else:
        blur = sum(abs(partial) * part.blur for part, partial in zip(parts, partials) if part.blur)
    return Exact(value, slopes, size, is_smooth and all(part.is_smooth for part in parts), blur)


def _in_floats(node, point):
    """A jump lies where Pyomo's own evaluation puts it."""
    if not getattr(node, "is_potentially_variable", bool)():
        return pyo.value(node)
    if node.is_variable_type():
        return float(point[node.name])
    if isinstance(node, nodes.Expr_ifExpression):
        return _in_floats(node.arg(1 if _in_floats(node.arg(0), point) else 2), point)
    return node._apply_operation([_in_floats(child, point) for child in node.args])


def _by_mpmath(name, number):
    with mpmath.workdps(60):
        u = mpmath.mpf(number.numerator) / number.denominator
        value = getattr(mpmath, name)(u)
        if not isinstance(value, mpmath.mpf) or not mpmath.isfinite(value):
            raise ValueError("outside the domain")
        is_smooth = name not in _WITH_AN_EDGE or abs(abs(number) - 1) > 1e-6
        slope = mpmath.chop(_DERIVATIVES[name](u), 1e-300) if is_smooth else 0
        return Fraction(str(value)), [Fraction(str(slope))], is_smooth


def _operation(node, *values):
    a, b = values[0], values[-1]
    if node.getname() in _DERIVATIVES:
        return _by_mpmath(node.getname(), a)
    if isinstance(node, MaxExpression | MinExpression):
        value, following = sorted(values, reverse=isinstance(node, MaxExpression))[:2]
        return value, [int(k == values.index(value)) for k in range(len(values))], abs(value - following) > 1e-3
    if isinstance(node, nodes.SumExpression):
        return sum(values), [1] * len(values), True
    if isinstance(node, nodes.NegationExpression):
        return -a, [-1], True
    if isinstance(node, nodes.ProductExpression):
        return a * b, [b, a], True
    if isinstance(node, nodes.DivisionExpression):
        return a / b, [1 / b, -a / b**2], True
    if isinstance(node, nodes.PowExpression) and (b.denominator > 1 or node.arg(1).__class__ not in (int, float)):
        if not a and b < 0:
            raise ZeroDivisionError
        power = _precisely(pow, a, b) if a else Fraction(not b)
        return power, [b * power / a, power * _precisely(Decimal.ln, a)] if a else [0, 0], a > 1e-6
    if node.getname() == "exp":
        return _precisely(Decimal.exp, a), [_precisely(Decimal.exp, a)], True
    if node.getname() in ("log", "log10"):
        unit = _precisely(Decimal.ln, Fraction(10)) if node.getname() == "log10" else 1
        return _precisely(Decimal.ln, a) / unit, [1 / (a * unit)], a > 1e-6
    if isinstance(node, nodes.PowExpression):
        return a ** int(b), [b * a ** (int(b) - 1), 0], True
    if isinstance(node, nodes.AbsExpression):
        return abs(a), [1 if a > 0 else -1], abs(a) > 1e-3
    assert node.getname() == "sqrt"
    root = square_root(a)
    return root, [1 / (2 * root) if root else 0], a > 1e-6


def _precisely(function, *numbers):
    """To 60 digits."""
    with localcontext(prec=60):
        try:
            return Fraction(function(*(Decimal(each.numerator) / each.denominator for each in numbers)))
        except ArithmeticError as error:
            raise ValueError("outside the domain") from error


def square_root(number):
    """Exact for a square, and otherwise to 60 digits."""
    return Fraction(
        math.isqrt(number.numerator * number.denominator * _ROOT_DIGITS**2), number.denominator * _ROOT_DIGITS
    )


def float_above(number):
    return float(number) if Fraction(float(number)) >= number else math.nextafter(float(number), math.inf)


def float_below(number):
    return -float_above(-number)
