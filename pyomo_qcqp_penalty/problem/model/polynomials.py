"""Polynomials in one variable with exact coefficients, the constant first."""

from fractions import Fraction
from itertools import combinations, zip_longest

import numpy as np

Polynomial = tuple[Fraction, ...]  # its last coefficient is not 0

X: Polynomial = (Fraction(0), Fraction(1))
_APART = 1e-4  # the share of their spread by which roots must differ, for floats to tell real ones from complex ones
_LARGEST = 1e100  # of a coefficient, once the last is 1
_NEWTON_STEPS = 2


def total(p: Polynomial, q: Polynomial) -> Polynomial:
    coefficients = [a + b for a, b in zip_longest(p, q, fillvalue=Fraction(0))]
    while coefficients and not coefficients[-1]:
        coefficients.pop()
    return tuple(coefficients)


def product(p: Polynomial, q: Polynomial) -> Polynomial:
    coefficients = [Fraction(0)] * (len(p) + len(q))
    for i, a in enumerate(p):
        for j, b in enumerate(q):
            coefficients[i + j] += a * b
    return total(tuple(coefficients), ())


def real_roots(p: Polynomial) -> list[float] | None:
    """All the real roots, each rounded once. A constant has none. None if floats cannot tell them."""
    if len(p) < 2:
        return []
    common, rest = p, _derivative(p)
    while rest:
        common, rest = rest, _divided(common, rest)[1]
    p = _divided(p, product(common, (p[-1] / common[-1],)))[0]  # each root once, and the last coefficient 1
    mean = -p[-2] / (len(p) - 1)
    centred: Polynomial = ()
    for a in reversed(p):
        centred = total(product(centred, (mean, Fraction(1))), (a,))
    if any(a and not 1 / _LARGEST < abs(a) < _LARGEST for a in (mean, *centred)):
        return None
    roots = np.roots(np.array(centred[::-1], dtype=float))
    if any(abs(a - b) <= _APART * np.abs(roots).max() for a, b in combinations(roots, 2)):
        return None
    return [_sharpened(p, mean + Fraction(root.real)) for root in roots if not root.imag]


def _sharpened(p: Polynomial, x: Fraction) -> float:
    """The simple root next to x. One that is 0 is 0 exactly."""
    start = abs(x)
    for _ in range(_NEWTON_STEPS):
        x -= _value(p, x) / _value(_derivative(p), x)
    return 0.0 if not p[0] and abs(x) <= start / 2 else float(x)


def _value(p: Polynomial, x: Fraction) -> Fraction:
    return sum((a * x**k for k, a in enumerate(p)), Fraction(0))


def _derivative(p: Polynomial) -> Polynomial:
    return tuple(k * a for k, a in enumerate(p))[1:]


def _divided(p: Polynomial, q: Polynomial) -> tuple[Polynomial, Polynomial]:
    """The quotient and the remainder."""
    quotient: Polynomial = ()
    while len(p) >= len(q):
        term = (Fraction(0),) * (len(p) - len(q)) + (p[-1] / q[-1],)
        quotient, p = total(quotient, term), total(p, product(term, tuple(-b for b in q)))
    return quotient, p
