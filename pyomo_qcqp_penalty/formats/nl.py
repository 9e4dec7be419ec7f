"""AMPL's NL format, text and binary (Gay 2005, "Writing .nl Files")."""

from __future__ import annotations

import math
import os
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..presolve.builder import ModelBuilder, Unsupported
from ..presolve.polynomial import Polynomial
from ..problem.errors import FormatError, ModelError
from ..problem.qcqp import QCQP
from ..problem.types import Mask, Vector
from .nl_expressions import ExpressionReader
from .nl_tokens import BinaryTokens, TextTokens, Tokens
from .text import MAX_DECLARED_COUNT, decode, read_bytes

_HEADER_FIELDS = (5, 2, 2, 3, 2, 5, 2, 2, 5)  # the least number on each line after the first


@dataclass(frozen=True)
class NlHeader:
    """`options` and `tolerance` are echoed in the solution file."""

    options: tuple[int, ...]
    tolerance: float | None
    lines: tuple[tuple[int, ...], ...]

    @property
    def n(self) -> int:
        return self.lines[0][0]

    @property
    def m(self) -> int:
        return self.lines[0][1]

    def integers(self) -> Mask:
        """The file says which variables are integer only through their order."""
        in_rows, in_objectives, in_both = self.lines[3][:3]
        binary, integer, *nonlinear_integers = self.lines[5][:5]
        ends = (in_both, in_rows, max(in_rows, in_objectives), self.n)
        mask = np.zeros(self.n, dtype=bool)
        for end, count in zip(ends, (*nonlinear_integers, binary + integer)):
            mask[max(end - count, 0) : end] = True
        return mask


@dataclass(frozen=True, eq=False)
class NlModel:
    """The file's variables and rows are the problem's first. `start` is its initial guess, if it has one."""

    problem: QCQP
    header: NlHeader
    start: Vector | None


def read_nl_header(path: str | os.PathLike[str]) -> NlHeader:
    return _open(str(path), read_bytes(path))[0]


def read_nl(path: str | os.PathLike[str]) -> NlModel:
    """Names come from the `.row` and `.col` files beside it, where those exist."""
    content = read_bytes(path)
    # Bounds come after the expressions whose lifting needs them, so a first pass collects them.
    first = _Body(Path(path), *_open(str(path), content), bounds=None)
    first.read()
    second = _Body(Path(path), *_open(str(path), content), bounds=first.variable_sides)
    second.read()
    return second.model()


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
        while len(line) < least or text.has_more_on_line:
            line.append(text.integer(2**31, "a count of the header"))
        if not lines and max(line[:3]) > min(MAX_DECLARED_COUNT, len(content)):
            raise text.error(f"the declared size passes the limit of {MAX_DECLARED_COUNT:,}, or what the file can hold")
        lines.append(tuple(line))
    header = NlHeader(options, tolerance, tuple(lines))
    if not is_binary:
        return header, text
    return header, BinaryTokens(path, content, sum(map(len, head)) + 10, big_endian=lines[4][2:3] == (2,))


class _Skipping(ModelBuilder):
    """For the first pass: it reads past expressions without expanding them."""

    def product(self, first: Polynomial, second: Polynomial) -> Polynomial:
        return Polynomial({})

    power = quotient = product  # type: ignore[assignment]

    def absolute(self, inner: Polynomial) -> Polynomial:
        return inner

    square_root = absolute


