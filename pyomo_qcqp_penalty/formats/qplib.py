"""The QPLIB format (Furini et al. 2019, appendix B)."""

from __future__ import annotations

import math
import os
import re
from array import array
from collections.abc import Iterator

import numpy as np

from ..problem.qcqp import QCQP
from ..runtime import FormatError, Indices, ModelError, Vector, refusing_without_memory
from ..safe import ONE, Quadratics, SafeTerms, collected
from .text import MAX_DECLARED_COUNT, decode, read_bytes

_LINE = re.compile(r"[^\n]*\n?")
_TYPE = re.compile("[LDCQ][CBMIG][NBLDCQ]")
_SENSES = ("minimize", "maximize", "minimise", "maximise")


@refusing_without_memory("reading the model")
def read_qplib(path: str | os.PathLike[str]) -> QCQP:
    """Read a QPLIB file, plain or compressed with gzip or bzip2.

    Raises:
        FormatError: The file is malformed or cut short. The message names the line.
    """
    return parse_qplib(str(path), decode(read_bytes(path)))


def begins_as_qplib(text: str) -> bool:
    """Whether a name, a type and a sense open the text."""
    reader = _Reader("", text)
    try:
        _, kinds, sense = (reader.fields(1, "the heading")[0] for _ in range(3))
    except FormatError:
        return False
    return _TYPE.fullmatch(kinds.upper()) is not None and sense.lower() in _SENSES


def parse_qplib(path: str, text: str) -> QCQP:
    reader = _Reader(path, text)
    name = reader.fields(1, "the problem's name")[0]
    kinds = reader.fields(1, "the problem's type")[0].upper()
    if not _TYPE.fullmatch(kinds):
        raise reader.error(f"the problem's type must be three letters such as QCL, not {kinds[:20]!r}")
    objective_kind, variable_kind, row_kind = kinds[0], kinds[1], kinds[2]
    sense = reader.fields(1, "minimize or maximize")[0].lower()
    if sense not in _SENSES:
        raise reader.error(f"expected minimize or maximize, not {sense[:20]!r}")
    n = reader.count("the number of variables", MAX_DECLARED_COUNT)
    has_rows = row_kind not in "NB"
    m = reader.count("the number of constraints", MAX_DECLARED_COUNT) if has_rows else 0

    objective = _read_objective(reader, n, objective_kind != "L")
    rows = _read_rows(reader, m, n, row_kind)
    infinity = abs(reader.number("the value for infinity", finite=False))
    if infinity == 0:
        raise reader.error("the value for infinity is 0")

    def sides(length: int, what: str) -> Vector:
        values = reader.vector(length, what, finite=False)
        return np.where(np.abs(values) >= infinity, np.copysign(np.inf, values), values)

    row_lower, row_upper = (sides(m, "left sides"), sides(m, "right sides")) if has_rows else (np.zeros(0),) * 2
    lower, upper, types = np.zeros(n), np.ones(n), np.full(n, float(variable_kind != "C"))
    if variable_kind != "B":
        lower, upper = sides(n, "lower bounds"), sides(n, "upper bounds")
    if variable_kind in "MG":
        types = reader.vector(n, "variable types")
        if not np.isin(types, (0, 1, 2)).all():
            raise reader.error("a variable's type, on this line or just above, is not 0, 1 or 2")
    initial = reader.vector(n, "starting values", finite=False)
    if has_rows:
        reader.vector(m, "constraint multipliers", finite=False)
    reader.vector(n, "bound multipliers", finite=False)
    problem = QCQP(
        objective,
        rows,
        row_lower,
        row_upper,
        np.where(types == 2, np.maximum(lower, 0.0), lower),
        np.where(types == 2, np.minimum(upper, 1.0), upper),
        types != 0,
        maximize=sense.startswith("max"),
        name=name,
        variable_names=reader.names(n, "variable names", "x"),
        row_names=reader.names(m, "constraint names", "c"),
        initial=initial if initial.any() and np.isfinite(initial).all() else None,
    )
    try:
        problem.validate()
    except ModelError as error:
        raise FormatError(f"{path}: {error}") from None
    return problem


