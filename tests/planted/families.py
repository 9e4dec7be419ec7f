"""Small awkward models, each built round a point that meets it exactly.

Well-scaled random models find few faults, so each family aims at one way in which rounding can mislead.
Most objectives make the planted point optimal or nearly so, since only then does losing it show in the bound.
"""

import math
import random
from fractions import Fraction
from itertools import combinations

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from pyomo_qcqp_penalty import PSDConstraint, SOCConstraint

from .exact import evaluate, float_above, float_below

FAMILIES = {}
_COEFFICIENTS = (1, -1, 2, -2, 3, -3, 0.5, 7, 0.1, -0.3, 1.7, -1 / 3, 49)
_CENTRES = (298.15, 2010, 3000, 1e5, 451234.56, 5.4e6, 1e8, -1e4, -7.3e6)


class Planted:
    def __init__(self, rng):
        self.rng, self.point, self.tight = rng, {}, []
        self.model = pyo.ConcreteModel()
        self.model.x, self.model.rows = pyo.VarList(), pyo.ConstraintList()
        self.is_bounded = self.is_quadratic = True
        self.has_guards = False  # whether a branch is undefined where it is not taken, so that pyo.value raises
        self.setups = None  # the options that provoke the family's steps, if not all do
        self.forms = []  # for each variable, the expression of unit size that rows are written in

    def chance(self, probability):
        return self.rng.random() < probability

    def pick(self, *choices):
        return self.rng.choice(choices)

    def coefficient(self):
        return self.rng.choice(_COEFFICIENTS)

    def at_point(self, expression):
        return evaluate(expression, self.point).value

    def variable(self, value, below, above, integer=False):
        """The bounds are this far from the value. None leaves a side open."""
        x = self.model.x.add()
        x.domain = pyo.Integers if integer else pyo.Reals
        value = self.point[x.name] = Fraction(value)
        x.setlb(None if below is None else float_below(value - Fraction(below)))
        x.setub(None if above is None else float_above(value + Fraction(above)))
        self.is_bounded &= below is not None and above is not None
        return x

    def variables(self, count=None, centre=0, scale=1, widths=(0, 1, 2, 3), integers=0.25):
        """Returns each as (x - centre) / scale."""
        made = []
        for _ in range(count or self.rng.randint(2, 4)):
            integer = scale == 1 and self.chance(integers)
            offset = Fraction(self.rng.randint(-12, 12), 4)
            value = round(centre + offset) if integer else Fraction(centre) + offset * Fraction(scale)
            below, above = (None if width is None else width * scale for width in self.rng.choices(widths, k=2))
            x = self.variable(value, below, above, integer)
            made.append((x - centre) / scale if scale != 1 else x - centre)
        self.forms += made
        return made

    def linear(self, forms=None):
        forms = forms or self.forms
        return sum(self.coefficient() * form for form in self.rng.sample(forms, self.rng.randint(1, len(forms))))

    def quadratic(self, forms=None):
        forms = forms or self.forms
        products = (self.coefficient() * self.pick(*forms) * self.pick(*forms) for _ in range(self.rng.randint(1, 3)))
        return sum(products) + self.linear(forms)

    def at_most(self, body, slack=0):
        self.model.rows.add(body <= float_above(self.at_point(body) + Fraction(slack)))
        if not slack:
            self.tight.append(body)

    def equal(self, body):
        """Where no float is the exact side, the row is a range of one last digit, or a variable takes the rest."""
        value = self.at_point(body)
        if Fraction(float(value)) == value:
            self.model.rows.add(body == float(value))
        elif self.chance(0.5):
            self.model.rows.add((float_below(value), body, float_above(value)))
        else:
            side = round(float(value), 1)
            self.model.rows.add(body + self.variable(Fraction(side) - value, 1, 1) == side)

    def rows(self, count=None, forms=None, factor=1):
        for _ in range(self.rng.randint(1, 3) if count is None else count):
            body = factor * (self.quadratic(forms) if self.chance(0.6) else self.linear(forms))
            if self.chance(0.3):
                self.equal(body)
            else:
                self.at_most(body, self.pick(0, 0, 0.5 * factor))

    def minimise(self, expression):
        sense = self.pick(1, -1)
        self.model.goal = pyo.Objective(expr=sense * expression, sense=sense)

    def objective(self, factor=1):
        kind = self.pick(
            "distance", "pressing", "pressing", "random", "linear", "none" if self.chance(0.4) else "random"
        )
        misses = [form - float(self.at_point(form)) for form in self.forms]
        if kind == "distance":
            self.is_bounded = True
            self.minimise(factor * sum(miss**2 for miss in misses))
        elif kind == "pressing" and self.tight:
            self.is_bounded = True
            self.minimise(-sum(self.tight) + (factor * sum(miss**2 for miss in misses) if self.chance(0.5) else 0))
        elif kind != "none":
            self.minimise(factor * (self.linear() if kind == "linear" else self.quadratic()))


def family(function):
    FAMILIES[function.__name__] = function
    return function


def build(name, seed):
    planted = Planted(random.Random(f"{name} {seed}"))
    FAMILIES[name](planted)
    if not hasattr(planted.model, "goal"):
        planted.objective()
    return planted


