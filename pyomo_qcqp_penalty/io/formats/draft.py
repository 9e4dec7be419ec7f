"""A quadratic model as LP and MPS files state it: by name, and in any order."""

from __future__ import annotations

import math
import re
from array import array
from dataclasses import dataclass

import numpy as np

from ...base.runtime import FormatError
from ...base.safe import ONE, SafeTerms, collected
from ...problem.model.graph import Graph
from ...problem.model.stated import Model, OrderedSet
from ...problem.qcqp import QCQP
from .text import plain_path

OBJECTIVE = -1  # in place of a row's number
INFINITE_BOUND = 1e20  # as in SCIP and HiGHS
_LARGEST_COEFFICIENT = 1e290  # so that no sum of a file's coefficients overflows
_SHOWN_LETTERS = 40
_PUNCTUATION = ",;.!?"
_NUMBER = re.compile(r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][+-]?\d+)?|inf|infinity)", re.IGNORECASE | re.ASCII)


def is_number(word: str) -> bool:
    return _NUMBER.fullmatch(word) is not None


def quoted(word: str) -> str:
    return repr(word[:_SHOWN_LETTERS])


@dataclass(slots=True)
class Variable:
    """A column of the file. A bound is None until the file gives it, since the defaults depend on what else it says."""

    name: str
    index: int
    line: int
    lower: float | None = None
    upper: float | None = None
    integer: bool = False
    semicontinuous: bool = False

    def make_binary(self) -> None:
        """Make it an integer in [0, 1]. Any tighter bounds stay."""
        self.integer = True
        self.lower = max(self.lower or 0.0, 0.0)
        self.upper = 1.0 if self.upper is None else min(self.upper, 1.0)


@dataclass(slots=True)
class Row:
    name: str
    lower: float = -math.inf
    upper: float = math.inf