def _read_objective(reader: _Reader, n: int, is_quadratic: bool) -> Quadratics:
    parts = []
    if is_quadratic:
        (left, right), values = reader.entries((n, n), "quadratic terms of the objective")
        parts.append(SafeTerms(np.zeros_like(left), left, right, values / 2))
    values = np.append(reader.vector(n, "linear terms of the objective"), reader.number("the objective's constant"))
    parts.append(SafeTerms(np.zeros(n + 1, dtype=int), np.full(n + 1, ONE), np.append(np.arange(n), ONE), values))
    return collected(SafeTerms.join(parts), 1, n)


def _read_rows(reader: _Reader, m: int, n: int, kind: str) -> Quadratics:
    none = np.zeros(0, dtype=int)
    parts = [SafeTerms(none, none, none, np.zeros(0))]
    if kind not in "NBL":
        (row, left, right), values = reader.entries((m, n, n), "quadratic terms of constraints")
        parts.append(SafeTerms(row, left, right, values / 2))
    if kind not in "NB":
        (row, column), values = reader.entries((m, n), "linear terms of constraints")
        parts.append(SafeTerms(row, np.full(len(row), ONE), column, values))
    return collected(SafeTerms.join(parts), m, n)


class _Reader:
    """The lines that are not comments, with errors that name the current one."""

    def __init__(self, path: str, text: str) -> None:
        self._path = path
        self._line = 0
        self._content = self._lines(text)

    def _lines(self, text: str) -> Iterator[list[str]]:
        for match in _LINE.finditer(text):
            self._line += bool(match.group())
            words = match.group().partition("#")[0].split(maxsplit=4)
            if words and words[0][0] not in "!%":
                yield words

    def error(self, problem: str) -> FormatError:
        return FormatError(f"{self._path}, line {max(self._line, 1)}: {problem}.")

    def fields(self, count: int, what: str) -> list[str]:
        words = next(self._content, None)
        if words is None:
            raise self.error(f"the file ends where {what} should follow")
        if len(words) < count:
            raise self.error(f"expected {count} fields for {what}, found {len(words)}")
        return words

    def _integer(self, word: str, least: int, most: int, what: str) -> int:
        if not (word.isascii() and word.lstrip("+").isdigit() and len(word) < 19 and word.count("+") < 2):
            raise self.error(f"expected a whole number for {what}, not {word[:20]!r}")
        if not least <= int(word) <= most:
            raise self.error(f"{word} is out of range for {what}, which goes from {least} to {most}")
        return int(word)

    def _real(self, word: str, what: str, finite: bool) -> float:
        try:
            value = float(word.replace("D", "E").replace("d", "e"))
        except ValueError:
            value = math.nan
        if math.isnan(value) or (finite and math.isinf(value)):
            raise self.error(f"expected a {'finite ' if finite else ''}number for {what}, not {word[:20]!r}")
        return value

    def count(self, what: str, most: int) -> int:
        return self._integer(self.fields(1, what)[0], 0, most, what)

    def number(self, what: str, finite: bool = True) -> float:
        return self._real(self.fields(1, what)[0], what, finite)

    def entries(self, ranges: tuple[int, ...], what: str, finite: bool = True) -> tuple[Indices, Vector]:
        """Read a sparse array: its indices from 0, one row for each range, and its values."""
        indices, values = array("q"), array("d")
        index_of = f"an index of the {what}"
        # Memory grows with the lines that are there, whatever count is declared.
        for _ in range(self.count(f"the count of {what}", 10**9)):
            words = self.fields(len(ranges) + 1, what)
            indices.extend([self._integer(word, 1, most, index_of) for word, most in zip(words, ranges)])
            values.append(self._real(words[len(ranges)], what, finite))
        return np.array(indices, dtype=np.int64).reshape(-1, len(ranges)).T - 1, np.array(values)

    def vector(self, length: int, what: str, finite: bool = True) -> Vector:
        """Read a vector that is given as a default and the entries that differ from it."""
        vector = np.full(length, self.number(f"the default of the {what}", finite))
        (places,), values = self.entries((length,), what, finite)
        vector[places] = values
        return vector

    def names(self, length: int, what: str, prefix: str) -> list[str]:
        """Read a list of names, with prefix1, prefix2, ... as defaults. Some writers leave the list out altogether."""
        names = [f"{prefix}{index + 1}" for index in range(length)]
        words = next(self._content, ["0"])
        for _ in range(self._integer(words[0], 0, length, f"the count of {what}")):
            index, name = self.fields(2, what)[:2]
            names[self._integer(index, 1, length, f"an index of the {what}") - 1] = name
        return names