def build_infeasible(name, seed):
    """The same model with two more rows that contradict each other, of which the planted point meets the first.

    They hold the body of one of its rows, its objective or a linear form, so that the proof goes through those terms.
    """
    p = build(name, seed)
    bodies = [row.body for row in p.model.rows.values()] + [
        goal.expr for goal in p.model.component_objects(pyo.Objective)
    ]
    bodies = [body for body in bodies if not pyo.is_fixed(body)]
    body = p.pick(*bodies) if bodies and p.chance(0.5) else p.linear(list(p.model.x.values()))
    exact = evaluate(body, p.point)
    side = float_above(exact.value)
    p.model.below = pyo.Constraint(expr=body <= side)
    p.model.above = pyo.Constraint(expr=body >= side + p.pick(0.01, 1, 100) * max(1, float(exact.size)))
    return p


@family
def scales(p):
    for _ in range(p.rng.randint(2, 4)):
        p.variables(1, scale=10.0 ** p.rng.randint(-6, 8))
    for _ in range(p.rng.randint(1, 3)):
        p.rows(1, factor=10.0 ** p.rng.randint(-6, 8))
    p.objective(10.0 ** p.rng.randint(-6, 8))


@family
def large_values(p):
    """Unlike `scales`, the rows are in the variables themselves."""
    scale = 10.0 ** p.rng.randint(-6, 8)
    p.forms = [
        p.variable(scale * p.rng.randint(-9, 9), scale * p.pick(0, 1, 5), scale * p.pick(1, 5)) for _ in range(3)
    ]
    p.rows()


@family
def huge_bounds(p):
    p.variables(widths=(0, 1, 1e6, 1e9, 1e12, 1e15, 1e20))
    p.rows(p.rng.randint(0, 3))


@family
def open_bounds(p):
    p.variables(widths=(0, 1, None, None))
    p.rows(p.rng.randint(0, 3))


@family
def far_boxes(p):
    for _ in range(p.rng.randint(2, 3)):
        p.variables(1, centre=p.pick(*_CENTRES, 1e10, 1e12), widths=(0, 1, 8, 2**-10))
    p.rows()
    if p.chance(0.5):
        x = list(p.model.x.values())
        p.at_most(p.linear(x) if p.chance(0.6) else x[0] * x[1])


@family
def far_by_rows(p):
    """Only the rows say where the variables are."""
    for _ in range(p.rng.randint(2, 3)):
        p.variables(1, centre=p.pick(*_CENTRES), widths=(None, None, 1e9), integers=0.15)
    p.at_most(sum(form**2 for form in p.forms), p.pick(0, 1))
    p.is_bounded = True
    p.rows(p.rng.randint(0, 2))


@family
def fractions(p):
    divisor, whole = p.pick(3, 7, 49, 10), p.pick(1, 2, 1e3, 1e6)
    x = p.variable(Fraction(whole) / divisor, p.pick(None, whole), p.pick(None, whole))
    p.model.rows.add(divisor * x == whole)
    y = p.variables(2, widths=(0, 1, 10, None))
    p.equal(p.pick(divisor * x * y[0] - whole * y[0], divisor**2 * x**2, divisor * x * y[0] + y[1] - whole * y[0]))
    if p.chance(0.5):
        p.at_most(p.pick(1, -1) * (divisor * x * y[1] - whole * y[1]))
    p.rows(p.rng.randint(0, 1))


@family
def dependent_equalities(p):
    forms = p.variables(4, widths=(0, 2, 5, None), integers=0.1)
    first, second = ([p.rng.randint(-3, 3) or 1 for _ in forms] for _ in range(2))
    nudge = p.pick(0, 0, 2**-20, 2**-35, 2**-45)
    third = [a + 2 * b + nudge * (k == 0) for k, (a, b) in enumerate(zip(first, second))]
    for row in (first, second, third):
        p.equal(p.pick(1, 1, 0.1, 2**20) * sum(a * form for a, form in zip(row, forms)))
    p.rows(p.rng.randint(0, 1))


@family
def single_point(p):
    x, y = p.variables(2, centre=p.pick(0, 0, 3000), widths=(1, 3, None), integers=0)
    a, b = x - float(p.at_point(x)), y - float(p.at_point(y))
    kind = p.rng.randrange(4)
    if kind == 0:
        p.at_most(p.pick(a**2 + b**2, (a + 0.3 * b) ** 2 + b**2, a * a + 2 * a * b + 3 * b * b))
    elif kind == 1:
        p.at_most((a - 3) ** 2 + (b - 4) ** 2)
        p.at_most((a + 3) ** 2 + (b + 4) ** 2)
    elif kind == 2:
        p.at_most((a - 1) ** 2 + b**2)
        p.at_most(a)
    else:
        p.at_most(a + b)
        p.at_most(-0.3 * a + 0.1 * b)
        p.at_most(0.1 * a - 0.7 * b)
    p.variables(1, widths=(0, 1, None))
    p.minimise(p.quadratic())


@family
def big_m(p):
    cost = 0
    for _ in range(p.rng.randint(1, 3)):
        is_on = p.chance(0.6)
        value = Fraction(p.rng.randint(1, 9), 4) * is_on
        x, on = p.variable(value, value, p.pick(None, 10)), p.variable(int(is_on), int(is_on), 1 - is_on, integer=True)
        p.model.rows.add(x <= 10.0 ** p.rng.randint(3, 12) * on)
        p.forms += [x, on]
        cost += 9 * (x - float(value)) ** 2 + p.pick(0.5, 4) * on
    p.rows(p.rng.randint(0, 1))
    if p.chance(0.6):
        p.is_bounded = True
        p.minimise(cost)