class Draft:
    """The model that a reader has collected so far. The reader keeps `line` up to date, for the errors."""

    def __init__(self, path: str) -> None:
        self.line = 1
        self.name = plain_path(path).stem
        self.maximize = False
        self.variables: dict[str, Variable] = {}
        self.rows: list[Row] = []
        self._path = path
        self._places, self._values = array("q"), array("d")
        self._sets: list[OrderedSet] = []
        self._members_of_sets: list[list[int]] = []  # also of those that are too short to constrain anything
        self._notes: list[str] = []
        self._loosened: dict[str, None] = {}

    def error(self, problem: str, line: int | None = None) -> FormatError:
        return FormatError(f"{self._path}, line {line or self.line}: {problem}.")

    def refusal(self, feature: str) -> FormatError:
        """The error for a feature of the format that is not supported."""
        return self.error(f"psdp does not read {feature}")

    def note(self, text: str, names: list[str]) -> None:
        """Tell the user how the named parts were read, if there are any."""
        if names:
            self._notes.append(f"{text}: {names[0]}{f' and {len(names) - 1} more' if names[1:] else ''}.")

    def coefficient(self, word: str) -> float:
        """Parse a coefficient, and refuse one that is too large."""
        value = self._number(word)
        if abs(value) > _LARGEST_COEFFICIENT:
            raise self.error(f"the number {quoted(word)} is too large")
        return value

    def bound(self, word: str) -> float:
        """Parse a bound or a right side. It is infinite from a magnitude of `INFINITE_BOUND` on."""
        value = self._number(word)
        return value if abs(value) < INFINITE_BOUND else math.copysign(math.inf, value)

    def _number(self, word: str) -> float:
        if not is_number(word):
            raise self.error(f"expected a number, not {quoted(word)}")
        return float(word.lower().replace("d", "e"))

    def variable(self, name: str) -> Variable:
        """The variable of this name, which is created at its first use."""
        if name not in self.variables:
            self.variables[name] = Variable(name, len(self.variables), self.line)
        return self.variables[name]

    def add_row(self, name: str) -> int:
        self.rows.append(Row(name))
        return len(self.rows) - 1

    def limit(self, target: Variable | Row, sense: str, value: float) -> None:
        """State that the target is <, > or = the value."""
        if (sense != "<" and value == math.inf) or (sense != ">" and value == -math.inf):
            raise self.error(f"a bound of {quoted(target.name)} is infinite on the wrong side")
        if sense != "<":
            target.lower = value
        if sense != ">":
            target.upper = value

    def add_bound(self, variable: Variable, sense: str, value: float) -> None:
        """Intersect the variable's bounds with a new one. Some solvers keep only the last, so a looser one is noted."""
        lower, upper = variable.lower, variable.upper
        self.limit(variable, sense, value)
        if lower is not None and sense != "<" and value < lower:
            variable.lower, self._loosened[variable.name] = lower, None
        if upper is not None and sense != ">" and value > upper:
            variable.upper, self._loosened[variable.name] = upper, None

    def uses(self) -> list[set[int]]:
        """For each variable, the rows that hold it. The objective and then the ordered sets count down from -1."""
        uses: list[set[int]] = [set() for _ in range(len(self.variables) + 1)]  # the last is that of ONE
        for row, left, right in zip(*(self._places[start::3] for start in range(3))):
            uses[left].add(row)
            uses[right].add(row)
        for number, ordered_set in enumerate(self._members_of_sets, 1):
            for index in ordered_set:
                uses[index].add(OBJECTIVE - number)
        return uses[:ONE]

    def near_duplicates(self) -> list[tuple[Variable, Variable]]:
        """The pairs of names that differ only by case or by punctuation at their ends."""
        firsts: dict[str, Variable] = {}
        variables = self.variables.values()
        pairs = ((firsts.setdefault(each.name.casefold().rstrip(_PUNCTUATION), each), each) for each in variables)
        return [(first, second) for first, second in pairs if first is not second]

    def add_term(self, row: int, value: float, left: int = ONE, right: int = ONE) -> None:
        self._places.extend((row, left, right))
        self._values.append(value)

    def add_ordered_set(self, name: str, level: int, members: list[tuple[float, int]], line: int) -> None:
        """Add an SOS1 or SOS2. Each member is a weight and a variable's index."""
        if not members:
            raise self.error(f"the ordered set {quoted(name)} has no members", line)
        if len({index for _, index in members}) < len(members):
            raise self.error(f"the ordered set {quoted(name)} lists a variable twice", line)
        self._members_of_sets.append([index for _, index in members])
        if len(members) > level:
            if level > 1 and len(dict(members)) < len(members):
                raise self.error(f"the set {quoted(name)} has equal weights, which leave its order open", line)
            indices = np.array([index for _, index in sorted(members)])
            self._sets.append(OrderedSet(indices, np.ones(len(members)), level, name))

    @np.errstate(all="ignore")
    def model(self) -> Model:
        """Build the model. Call this once, at the end."""
        self.note("A bound follows a tighter one, and both hold", list(self._loosened))
        self.note("Read as two variables", [f"{a.name} beside {b.name}" for a, b in self.near_duplicates()])
        variables = self.variables.values()
        lower, upper = np.array([self._range(variable) for variable in variables], dtype=float).reshape(-1, 2).T.copy()
        row, left, right = np.array(self._places, dtype=np.int64).reshape(-1, 3).T
        terms, n = SafeTerms(np.maximum(row, 0), left, right, np.array(self._values)), len(variables)
        problem = QCQP(
            collected(terms.take(row == OBJECTIVE), 1, n),
            collected(terms.take(row != OBJECTIVE), len(self.rows), n),
            np.array([each.lower for each in self.rows], dtype=float),
            np.array([each.upper for each in self.rows], dtype=float),
            lower,
            upper,
            np.array([variable.integer for variable in variables], dtype=bool),
            maximize=self.maximize,
            name=self.name,
            variable_names=list(self.variables),
            row_names=[each.name for each in self.rows],
        )
        return Model(problem, Graph.empty(n), tuple(self._sets), notes=tuple(self._notes))

    def _range(self, variable: Variable) -> tuple[float, float]:
        """The variable's bounds, with defaults filled in. A semicontinuous one gets their hull with 0, and a row."""
        lower, upper = variable.lower or 0.0, math.inf if variable.upper is None else variable.upper
        if not variable.semicontinuous or lower <= 0 <= upper:
            return lower, upper
        if lower > upper:
            return 0.0, 0.0
        self._exclude_gap(variable, lower if lower > 0 else upper)
        return min(lower, 0.0), max(upper, 0.0)

    def _exclude_gap(self, variable: Variable, edge: float) -> None:
        """Add the row x·(x - edge) >= 0, which keeps a semicontinuous x from lying between 0 and `edge`.

        It needs no binary variable, and no finite bound on the far side. It is divided by a power of two near |edge|.
        That rounds nothing, and makes a violation about a distance in x.
        """
        if abs(edge) < 1 / _LARGEST_COEFFICIENT:
            raise self.error(f"the bound {edge:g} of {quoted(variable.name)} is too close to 0", variable.line)
        scale = 2.0 ** -math.floor(math.log2(abs(edge)))
        row = self.add_row(f"semicontinuity of {variable.name}")
        self.rows[row].lower = 0.0
        self.add_term(row, scale, variable.index, variable.index)
        self.add_term(row, -scale * edge, variable.index)
