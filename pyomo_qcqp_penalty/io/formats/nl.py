"""AMPL's NL format, text and binary (Gay 2005, "Writing .nl Files")."""

from __future__ import annotations

import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...base.runtime import Mask, ModelError, Vector, refusing_without_memory
from ...base.safe import ONE
from ...problem.model.algebra import Unsupported
from ...problem.model.builder import ModelBuilder
from ...problem.model.expression import Expression
from ...problem.model.stated import Model
from ...problem.model.term_list import TermList
from .nl_expressions import ExpressionBuilder
from .nl_operators import IMPORTED, Parsed, linear_sum, parse, total
from .nl_tokens import BinaryTokens, TextTokens, Tokens
from .text import MAX_DECLARED_COUNT, decode, plain_path, read_bytes

_HEADER_FIELDS = (3, 2, 2, 2, 2, 5, 2, 2, 5)  # the least number on each line after the first
_NONLINEAR_VARIABLES, _DISCRETE_VARIABLES = 3, 5  # two of those lines
_OF_VARIABLES, _OF_ROWS, _OF_OBJECTIVES = 0, 1, 2  # the kinds of suffixes
_AT_LOWER, _AT_UPPER = 1, 2  # the flags of a complementarity


@dataclass(frozen=True)
class NlHeader:
    """The first ten lines of an NL file. `options` and `tolerance` are echoed in the solution file."""

    options: tuple[int, ...]
    tolerance: float | None
    lines: tuple[tuple[int, ...], ...]

    @property
    def n(self) -> int:
        return self.lines[0][0]

    @property
    def m(self) -> int:
        return self.lines[0][1]

    @property
    def objectives(self) -> int:
        return self.lines[0][2]

    @property
    def wants_suffixes(self) -> bool:
        """Whether the writer reads suffixes from the solution file."""
        return any(flags & 1 for flags in self.lines[4][3:4])

    def integers(self) -> Mask:
        """The mask of the integer variables, which the file gives only through counts and the variables' order."""
        in_rows, in_objectives, in_both = (*self.lines[_NONLINEAR_VARIABLES], 0)[:3]
        binary, integer, *nonlinear_integers = (*self.lines[_DISCRETE_VARIABLES], 0, 0, 0)[:5]
        ends = (in_both, in_rows, max(in_rows, in_objectives), self.n)
        mask = np.zeros(self.n, dtype=bool)
        for end, count in zip(ends, (*nonlinear_integers, binary + integer)):
            mask[max(end - count, 0) : end] = True
        return mask


@dataclass(frozen=True, eq=False)
class NlModel:
    """The content of an NL file. `start` is its initial guess, if it has one."""

    model: Model
    header: NlHeader
    start: Vector | None


def read_nl_header(path: str | os.PathLike[str]) -> NlHeader:
    return _open(str(path), read_bytes(path))[0]


@refusing_without_memory("reading the model")
def read_nl(path: str | os.PathLike[str], objno: int = 1) -> NlModel:
    """Read an NL file, with names from the `.row` and `.col` files beside it.

    `objno` counts the objectives from 1, and 0 is none.
    """
    body = _Body(Path(path), *_open(str(path), read_bytes(path)), objno)
    try:
        body.read()
        return body.model()
    except Unsupported as error:
        raise ModelError(f"{path}: {error.message(body.builder.owner)}") from None
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None


def _open(path: str, content: bytes) -> tuple[NlHeader, Tokens]:
    is_binary = content[:1] == b"b"
    head = content.split(b"\n", 10)[:10] if is_binary else []
    text = TextTokens(path, decode(b"\n".join(head) if is_binary else content))
    if text.letter() not in ("g", "b"):
        raise text.error("an NL file starts with 'g' or 'b'")
    count = text.integer(10, "the number of options") if text.has_more_on_line else 0
    options = tuple(text.integer(2**31, "an option") for _ in range(count))
    tolerance = text.real() if options[1:2] == (3,) and text.has_more_on_line else None
    lines: list[tuple[int, ...]] = []
    for least in _HEADER_FIELDS:
        text.new_line()
        line: list[int] = []
        # The old form does not count the variables that are nonlinear in both, and has only linear integers.
        has_only_linear = len(lines) == _DISCRETE_VARIABLES and len(lines[_NONLINEAR_VARIABLES]) == 2
        while len(line) < (2 if has_only_linear else least) or text.has_more_on_line:
            line.append(text.integer(2**31, "a count of the header"))
        if has_only_linear and any(line[2:5]):
            raise text.error("nonlinear integers need the third count of the line on nonlinear variables")
        if not lines and max(line[:3]) > min(MAX_DECLARED_COUNT, len(content)):
            raise text.error(f"the declared size passes the limit of {MAX_DECLARED_COUNT:,}, or what the file can hold")
        lines.append(tuple(line))
    header = NlHeader(options, tolerance, tuple(lines))
    if not is_binary:
        return header, text
    return header, BinaryTokens(path, content, sum(map(len, head)) + 10, big_endian=lines[4][2:3] == (2,))