@family
def oversized_switches(p):
    p.variables(centre=p.pick(0, 0, 3000))
    forms = list(p.forms)
    for _ in range(p.rng.randint(1, 3)):
        is_off, is_one, big = p.chance(0.5), p.chance(0.5), p.pick(1e3, 1e6, 1e10, 1e13, 123456.789)
        binary = p.variable(int(is_one), int(is_one), 1 - is_one, integer=True)
        body, off = p.pick(p.linear, p.quadratic)(forms), binary if is_one == is_off else 1 - binary
        side = float_above(p.at_point(body) - is_off)
        p.model.rows.add(p.pick(body <= side + big * off, -body >= -side - big * off))
        p.forms.append(binary)


@family
def stopped_factors(p):
    """Delays y >= load / (1 - load / capacity) of links that a binary opens, with a load that is at least its flows."""
    cost = 0
    for _ in range(p.rng.randint(1, 2)):
        is_on, capacity, unit = p.chance(0.7), p.pick(4, 6, 218, 1e5), p.pick(1, 1, 0.1, 3)
        flows = [p.variable(value, value, p.pick(1, None)) for value in (is_on * Fraction(1, 2), is_on * 1)]
        value, on = p.pick(1.5, 2) * is_on, p.variable(int(is_on), int(is_on), 1 - is_on, integer=True)
        load, delay = p.variable(value, value - p.pick(0, 0, 1) * is_on, None), p.variable(4, 4, p.pick(2, None))
        p.model.rows.add(unit * load >= unit * flows[0] + unit * flows[1])
        p.model.rows.add(sum(flows) <= capacity * on)
        p.model.rows.add(load * delay + capacity * on * load <= capacity * on * delay)
        cost += p.pick(0.1, 1) * delay + p.pick(0, 0, 1, -0.01) * load + on - 2 * p.pick(flows[0], sum(flows))
        p.forms += flows
    p.at_most(sum(p.forms), p.pick(0, 1))
    p.rows(p.rng.randint(0, 1))
    p.minimise(cost)


@family
def complementarity(p):
    for _ in range(p.rng.randint(1, 2)):
        factor = p.pick(1, 3, 2, 0.7)
        zero = Fraction(p.pick(0, 0, 1, 3, 0.3)) / Fraction(factor)
        x = p.variable(zero, p.pick(0, 2), p.pick(2, 1e9, None), integer=zero.denominator == 1 and p.chance(0.4))
        (y,) = p.variables(1, widths=(1, 4, 1e6, None))
        p.forms.append(x)
        p.equal((factor * x - float(zero * Fraction(factor))) * p.pick(y, 2 * y - 3, y - 0.1))
    p.rows(p.rng.randint(0, 2))


@family
def integer_ellipsoid(p):
    for _ in range(p.rng.randint(2, 3)):
        p.variables(1, centre=p.pick(0, 100, -250, 2010, 1e5), widths=(None,), integers=1)
    body = sum(2 * a**2 for a in p.forms) + p.pick(-3, 3, 1.5, -1) * p.forms[0] * p.forms[1]
    p.at_most(body, p.pick(0, 0, 0.5))
    p.is_bounded = True
    slopes = evaluate(body, p.point).slopes
    p.minimise(
        -sum(float(slopes[x.name]) * form for x, form in zip(p.model.x.values(), p.forms)) + p.pick(0, 1) * p.linear()
    )


@family
def quotients(p):
    small = Fraction(p.pick(1, 2**-10, 2**-20, 2**-30))
    y = p.variable(small, p.pick(small, small / 2), 1)
    x = p.variable(small * p.pick(0, 1, 2), p.pick(0, small), 1)
    p.forms += [x, y, *p.variables(1)]
    p.is_quadratic, ratio = False, p.pick(x / y, x * p.forms[2] / (y + x**2), (x - y) / y, 1 / (y + 1))
    p.at_most(p.pick(1, -1) * ratio + p.linear(), p.pick(0, 1))
    p.at_most(x - 2 * y, p.pick(0, 1))
    if p.chance(0.6):
        p.is_bounded = False
        p.minimise(p.pick(1, -1) * ratio + p.linear())


@family
def abs_and_sqrt(p):
    p.variables(p.rng.randint(2, 3), centre=p.pick(0, 0, 0, 2010), scale=p.pick(1, 1, 1, 1e3))
    p.is_quadratic = False

    def nest(depth):
        inner = p.pick(p.linear, p.quadratic)() if depth == 0 else nest(depth - 1) + p.linear()
        if p.chance(0.5):
            return p.coefficient() * abs(inner - p.pick(0, float(p.at_point(inner))))
        return p.coefficient() * pyo.sqrt(inner - float_below(p.at_point(inner)) + p.pick(0, 0, 1, 0.25))

    p.at_most(nest(p.rng.randint(0, 1)), p.pick(1e-30, 0.5))
    if p.chance(0.7):
        p.minimise(nest(p.rng.randint(0, 2)) + p.linear())


@family
def shifted_powers(p):
    for _ in range(2):
        p.variables(1, centre=p.pick(*_CENTRES), widths=(0, 1, 3, 5, None))
    p.is_quadratic, (a, b) = False, p.forms
    p.at_most(a ** p.rng.randint(3, 8) + p.coefficient() * b ** p.rng.randint(1, 4), p.pick(0, 0, 1))
    if p.chance(0.5):
        p.minimise(p.pick(a**4 - a * b, (a - b) ** 3, (a - 1) * (a - 2) * (b + 0.5), a**6 + b**2) + p.linear())