class _Body:
    def __init__(self, path: Path, header: NlHeader, tokens: Tokens, bounds: list[tuple[float, float]] | None) -> None:
        self._path, self._header, self._tokens = path, header, tokens
        self._objectives = header.lines[0][2]
        self._builder = builder = _Skipping() if bounds is None else ModelBuilder()
        names = _names(path, ".col", header.n, "x")
        self._row_names = _names(path, ".row", header.m + self._objectives, "c")
        for sides, integer, name in zip(bounds or [(-math.inf, math.inf)] * header.n, header.integers(), names):
            builder.add_variable(*sides, bool(integer), name)
        self._defined: dict[int, Polynomial] = {}
        self._expressions = ExpressionReader(tokens, builder, self._symbol)
        self._parts: dict[int, list[Polynomial]] = defaultdict(list)  # the rows, then the objectives
        self._suffixes: dict[str, dict[int, float]] = {}
        self._start: dict[int, float] = {}
        self._maximize = False
        self._seen: dict[str, int] = defaultdict(int)
        self._row_sides: list[tuple[float, float]] = []
        self.variable_sides: list[tuple[float, float]] = []

    def read(self) -> None:
        tokens, header = self._tokens, self._header
        segments: dict[str, Callable[[], object]] = {
            "C": lambda: self._nonlinear_part(tokens.integer(header.m, "a constraint")),
            "O": self._objective,
            "V": self._defined_variable,
            "J": lambda: self._linear_part("J", tokens.integer(header.m, "a constraint")),
            "G": lambda: self._linear_part("G", header.m + tokens.integer(self._objectives, "an objective")),
            "r": lambda: self._row_sides.extend(self._sides(self._row_names[k]) for k in range(header.m)),
            "b": lambda: self.variable_sides.extend(self._sides("a variable") for _ in range(header.n)),
            "x": lambda: self._start.update(self._pairs(self._count(), header.n)),
            "d": lambda: self._pairs(self._count(), header.m),
            "k": self._skip_column_counts,
            "S": self._suffix,
        }
        letters = []
        try:
            while letter := tokens.letter():
                if letter in "FL":
                    raise Unsupported("an imported function" if letter == "F" else "a logical constraint")
                if letter not in segments:
                    raise tokens.error(f"{letter!r} opens no segment of the NL format")
                segments[letter]()
                letters.append(letter)
        except Unsupported as error:
            raise ModelError(f"{self._path}: {error.message(self._builder.owner)}") from None
        self._check_counts(letters)

    def _check_counts(self, letters: list[str]) -> None:
        """A file that was cut between two segments would otherwise read as another model."""
        header, seen = self._header, self._seen
        jacobian, gradient = header.lines[6][:2]
        # SCIP, which starts with the bounds and gives no column counts, declares zero entries and leaves them out.
        may_lack_zeros = "k" not in letters and letters[:1] == ["b"]
        counts = {
            "bounds": (len(self.variable_sides), header.n),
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
        builder, header = self._builder, self._header
        for row, sides in enumerate(self._row_sides):
            builder.owner = self._row_names[row]
            builder.write(Polynomial.total(self._parts[row]), builder.rows)
            builder.end_row(*sides)
        builder.owner = "the objective"
        builder.write(Polynomial.total(self._parts[header.m]), builder.objective)
        self._add_ordered_sets()
        try:
            problem = builder.build(self._maximize, self._path.stem)
        except ModelError as error:
            raise ModelError(f"{self._path}: {error}") from None
        start = np.zeros(problem.n)
        start[list(self._start)] = list(self._start.values())
        return NlModel(problem, header, start if self._start else None)

    def _symbol(self, index: int) -> Polynomial:
        if index < self._header.n:
            return self._builder.variable(index)
        if index not in self._defined:
            raise self._tokens.error(f"v{index} is neither a variable nor a defined variable so far")
        return self._defined[index]

    def _count(self) -> int:
        return self._tokens.integer(math.inf, "a count")

    def _pairs(self, count: int, limit: float, code: str = "d") -> list[tuple[int, float]]:
        pairs = []
        for _ in range(count):
            self._tokens.new_line()
            pairs.append((self._tokens.integer(limit, "an index"), self._tokens.real(code)))
        return pairs

    def _nonlinear_part(self, function: int) -> None:
        self._builder.owner = self._row_names[function] if function < self._header.m else "the objective"
        self._seen["C" if function < self._header.m else "O"] += 1
        self._parts[function].append(self._expressions.read())

    def _objective(self) -> None:
        """As with other AMPL solvers, the first objective is the one that is solved."""
        index, sense = (
            self._tokens.integer(self._objectives, "an objective"),
            self._tokens.integer(2, "a sense"),
        )
        self._maximize = bool(sense) if index == 0 else self._maximize
        self._nonlinear_part(self._header.m + index)

    def _linear_part(self, letter: str, function: int) -> None:
        pairs = self._pairs(self._count(), self._header.n)
        self._seen[letter] += len(pairs)
        self._parts[function].append(Polynomial({(index,): value for index, value in pairs}))

    def _defined_variable(self) -> None:
        index, count, _ = self._count(), self._count(), self._count()
        self._builder.owner = f"the defined variable v{index}"
        linear = [self._symbol(variable).scaled(value) for variable, value in self._pairs(count, math.inf)]
        self._defined[index] = Polynomial.total([*linear, self._expressions.read()])

    def _sides(self, owner: str) -> tuple[float, float]:
        kind = self._tokens.letter()
        if kind == "5":
            self._builder.owner = owner
            raise Unsupported("a complementarity. Write it as a product that equals 0")
        if kind not in ("0", "1", "2", "3", "4"):
            raise self._tokens.error(f"expected the kind of a bound, 0 to 4, not {kind!r}")
        lower = self._tokens.real(finite=False) if kind in "024" else -math.inf
        return lower, lower if kind == "4" else self._tokens.real(finite=False) if kind in "01" else math.inf

    def _skip_column_counts(self) -> None:
        for _ in range(self._count()):
            self._tokens.new_line()
            self._count()

    def _suffix(self) -> None:
        kind, count, name = (
            self._tokens.integer(8, "the kind of a suffix"),
            self._count(),
            self._tokens.word(),
        )
        on_variables = kind & 3 == 0
        values = dict(self._pairs(count, self._header.n if on_variables else math.inf, "d" if kind & 4 else "i"))
        if on_variables:
            self._suffixes[name] = values

    def _add_ordered_sets(self) -> None:
        """`sosno` numbers the sets, negative for SOS2, and `ref` orders their members."""
        if "sos" in self._suffixes:
            raise FormatError(f"{self._path}: the suffix sos is not read. Declare sets by the suffixes sosno and ref.")
        sets: dict[float, list[int]] = defaultdict(list)
        for variable, number in self._suffixes.get("sosno", {}).items():
            sets[number].append(variable)
        sets.pop(0, None)
        for number, members in sets.items():
            members.sort(key=lambda variable: self._suffixes.get("ref", {}).get(variable, 0.0))
            self._builder.owner = f"the ordered set {number:g}"
            self._builder.add_sos([self._builder.variable(index) for index in members], 1 if number > 0 else 2)


def _names(path: Path, suffix: str, count: int, prefix: str) -> list[str]:
    listing = Path(str(path).removesuffix(".gz")).with_suffix(suffix)
    given = decode(read_bytes(listing)).splitlines()[:count] if listing.is_file() else []
    return given + [f"{prefix}{index + 1}" for index in range(len(given), count)]