class _Body:
    def __init__(self, path: Path, header: NlHeader, tokens: Tokens, objno: int) -> None:
        self._path, self._header, self._tokens = path, header, tokens
        self._objectives, self._objno = header.objectives, objno
        self.builder = ModelBuilder()
        self._row_names = _names(path, ".row", header.m + self._objectives, "c")
        self._defined: dict[int, Parsed] = {}
        # By function: the rows, then the objectives.
        self._nonlinear: dict[int, list[Parsed]] = defaultdict(list)
        self._linear: dict[int, list[tuple[int, float]]] = defaultdict(list)
        self._suffixes: dict[str, dict[int, float]] = {}
        self._scaling: dict[int, dict[int, float]] = {}  # by the kind of a suffix
        self._start: dict[int, float] = {}
        self._maximize = False
        self._seen: dict[str, int] = defaultdict(int)
        self._row_sides: list[tuple[float, float]] = []
        self._variable_sides: list[tuple[float, float]] = []
        self._complements: list[tuple[int, int, int]] = []  # a row, the bounds that count, and their variable

    def read(self) -> None:
        tokens, header = self._tokens, self._header
        segments: dict[str, Callable[[], object]] = {
            "C": lambda: self._nonlinear_part(tokens.integer(header.m, "a constraint")),
            "O": self._objective,
            "V": self._defined_variable,
            "J": lambda: self._linear_part("J", tokens.integer(header.m, "a constraint")),
            "G": lambda: self._linear_part("G", header.m + tokens.integer(self._objectives, "an objective")),
            "r": lambda: self._row_sides.extend(self._sides(row) for row in range(header.m)),
            "b": lambda: self._variable_sides.extend(self._sides(None) for _ in range(header.n)),
            "x": lambda: self._start.update(self._pairs(self._count(), header.n)),
            "d": lambda: self._pairs(self._count(), header.m),
            "k": self._skip_column_counts,
            "S": self._suffix,
        }
        letters = []
        while letter := tokens.letter():
            if letter in "FL":
                raise Unsupported(*IMPORTED) if letter == "F" else Unsupported("a logical constraint")
            if letter not in segments:
                raise tokens.error(f"{letter!r} opens no segment of the NL format")
            segments[letter]()
            letters.append(letter)
        self._check_counts(letters)

    def _check_counts(self, letters: list[str]) -> None:
        """Check the segments against the header, or a file cut between two of them would read as another model."""
        header, seen = self._header, self._seen
        jacobian, gradient = header.lines[6][:2]
        # SCIP, which starts with the bounds and gives no column counts, declares zero entries and leaves them out.
        may_lack_zeros = "k" not in letters and letters[:1] == ["b"]
        counts = {
            "bounds": (len(self._variable_sides), header.n),
            "ranges": (len(self._row_sides), header.m),
            "constraints": (seen["C"], header.m),
            "objectives": (seen["O"], self._objectives),
            "Jacobian entries": (seen["J"], min(seen["J"], jacobian) if may_lack_zeros else jacobian),
            "gradient entries": (seen["G"], gradient),
        }
        for what, (has, wants) in counts.items():
            if has != wants:
                raise self._tokens.error(f"the header declares {wants} {what}, but the file holds {has}")

    def model(self) -> NlModel:
        builder, header = self.builder, self._header
        names = _names(self._path, ".col", header.n, "x")
        for sides, integer, name in zip(self._variable_sides, header.integers().tolist(), names):
            builder.add_variable(*sides, integer, name)
        expressions = ExpressionBuilder(builder, self._defined)

        def write(function: int, target: TermList) -> None:
            builder.owner = self._owner(function)
            for parsed in self._nonlinear[function]:
                builder.write(expressions.build(parsed), target)
            pairs = self._linear[function]
            target.left += [ONE] * len(pairs)
            target.right += [index for index, _ in pairs]
            target.value += [value for _, value in pairs]

        for row, sides in enumerate(self._row_sides):
            write(row, builder.rows)
            builder.end_row(*sides)
        for row, counted, variable in self._complements:
            builder.owner, (lower, upper) = self._owner(row), self._variable_sides[variable]
            body = expressions.build(total(linear_sum(self._linear[row]), *self._nonlinear[row]))
            sides = lower if counted & _AT_LOWER else -math.inf, upper if counted & _AT_UPPER else math.inf
            builder.add_complementarity(Expression.symbol(variable), *sides, body)
        if self._objno:
            write(header.m + self._objno - 1, builder.objective)
        self._add_ordered_sets()
        model = builder.build(self._maximize, self._path.stem, self._notes())
        if self._scaling:
            model = replace(model, scaling_factors=self._scaling_factors(model.outer.rows.count))
        start = np.zeros(header.n)
        start[list(self._start)] = list(self._start.values())
        return NlModel(model, header, start if self._start else None)

    def _notes(self) -> list[str]:
        if not self._objno:
            return ["With objno=0 no objective is solved, and any feasible point will do."]
        solved = "The first" if self._objno == 1 else f"Number {self._objno}"
        note = f"The file has {self._objectives} objectives. {solved} is solved, and the others are left out."
        return [note] if self._objectives > 1 else []

    def _owner(self, function: int) -> str:
        return self._row_names[function] if function < self._header.m else "the objective"

    def _known(self, index: int) -> int:
        if index >= self._header.n and index not in self._defined:
            raise self._tokens.error(f"v{index} is neither a variable nor a defined variable so far")
        return index

    def _expression(self) -> Parsed:
        return parse(self._tokens, lambda: self._known(self._tokens.integer(math.inf, "a variable")))

    def _count(self) -> int:
        return self._tokens.integer(math.inf, "a count")

    def _pairs(self, count: int, limit: float, code: str = "d") -> list[tuple[int, float]]:
        pairs = []
        for _ in range(count):
            self._tokens.new_line()
            pairs.append((self._tokens.integer(limit, "an index"), self._tokens.real(code)))
        return pairs

    def _nonlinear_part(self, function: int) -> None:
        self.builder.owner = self._owner(function)
        self._seen["C" if function < self._header.m else "O"] += 1
        self._nonlinear[function].append(self._expression())

    def _objective(self) -> None:
        index = self._tokens.integer(self._objectives, "an objective")
        sense = self._tokens.integer(2, "a sense")
        self._maximize = bool(sense) if index + 1 == self._objno else self._maximize
        self._nonlinear_part(self._header.m + index)

    def _linear_part(self, letter: str, function: int) -> None:
        pairs = self._pairs(self._count(), self._header.n)
        self._seen[letter] += len(pairs)
        self._linear[function] += pairs

    def _defined_variable(self) -> None:
        index, count, _ = self._count(), self._count(), self._count()
        if index < self._header.n or index in self._defined:
            raise self._tokens.error(f"v{index} is defined twice")
        self.builder.owner = f"the defined variable v{index}"
        linear = [(self._known(variable), value) for variable, value in self._pairs(count, math.inf)]
        self._defined[index] = total(linear_sum(linear), self._expression())

    def _sides(self, row: int | None) -> tuple[float, float]:
        """Read the bounds of a row, or of a variable if `row` is None. A complementarity is recorded, and has none."""
        kind = self._tokens.letter()
        if kind == "5" and row is not None:
            counted = self._tokens.integer(4, "the flags of a complementarity")
            if not (number := self._tokens.integer(self._header.n + 1, "a variable")):
                raise self._tokens.error("the variable of a complementarity is counted from 1")
            self._complements.append((row, counted, number - 1))
            return -math.inf, math.inf
        if kind not in ("0", "1", "2", "3", "4"):
            raise self._tokens.error(f"expected the kind of a bound, 0 to 4, not {kind!r}")
        lower = self._tokens.real(finite=False) if kind in "024" else -math.inf
        return lower, lower if kind == "4" else self._tokens.real(finite=False) if kind in "01" else math.inf

    def _skip_column_counts(self) -> None:
        for _ in range(self._count()):
            self._tokens.new_line()
            self._count()

    def _suffix(self) -> None:
        kind, count, name = (self._tokens.integer(8, "the kind of a suffix"), self._count(), self._tokens.word())
        on_variables = kind & 3 == _OF_VARIABLES
        values = dict(self._pairs(count, self._header.n if on_variables else math.inf, "d" if kind & 4 else "i"))
        if on_variables:
            self._suffixes[name] = values
        if name == "scaling_factor":
            self._scaling[kind & 3] = values

    def _scaling_factors(self, rows: int) -> tuple[Vector, Vector]:
        """As in AMPL, a factor of 0 is one that was not given."""

        def factors(kind: int, indices: Iterable[int]) -> list[float]:
            return [abs(self._scaling.get(kind, {}).get(index, 0.0)) or 1.0 for index in indices]

        header = self._header
        of_functions = factors(_OF_OBJECTIVES, [self._objno - 1]) + factors(_OF_ROWS, range(header.m))
        return np.array(factors(_OF_VARIABLES, range(header.n))), np.append(of_functions, np.ones(rows - header.m))

    def _add_ordered_sets(self) -> None:
        """Add the SOS constraints: `sosno` numbers the sets, negative for SOS2, and `ref` orders their members."""
        # AMPL's own `sos` and `sosref` only mark sets that the file's binaries and rows already enforce.
        sets: dict[float, list[int]] = defaultdict(list)
        for variable, number in self._suffixes.get("sosno", {}).items():
            sets[number].append(variable)
        sets.pop(0, None)
        for number, members in sets.items():
            members.sort(key=lambda variable: self._suffixes.get("ref", {}).get(variable, 0.0))
            self.builder.owner = f"the ordered set {number:g}"
            self.builder.add_ordered_set([Expression.symbol(index) for index in members], 1 if number > 0 else 2)


def _names(path: Path, suffix: str, count: int, prefix: str) -> list[str]:
    # A few short names are too little to tell an encoding by.
    listing = plain_path(path).with_suffix(suffix)
    given = listing.read_text("utf-8-sig", "backslashreplace").splitlines()[:count] if listing.is_file() else []
    return given + [f"{prefix}{index + 1}" for index in range(len(given), count)]