@family
def calendar_fit(p):
    first, degree = p.pick((1990, 1), (2000, 2), (2000, 2), (2000, 3), (44000, 2), (5_400_000, 1), (5_400_000, 2))
    times = [first + k for k in range(p.rng.randint(4, 12))]
    centre, noise = first + 3, p.pick(0, 0.25)
    values = [math.comb(degree, k) * (-centre) ** (degree - k) for k in range(degree + 1)]
    a = [p.variable(value, *[p.pick(None, None, 1e15)] * 2) for value in values]
    fitted = [sum(float(t**k) * a[k] for k in range(degree + 1)) for t in times]
    misses = [float(p.at_point(fit)) + noise * p.pick(-1, 0, 1) - fit for fit in fitted]
    if p.chance(0.3):
        named = [p.variable(p.at_point(miss), None, None) for miss in misses]
        for residual, miss in zip(named, misses):
            p.model.rows.add(residual == miss)
        misses = named
    p.is_bounded = True
    p.minimise(sum(abs(miss) for miss in misses) if p.chance(0.2) else sum(miss**2 for miss in misses))


@family
def ordered_sets(p):
    level, count = p.pick(1, 2), p.rng.randint(3, 4)
    first = p.rng.randrange(count - level + 1)
    for k in range(count):
        value = Fraction(p.rng.randint(-8, 8), 4) * (first <= k < first + level)
        p.forms.append(p.variable(value, p.pick(0, 3, 1e9, None), p.pick(3, 3, 1e20, None)))
    p.sets = [(list(p.forms), level)]
    if p.chance(0.5):
        p.model.sos = pyo.SOSConstraint(rule=lambda _: (p.sets[0][0], list(range(count))), sos=level)
    else:
        p.model.sosno, p.model.ref = (pyo.Suffix(direction=pyo.Suffix.EXPORT) for _ in range(2))
        for k, x in enumerate(p.forms):
            p.model.sosno[x], p.model.ref[x] = 3 - 2 * level, k
    p.rows(p.rng.randint(0, 2))


@family
def named_forms(p):
    """Continuous variables that only name linear forms of binaries."""
    binaries = [p.variable(value, value, 1 - value, integer=True) for value in p.rng.choices((0, 1), k=5)]
    for _ in range(p.rng.randint(1, 3)):
        form, factor = p.linear(binaries) + p.pick(0, 0, 1, 3000), p.pick(1, 1, -2, 3, 0.1, 1e5)
        name = p.variable(p.at_point(form) / Fraction(factor), *p.rng.choices((0, 1, 50, None), k=2))
        p.model.rows.add(factor * name == form)
        p.forms.append(name)
    p.is_bounded = True
    p.rows(p.rng.randint(0, 1), binaries)
    p.minimise(p.quadratic() + p.linear(binaries))


@family
def binary_rows(p):
    """Choices, conflicts, orderings and budgets, on binaries and a few other variables."""
    p.setups = [{"engine": "splitting", "method": "global", "polish": polish} for polish in (False, False, True)]
    groups = []
    for _ in range(p.rng.randint(1, 3)):
        size, factor = p.rng.randint(2, 5), p.pick(1, 1, 0.1, 3, 1e5)
        chosen = p.rng.randrange(size)
        groups.append([p.variable(k == chosen, k == chosen, k != chosen, integer=True) for k in range(size)])
        p.pick(p.equal, p.equal, p.at_most)(sum(factor * x for x in groups[-1]))
    p.forms += (binaries := [x for group in groups for x in group])
    for _ in range(p.rng.randint(0, 8)):
        factor, some = p.pick(1, 1, 0.1, 1 / 3, 1e-4), p.rng.sample(binaries, min(p.rng.randint(2, 4), len(binaries)))
        form = sum(factor * p.pick(1, 1, -1, p.pick(1, 0.3)) * x for x in some)
        p.at_most(form, p.pick(0, 0, factor))
        if p.chance(0.4):
            p.at_most(-form, p.pick(0, factor))
    if p.chance(0.6):
        integer, shares = p.chance(0.5), p.rng.sample([0, 0, 0, 1, 2], 5)
        others = [p.variable(share, share, 3 - share, integer) for share in shares]
        p.pick(p.equal, p.at_most)(sum(p.pick(1, 1, 0.7) * x for x in others))
        p.forms += others
    if p.chance(0.3):
        p.variables(1, widths=(None, None, 30), integers=0)
    misses = [form - float(p.at_point(form)) for form in p.forms]
    coupling = sum(p.coefficient() * p.pick(*misses) * p.pick(*misses) for _ in range(2 * len(misses)))
    p.minimise(coupling + p.pick(0.5, 3, 20) * sum(miss**2 for miss in misses))


@family
def written_cones(p):
    """Norms, rotated cones and hyperbolas as plain rows. Some ranges hold both halves of the cone."""
    p.variables(p.rng.randint(1, 4), centre=p.pick(0, 0, 3000), widths=(1, 3, None), integers=0.3)
    for _ in range(p.rng.randint(1, 2)):
        squares = sum(p.pick(1, 1, 0.1, 49) * (p.linear() + p.pick(0, 0.3, 2)) ** 2 for _ in range(p.rng.randint(1, 4)))
        squares, sign, kind = p.pick(squares, squares, squares + 1, 1.7), p.pick(1, 1, -1), p.rng.randrange(3)
        size, first = float(p.at_point(squares + 0 * p.forms[0])), p.pick(0.5, 2, 100)
        values = [math.sqrt(size)] if kind == 0 else [first, size / first]
        values = [Fraction(value * (1 + 1e-12)) for value in values]
        reaches = [(p.pick(value, value, value / 2, 3 * value, None), p.pick(1, 1e4, None)) for value in values]
        y, *z = (sign * p.variable(sign * value, *reach[::sign]) for value, reach in zip(values, reaches))
        p.pick(p.at_most, lambda body: p.model.rows.add(body <= 0))(p.pick(1, 1e-3, 7) * (squares - y * (z or [y])[0]))
        p.forms += [y, *z]
    p.rows(p.rng.randint(0, 1))


