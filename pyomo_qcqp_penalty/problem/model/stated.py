"""A model as its user stated it."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...base.linalg.sparse import sum_by
from ...base.runtime import Indices, Mask, Vector
from ...base.safe import NEARLY_WHOLE, ONE, Box
from ..functions.algebraic import Identity
from ..functions.stepwise import Stepwise
from ..qcqp import QCQP
from .choices import Choice, choices_of_rows
from .graph import Graph
from .tape import Tape


@dataclass(frozen=True, eq=False)
class OrderedSet:
    """An SOS: at most `level` adjacent members are nonzero. Member k is weights[k] times a variable, or times ONE."""

    variables: Indices
    weights: Vector
    level: int
    name: str

    def values(self, x: Vector) -> Vector:
        return self.weights * np.where(self.variables == ONE, 1.0, x[self.variables] if len(x) else 1.0)

    def window(self, x: Vector) -> int:
        """The start of the `level` adjacent members with the largest sum of magnitudes at x."""
        return int(np.argmax(np.convolve(np.abs(self.values(x)), np.ones(self.level), "valid")))

    def outside(self, x: Vector) -> Indices:
        """The members outside the `window` at x, which have to be zero."""
        first = self.window(x)
        return np.delete(np.arange(len(self.variables)), slice(first, first + self.level))


@dataclass(frozen=True, eq=False)
class Model:
    """A `QCQP` over the symbols of a graph. A plainly quadratic model has an empty graph, and `outer` is all of it.

    Attributes:
        outer: The objective, the rows and the cones, as functions of the graph's symbols. Nodes have no bounds.
        tape: The expressions that may be undefined at a point.
        notes: What the front end has to tell the user about how it read the model.
        read_as_binary: The variables for which x² was read as x.
        read_within_bounds: Those on whose bounds the reading of a term rests.
        scaling_factors: The user's, by which a descent multiplies the variables, and the objective and the rows.
        domains: The variables whose domains are finite sets, other than ranges of integers.
        rows_with_fixed: Those into which the value of a fixed variable has gone.
    """

    outer: QCQP
    graph: Graph
    sets: tuple[OrderedSet, ...] = ()
    tape: Tape = field(default_factory=Tape)
    notes: tuple[str, ...] = ()
    read_as_binary: tuple[int, ...] = ()
    read_within_bounds: tuple[int, ...] = ()
    scaling_factors: tuple[Vector, Vector] | None = None
    domains: tuple[Choice, ...] = ()
    rows_with_fixed: tuple[int, ...] = ()

    @staticmethod
    def of(problem: QCQP) -> Model:
        return Model(problem, Graph.empty(problem.n))

    @property
    def n(self) -> int:
        return self.graph.n

    @property
    def initial(self) -> Vector | None:
        return None if self.outer.initial is None else self.outer.initial[: self.n]

    @cached_property
    def box(self) -> Box:
        box = self.outer.box.on_integers(self.outer.integer).uncrossed(at_zero=NEARLY_WHOLE)
        return Box(box.lower[: self.n], box.upper[: self.n])

    @property
    def integer(self) -> Vector:
        return self.outer.integer[: self.n]

    @cached_property
    def choices(self) -> tuple[Choice, ...]:
        """The `domains`, and the variables that rows such as s² = 1 leave a few values."""
        is_known = self._among(self.domains) | self.outer.binary[: self.n] | (self.box.width <= 0)
        return self.domains + choices_of_rows(self.outer, self.graph, self.box, is_known)

    @property
    def discrete(self) -> Mask:
        """The integers and the `choices`."""
        return self.integer | self._among(self.choices)

    def _among(self, choices: tuple[Choice, ...]) -> Mask:
        variables = np.concatenate([np.zeros(0, dtype=int), *(each.variables for each in choices)])
        return np.bincount(variables, minlength=self.n) > 0

    def neighbours(self, x: Vector, direction: int) -> Vector:
        """For each discrete variable, its next value above x for the direction 1, or below for -1. Else its own."""
        moved = x + direction * self.integer
        for each in self.choices:
            places = each.places(x)
            following = np.clip(places + direction, 0, len(each.values) - 1)
            moved[each.variables] = np.where(following == places, x[each.variables], each.values[following])
        return np.where(self.box.clip(moved) == moved, moved, x)

    @property
    def size(self) -> int:
        """The number of terms that hold a symbol."""
        return self.outer.size + self.graph.arguments.size

    def value(self, x: Vector) -> float:
        """The objective at x."""
        return self.outer.value(self.graph.evaluate(x).symbols)

    def summary(self) -> str:
        outer, rows = self.outer, self.outer.rows
        if not self.graph.count:
            return outer.summary()
        binary, integer = int(outer.binary.sum()), int(outer.integer.sum())
        linear = int((rows.is_linear & (abs(rows.linear) @ self._is_nonlinear == 0)).sum())
        return (
            f"{self.n} variables ({binary} binary, {integer - binary} integer), "
            f"{linear} linear and {rows.count - linear} nonlinear rows"
            + (f", {len(outer.cones)} cones" if outer.cones else "")
        )

    @property
    def _is_nonlinear(self) -> Mask:
        """The symbols that are neither variables nor affine sums of them."""
        graph = self.graph
        return np.pad(~(graph.applying(Identity) & graph.arguments.is_linear & (graph.depths == 1)), (self.n, 0))

    @cached_property
    def whole_symbols(self) -> Mask:
        """The integers, the jumps, and their polynomials with whole coefficients."""
        graph, is_sum = self.graph, self.graph.applying(Identity)
        row, _, _, value, error = graph.arguments.safe_terms
        is_rounded = sum_by(row, (value != np.rint(value)) | (error != 0), graph.count) > 0
        is_fractional = np.append(~self.integer, np.where(is_sum, is_rounded, ~graph.applying(Stepwise)))
        return ~graph.outputs_of(is_fractional, through=is_sum)

    def pinned_by_sets(self, x: Vector) -> Indices:
        """The variables that the ordered sets hold at zero near x."""
        members = np.concatenate([np.zeros(0, dtype=int), *(each.variables[each.outside(x)] for each in self.sets)])
        return members[members != ONE]

    def rounded(self, x: Vector) -> Vector:
        """The nearest point that meets the bounds, integrality, the `choices` and the ordered sets exactly."""
        x = np.where(self.integer, np.rint(x), x)
        for each in self.choices:
            x[each.variables] = each.values[each.places(x)]
        x[self.pinned_by_sets(x)] = 0.0
        return self.box.clip(x)

    def box_near(self, x: Vector) -> Box:
        """The bounds, with the discrete choices held as at x. One that a row makes is left to that row's dual."""
        held = self.integer | self._among(self.domains)
        held[self.pinned_by_sets(x)] = True
        return self.box.fixing(held, x)