@family
def switches(p):
    """Knapsacks, and variables that a binary switches off under a big M."""
    p.setups = [{}, {"method": "global", "relaxation": "lp", "polish": False}]
    binaries = [p.variable(value, value, 1 - value, integer=True) for value in p.rng.choices((0, 1), k=6)]
    cost = p.linear(binaries)
    for binary in binaries[: p.rng.randint(1, 4)]:
        switch = p.pick(binary, binary, 1 - binary)
        value = Fraction(p.rng.randint(0, 8), 4) * p.at_point(switch)
        x = p.variable(value, value, p.pick(1, 10, None))
        p.model.rows.add(x <= p.pick(2, 3.3, 1e4, 1e10) * switch)
        cost += p.pick(1, 9, 0.1) * (x - float(value) - p.pick(0, 0, 1)) ** 2
        p.forms.append(x)
    p.variables(2, integers=0.7)
    for _ in range(p.rng.randint(1, 4)):
        p.at_most(p.linear(binaries + p.pick([], p.forms)), p.pick(0, 0, 0.3))
    p.forms += binaries
    p.is_bounded = True
    p.minimise(cost + p.pick(0, 1, 5) * sum((form - float(p.at_point(form))) ** 2 for form in p.forms))


@family
def redundancies(p):
    """Equalities of two terms, rows and columns that repeat, and variables that nothing holds back."""
    p.setups = [{}, {"method": "global", "relaxation": "lp", "polish": False}]
    x = p.variables(4, p.pick(0, 0, 3000), widths=(0, 1, 3, None), integers=0.4)
    for _ in range(p.rng.randint(0, 3)):
        (tied,) = p.variables(1, widths=(0, 1, 30, None), integers=0.4)
        p.equal(p.pick(1, -1, 2, 0.5, 3) * tied + p.coefficient() * p.pick(*p.forms[:-1]))
    copies = [p.variable(value, value, p.pick(None, None, 1 - value), p.chance(0.6)) for value in (0, 0, 1)]
    for _ in range(p.rng.randint(1, 3)):
        body = p.pick(p.linear(), sum(p.rng.sample(p.forms, 3))) + p.pick(0, 1, -2) * sum(copies)
        p.at_most(body, p.pick(0, 0, 1))
        p.at_most(p.pick(1, -1, 4, -0.5, 3) * body + p.pick(0, 0, p.pick(*p.forms)), p.pick(0, 1e-9, 1))
    p.at_most(sum(copies), p.pick(0, 0.5, 4))
    miss = x[0] - float(p.at_point(x[0]))
    p.minimise(p.pick(miss**2, miss * x[1]) + p.linear(copies) + p.pick(p.linear(), -sum(p.tight)))
    p.is_bounded = p.is_bounded and all(each.ub is not None for each in copies)


@family
def components(p):
    """Parts that share no row, at costs of very different sizes."""
    p.setups = [{"method": "global"}, {"method": "global", "relaxation": "lp"}, {}]
    cost = p.pick(0, 0, 1e6)
    for _ in range(p.rng.randint(2, 4)):
        forms = p.variables(4, p.pick(0, 0, 3000), widths=(1, 2, 3), integers=p.pick(0, 0.5, 1))
        p.rows(p.rng.randint(1, 2), forms)
        distance = sum((form - float(p.at_point(form))) ** 2 for form in forms)
        cost += p.pick(1, 1, 1e-3, 1e3) * (p.quadratic(forms) + p.pick(0, 3, 30) * distance)
    p.minimise(cost)


@family
def fixed_charges(p):
    """Flows on arcs that integers open, at a convex cost that is not separable. Cuts and restarts act on these."""
    p.setups = [{"method": "global", "relaxation": "lp", "polish": False}, {"method": "global"}]
    flows, cost, unit = [], 0, p.pick(1, 1, 1000, 0.1)
    for _ in range(p.rng.randint(4, 7)):
        count, capacity = p.pick(0, 0, 1, 1, 1), p.pick(2, 3.5, 7, 1e6) * unit
        value = Fraction(p.rng.randint(1, 8), 4) * count * Fraction(unit)
        flow, opened = p.variable(value, value, None), p.variable(count, count, p.pick(1, 1, 3) - count, integer=True)
        p.model.rows.add(flow <= capacity * opened * (1 + 2**-40))
        flows.append(flow / unit)
        cost += p.pick(0.3, 1, 2.5) * opened + p.pick(0.1, 1) * (flows[-1] - float(value) / unit - count) ** 2
    for _ in range(p.rng.randint(1, 3)):
        p.pick(p.at_most, p.equal)(-sum(p.pick(1, 1, 1, -1, 0.3) * flow for flow in p.rng.sample(flows, 3)))
    p.is_bounded = True
    p.minimise(cost + p.pick(0, 0.01, 0.1) * p.linear(flows) ** 2)


@family
def packings(p):
    points = [p.variables(2, centre=p.pick(0, 0, 3000), scale=p.pick(1, 1, 8, 0.1), widths=(1, 2)) for _ in range(3)]
    for first, second in combinations(points, 2):
        p.at_most(-p.pick(1, 0.1) * sum((a - b) ** 2 for a, b in zip(first, second)), p.pick(0, 0.5))


def _function_of(p):
    """A term in a new variable, whose range may reach the edge of the domain, and may be huge or tiny."""
    scale, kind = Fraction(p.pick(1, 1, 1, 2**-27, 2**-10, 2**10, 2**23)), p.rng.randrange(8)
    if kind < 2:
        x = p.variable(p.pick(0, 1, -2, 15, -40), p.pick(0, 1, 30, None), p.pick(0, 1, 30, 800))
        return x, pyo.exp(p.pick(1, -0.3) * x) if kind else p.pick(2, 0.1) ** (x / 4)
    exponent = p.pick(0.6, 0.1, 1.7, 3.3, -0.4, -2.2)
    value = scale * p.pick(1, 3, Fraction(1, 4), 0 if kind == 2 and exponent > 0 else 1)
    x = p.variable(value, p.pick(0, value / 2, value, value + scale), p.pick(0, scale, 100 * scale, None))
    if kind == 7 and x.lb > 0:
        return x, x ** p.variable(p.pick(-1, 0, 1), p.pick(0, 1), 1)
    return x, [x**exponent, x**exponent, pyo.log(x), pyo.log10(3 * x), x * pyo.log(x), x * (pyo.log(x) - 2)][kind - 2]


@family
def functions(p):
    terms = []
    for _ in range(p.rng.randint(1, 3)):
        x, term = _function_of(p)
        terms.append(term / max(float(abs(p.at_point(term))), 1e-3))
        p.forms.append(x / (float(abs(p.at_point(x))) or 1.0))
    for term in terms:
        p.at_most(p.pick(1, -1) * term + p.pick(0, 1) * p.linear(), p.pick(0, 0, 0.5))
    if p.chance(0.5):
        p.is_bounded = False
        p.minimise(p.linear(terms) + p.pick(0, 1) * terms[0] * terms[-1] + p.linear())


def _press(p, terms):
    """Rows that hold each term at its planted value from one side, and often an objective in the terms."""
    terms = [term / max(float(abs(p.at_point(term))), 1.0) for term in terms]
    for term in terms:
        p.at_most(p.pick(1, -1) * term + p.pick(0, 1) * p.linear(), p.pick(0, 0, 0.5))
    if p.chance(0.6):
        p.is_bounded = False
        p.minimise(p.linear(terms) + p.pick(0, 0, 1) * terms[0] * terms[-1] + p.linear())


def _argument(p, values, widths, integers=0.15):
    value = p.pick(*values)
    x = p.variable(value, p.pick(*widths), p.pick(*widths), p.chance(integers) and value == round(value))
    p.forms.append((x - value) / (1 + abs(value)) if abs(value) > 10 else x)
    return x


@family
def periods(p):
    """The point is at or next to a turning point, an inflection or a pole, up to a million periods out."""
    terms = []
    for _ in range(p.rng.randint(1, 3)):
        phase = math.pi / 2 * p.pick(0, 1, 2, 3, -5, 40, 4e6) + p.pick(0, 0, 1e-9, 0.3)
        x = _argument(p, [phase], (0, 1e-6, 1, 3.2, 7, 100, None))
        u = p.pick(x, x, x, 3 * x + 1, x - p.forms[0], x * p.forms[0])
        function = p.pick(pyo.sin, pyo.cos, pyo.tan)
        is_moderate = abs(p.at_point(function(u))) < 1e3
        terms.append(p.pick(1, 1, p.forms[0]) * (function if is_moderate else pyo.cos)(u))
    _press(p, terms)


@family
def inflections(p):
    """The hyperbolic functions, the arctangent, sigmoids and signed powers, about 0 and far into their tails."""
    terms = []
    for _ in range(p.rng.randint(1, 3)):
        x = _argument(p, (0, 0, 2**-20, 0.5, -1, 3, -12, 25), (0, 1e-5, 1, 4, 60, None))
        u, a = p.pick(x, x, -0.7 * x, x - 0.5, x + p.forms[0]), p.pick(0.852, 0.1, 1.3, 1)
        compounds = [u * abs(u) ** a, abs(2 * u) ** a * u, 1 / (1 + pyo.exp(-u)), x / (3 + 0.2 * pyo.exp(u))]
        compounds.append(pyo.exp(u) / (pyo.exp(u) + p.pick(1, 7)))
        terms.append(p.pick(*compounds, *(f(u) for f in (pyo.sinh, pyo.cosh, pyo.tanh, pyo.asinh, pyo.atan))))
    _press(p, terms)


@family
def inverse_functions(p):
    """The point may be at an edge of the domain, and the range may reach beyond it."""
    terms = []
    for _ in range(p.rng.randint(1, 3)):
        function, edge = p.pick(pyo.asin, pyo.acos, pyo.acosh, pyo.atanh), 1 - 2**-20
        values = {pyo.acosh: (1, 1 + 2**-30, 2, 1e4), pyo.atanh: (0, 0.5, edge, -edge)}.get(function)
        x = _argument(p, values or (0, 1, -1, 0.5, -edge), (0, 1e-4, 1, 3, None))
        terms.append(function(p.pick(x, x, 2 * x - float(p.at_point(x)))))
    _press(p, terms)


@family
def extrema(p):
    p.variables(p.rng.randint(2, 3), centre=p.pick(0, 0, 3000), widths=(0, 1, 3, None))

    def nest(depth):
        first = p.pick(p.linear, p.quadratic)() if depth == 0 else nest(depth - 1) + p.linear()
        others = [p.pick(p.linear(), 0, 1e-9, -1e20, float(p.at_point(first))) for _ in range(p.rng.randint(1, 3))]
        return p.pick(MaxExpression, MaxExpression, lambda parts: MinExpression(tuple(-a for a in parts)))(
            (first, *others)
        )

    _press(p, [nest(p.rng.randint(0, 1)) for _ in range(p.rng.randint(1, 2))])


@family
def jumps(p):
    """The point is on a jump or just beside one, and a bound may be too."""
    terms = []
    for _ in range(p.rng.randint(1, 3)):
        x = _argument(p, (0, 3, -6, 49, 2.5, 3 - 2**-30, 3 + 2**-30), (0, 0.5, 1, 4, 30, None), integers=0.4)
        u = p.pick(x, x, x / 3, (x + 49) / 49, 0.1 * x, x * x, x - p.forms[0])
        side, other = float(p.at_point(u)) + p.pick(0, 0, 0, 1, -0.25), p.pick(*p.forms)
        condition = p.pick(u >= side, u > side, u <= side, u < side, u == side, pyo.inequality(side, u, side + 1))
        condition = p.pick(condition, condition, pyo.land(condition, other >= 0), pyo.lor(other < 1, ~condition), x)
        branches = [p.pick(p.linear, p.quadratic, p.coefficient)() for _ in range(2)]
        terms.append(p.pick(pyo.floor(u), pyo.ceil(u), x - pyo.floor(x), *[pyo.Expr_if(condition, *branches)] * 3))
    _press(p, terms)


@family
def guarded_domains(p):
    """A branch is undefined where it is not taken, and the base of a variable power reaches 0."""
    terms, p.has_guards = [], True
    for _ in range(p.rng.randint(1, 2)):
        x = _argument(p, (0, 0, -1, 0.25, 2), (0, 1, 3), integers=0.25)
        if p.chance(0.35):
            base = p.pick(x * x, abs(x), x - x.lb)
            y = _argument(p, (0, 0.5, 1, 2), (0, 0.25, 1, 3), integers=0.25)
            terms.append(base**y)
            continue
        branch = p.pick(pyo.log(x), x * pyo.log(x), pyo.sqrt(x), 1 / x, x**1.852, pyo.acosh(x + 1), x**x)
        otherwise = p.pick(0, -2, p.linear(), pyo.sqrt(-x), pyo.Expr_if(x < -0.5, pyo.log(-x - 0.5), 1))
        terms.append(pyo.Expr_if(x > 0, branch, otherwise))
    _press(p, terms)


@family
def polar(p):
    """Products of two magnitudes and a sine or a cosine, which get the bound of their rectangular form."""
    p.setups = [{}, {"method": "global"}, {"method": "relax"}]
    count = p.rng.randint(2, 3)
    v = [_argument(p, (1, 1, 0.875, 0, -1, 40), (0, 0.125, 2), integers=0.1) for _ in range(count)]
    a = [_argument(p, (0, 0.25, -0.5, 3, 7), (0, 0.5, 4, None), integers=0) for _ in range(count)]

    def flow():
        i, j = p.rng.sample(range(count), 2)
        angle = p.pick(a[i] - a[j], a[i] - a[j], a[j] - a[i] + 0.3, a[i])
        waves = p.coefficient() * pyo.cos(angle) + p.coefficient() * pyo.sin(angle)
        return (v[i] * v[j] * waves + p.coefficient() * v[i] ** 2) / (1 + abs(float(p.at_point(v[i] * v[j]))))

    for _ in range(p.rng.randint(1, 3)):
        p.pick(p.at_most, p.at_most, p.equal)(p.pick(flow() + flow(), flow() ** 2 + flow() ** 2, flow() + p.pick(*v)))
    for sign in (1, -1):
        p.at_most(sign * p.pick(1, 0.1) * (a[0] - a[1]), p.pick(0, 0.2, 4))
    p.minimise(flow() + flow() - p.pick(0, 1) * p.tight[0] if p.tight else flow())


@family
def pinned_jumps(p):
    """Rows and other jumps hold an argument on a jump or just short of one, and the objective presses on it."""
    x, y = (_argument(p, (3, 6, 10, 3 - 2**-40, 6 + 2**-40), (0, 1, 4, None), integers=0.1) for _ in range(2))
    arguments = [x, x, x / 3, 0.7 * x, (x - 1) / 2, 2 * y, x + y, (x + y) / 3, x - y, MaxExpression((x, y))]

    def jump():
        u = p.pick(*arguments)
        side = round(p.at_point(u))
        return p.pick(pyo.floor(u), pyo.ceil(u), pyo.Expr_if(p.pick(u > side, u >= side, u < side, u == side), 1, 0))

    for _ in range(p.rng.randint(1, 3)):
        p.pick(p.equal, p.at_most)(p.pick(1, -1) * p.pick(jump(), p.pick(x, y, x + y, 3 * x - y)))
    p.minimise(sum(p.pick(1, -1) * jump() for _ in range(2)) + sum((v - float(p.at_point(v))) ** 2 for v in (x, y)))
    p.is_bounded = True


@family
def few_values(p):
    """Finite domains, and rows in one variable that leave it a few values."""
    for _ in range(p.rng.randint(2, 4)):
        values = p.pick((-1, 1), (0, 1), (1, 3, 7), (-2, 0, 2, 4), (0.1, 0.7), (2**-20, 2**-19), (3000.5, 3002))
        x = p.variable(p.pick(*values), None, None)
        if len(values) > 2 or p.chance(0.4):
            x.domain = values
        else:
            a, b = values
            x.bounds = (a, b) if (is_boxed := p.chance(0.5)) else (None, None)
            p.model.rows.add((x - a) * (b - x) <= 0 if is_boxed else (x - a) * (x - b) == 0)
        p.forms.append((x - values[0]) / (values[-1] - values[0]))
    p.is_bounded = True
    p.variables(1)
    p.rows(p.rng.randint(0, 2))


@family
def convex_functions(p):
    """The multipliers of the first descent prove most of these, along open ranges too."""
    p.setups = [{}, {"method": "global"}]
    x = [_argument(p, (1, 2, 0.25, 1000), (0, 0.125, 1e9, None), integers=0) for _ in range(p.rng.randint(2, 4))]
    x = [each / float(p.at_point(each)) for each in x]

    def convex():
        u, w = p.pick(*x), p.linear(x)
        terms = [pyo.exp(w / 50), -pyo.log(u), u * pyo.log(u), w**2, abs(w), u**1.7, -pyo.sqrt(u), pyo.cosh(u), w**4]
        return p.pick(1, 1, 1e-3, 1, -1e-4) * p.pick(*terms)

    for _ in range(p.rng.randint(0, 2)):
        p.at_most(convex() + p.linear(x), p.pick(0, 1))
    cost = convex() + convex()
    slopes = evaluate(cost, p.point).slopes
    p.is_bounded = False
    p.minimise(cost - p.pick(1, 1, 0.999) * sum(float(slopes.get(each.name, 0)) * each for each in p.model.x.values()))


@family
def power_products(p):
    values = p.rng.choices((1, 2, 0.25, 1000), k=3)
    x = [
        p.variable(value, p.pick(value, value / 2), p.pick(0, value, None), p.chance(0.2) and value >= 1)
        for value in values
    ]
    exponents = p.pick(
        (0.3, 0.7, 0), (0.2, 0.3, 0.4), (0.6, 0.6, 0.1), (-0.3, -1.2, -1), (0.4, -0.7, 1), (0.5, 0.25, 0.25)
    )
    product = math.prod(each**a for each, a in zip(x, exponents) if a)
    p.forms += [each / value for each, value in zip(x, values)]
    p.at_most(p.pick(1, -1, -1) * product / float(p.at_point(product)))
    p.rows(p.rng.randint(0, 1))


@family
def signed_quotients(p):
    x, y = p.variables(2, widths=(1, 3, None), integers=0.1)
    denominator = p.pick(x, 0.6 * x + 1, x - y, x * y + 1) + 0.125
    if p.at_point(denominator):
        p.pick(p.at_most, p.equal)(p.pick(1, x, y, x * x) / denominator + p.pick(0, 1) * y)
    p.is_bounded = False


@family
def cones(p):
    p.variables(3, centre=p.pick(0, 0, 3000, 1e6), widths=(1, 3, None), integers=0.15)
    entries = [p.pick(p.linear, p.linear, p.quadratic)() for _ in range(3)]
    entries = [entry - float(p.at_point(entry)) for entry in entries]
    spare = p.pick(1e-12, 1e-12, 1)
    if p.chance(0.5):
        p.model.cone = SOCConstraint(expr=(entries[0] + 5 + spare, [entries[1] + 3, entries[2] - 4]))
    else:
        off = entries[1] + 2
        p.model.cone = PSDConstraint(expr=[[entries[0] + 1 + spare, off], [off, entries[2] + 4 + spare]])
    p.rows(p.rng.randint(0, 1))


@family
def exact_cases(p):
    kind = p.rng.randrange(5)
    count, centre = 1 if kind == 0 else 3, p.pick(0, 1e3, 3000, 1e5, 451234.5, 1e7)
    forms = p.variables(count, centre, widths=(None,) if kind in (1, 2, 4) else (None, 5), integers=0.3 * (kind == 0))
    if p.chance(0.4):  # multiplied out by the user, which these centres survive exactly
        x = list(p.model.x.values())
        squares = [v * v - 2 * centre * v + centre**2 for v in x]
    else:
        squares = [form**2 for form in forms]
    if kind == 0:
        p.at_most(p.pick(1, -1) * squares[0])
        p.rows(p.rng.randint(0, 1))
    elif kind in (1, 2):
        p.pick(p.at_most, p.equal)(sum(squares))
        p.is_bounded = True
        if kind == 2:
            p.at_most(squares[0] - 2 * squares[1])
            p.minimise(-squares[0] + p.coefficient() * forms[1] * forms[2])
    elif kind == 3:
        p.at_most(squares[0] + squares[1] - squares[2])
        p.minimise(p.pick(0, 1) * sum(squares) + p.linear())
    else:
        a, b = forms[0] - float(p.at_point(forms[0])), forms[1] - float(p.at_point(forms[1])) + 1
        p.at_most(sum(squares), p.pick(0, 1))
        for row in (a >= 0, b >= 0, a * b == 0):
            p.model.rows.add(row)
        p.is_bounded = True
        p.minimise(p.quadratic())
