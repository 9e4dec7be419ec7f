"""CPLEX's LP format."""

from __future__ import annotations

import math
import re
from collections import defaultdict

from ...problem.model.stated import Model
from .draft import OBJECTIVE, Draft, Variable
from .lp_names import check_names
from .lp_tokens import Section, is_label, is_name, is_numeral, sections

_SENSES = {"<": "<", "<=": "<", "=<": "<", ">": ">", ">=": ">", "=>": ">", "=": "=", "==": "="}
_MIRRORED = {"<": ">", ">": "<", "=": "="}
_SIGNS = ("+", "-")
_INFINITY = ("inf", "infinity")


def parse_lp(path: str, text: str) -> Model:
    draft = Draft(path)
    declared: dict[str, set[str]] = defaultdict(set)
    for section in sections(text, draft):
        reader = _SectionReader(section, draft)
        if section.kind in ("minimize", "maximize"):
            draft.maximize = section.kind == "maximize"
            reader.objective()
        while section.peek():
            match section.kind:
                case "rows":
                    reader.row()
                case "bounds":
                    declared["bounds"].add(reader.bound().name)
                case "sets":
                    reader.ordered_set(reader.label())
                case listed:
                    declared[listed].add(reader.variable().name)
    check_names(draft, text, declared)
    for name in declared["integers"]:
        draft.variables[name].integer = True
    for name in declared["binaries"]:
        draft.variables[name].make_binary()
    for name in declared["semicontinuous"]:
        draft.variables[name].semicontinuous = True
    crossed = [each.name for each in draft.variables.values() if each.lower is None and (each.upper or 0.0) < 0]
    draft.note("In an LP file the default lower bound of 0 holds even with a negative upper bound", crossed)
    return draft.model()


class _SectionReader:
    def __init__(self, section: Section, draft: Draft) -> None:
        self._tokens, self._draft = section, draft

    def objective(self) -> None:
        self.label()
        self._sum(OBJECTIVE)
        if self._tokens.peek():
            raise self._tokens.unexpected("+, - or Subject To")

    def row(self) -> None:
        tokens, draft = self._tokens, self._draft
        name = self.label()
        if self._opens_set():
            self.ordered_set(name)
            return
        index = draft.add_row(name or f"c{len(draft.rows) + 1}")
        row, first_sense = draft.rows[index], None
        if self._opens_range():
            value, first_sense = self._side(), self._sense()
            draft.limit(row, _MIRRORED[first_sense], value)
        self._sum(index)
        sense = self._sense()
        self._require_range(first_sense, sense)
        draft.limit(row, sense, self._side())
        # Otherwise the y of "x >= 2 y" would become a term of the next row.
        if not tokens.starts_line() and not self._at_label():
            raise tokens.unexpected("a new line after the number on the right side")

    def bound(self) -> Variable:
        tokens, draft = self._tokens, self._draft
        first_sense = None
        if not is_name(tokens.peek()) or (tokens.peek().lower() in _INFINITY and is_name(tokens.peek(2))):
            value, first_sense = self._side(), self._sense()
            variable = self.variable()
            draft.add_bound(variable, _MIRRORED[first_sense], value)
            if tokens.peek() not in _SENSES:
                return variable
        else:
            variable = self.variable()
            if tokens.peek().lower() == "free":
                tokens.take()
                draft.add_bound(variable, ">", -math.inf)
                draft.add_bound(variable, "<", math.inf)
                return variable
        sense = self._sense()
        self._require_range(first_sense, sense)
        draft.add_bound(variable, sense, self._side())
        return variable

    def ordered_set(self, name: str | None) -> None:
        tokens, draft = self._tokens, self._draft
        if not self._opens_set():
            raise tokens.unexpected("S1:: or S2::")
        level, line = int(tokens.take()[1]), draft.line
        tokens.take()
        members = []
        while tokens.peek(1) == ":" and self._is_last_number(2):
            index = self.variable().index
            tokens.take()
            members.append((self._sign() * draft.coefficient(tokens.take()), index))
            tokens.skip(",")
        draft.add_ordered_set(name or f"the set on line {line}", level, members, line)

    def label(self) -> str | None:
        if not self._at_label():
            return None
        name = self._tokens.take()
        self._tokens.take()
        return name

    def variable(self) -> Variable:
        token = self._tokens.peek()
        if token not in self._draft.variables and (not is_name(token) or token.lower() in (*_INFINITY, "nan")):
            raise self._tokens.unexpected("a variable")
        return self._draft.variable(self._tokens.take())

    def _at_label(self) -> bool:
        return self._tokens.peek(1) == ":" and is_label(self._tokens.peek())

    def _opens_set(self) -> bool:
        return self._tokens.peek().upper() in ("S1", "S2") and self._tokens.peek(1) == "::"

    def _past_number(self, ahead: int) -> int | None:
        """How far ahead the token after a signed number is, if there is such a number."""
        ahead += self._tokens.peek(ahead) in _SIGNS
        token = self._tokens.peek(ahead)
        return ahead + 1 if is_numeral(token) or token.lower() in _INFINITY else None

    def _is_last_number(self, ahead: int) -> bool:
        """Whether a number that ends an SOS member is there: a weight, not a row's first coefficient or left side."""
        after = self._past_number(ahead)
        if after is None:
            return False
        return self._tokens.starts_line(after) or self._tokens.peek(after) == "," or self._tokens.peek(after + 1) == ":"

    def _opens_range(self) -> bool:
        """Whether a ranged row, l <= ... <= u, begins here.

        A row with no variables, such as 0 >= -1, does not count.
        """
        sense = self._past_number(0)
        if sense is None or self._tokens.peek(sense) not in _SENSES:
            return False
        end = self._past_number(sense + 1)
        return end is None or not self._tokens.starts_line(end)

    def _require_range(self, first_sense: str | None, sense: str) -> None:
        if first_sense is not None and (sense != first_sense or sense == "="):
            raise self._draft.error("a range needs <= on both sides, or >= on both")

    def _sense(self) -> str:
        if self._tokens.peek() not in _SENSES:
            raise self._tokens.unexpected("<=, >= or =")
        return _SENSES[self._tokens.take()]

    def _sign(self) -> float:
        sign = 1.0
        while self._tokens.peek() in _SIGNS:
            sign *= -1.0 if self._tokens.take() == "-" else 1.0
        return sign

    def _side(self) -> float:
        sign = self._sign()
        if self._past_number(0) is None:
            raise self._tokens.unexpected("a number")
        return sign * self._draft.bound(self._tokens.take())

    def _sum(self, row: int) -> None:
        tokens = self._tokens
        has_term = tokens.peek() != "" and tokens.peek() not in _SENSES
        while has_term:
            sign = self._sign()
            if tokens.skip("["):
                self._bracket(row, sign)
            else:
                self._linear_term(row, sign)
            has_term = tokens.peek() in _SIGNS or tokens.peek() == "["

    def _linear_term(self, row: int, value: float) -> None:
        tokens = self._tokens
        if is_numeral(tokens.peek()):
            value *= self._draft.coefficient(tokens.take())
            if tokens.peek() == "[":
                raise tokens.unexpected("a variable or a sign after a number")
            if not tokens.skip("*") and not is_name(tokens.peek()):
                self._draft.add_term(row, value)
                return
        self._draft.add_term(row, value, self.variable().index)
        if tokens.skip("*", "^"):
            raise self._draft.error("products and squares go in brackets: [ 2 x * y + x ^ 2 ]")

    def _bracket(self, row: int, scale: float) -> None:
        tokens = self._tokens
        products: list[tuple[float, int, int]] = []
        while not tokens.skip("]"):
            if products and tokens.peek() not in _SIGNS:
                raise tokens.unexpected("+, - or ] after a term of degree 2")
            products.append(self._product())
        if tokens.skip("/"):
            self._require_two("2 after ] /")
            scale /= 2
        elif row == OBJECTIVE:
            raise self._draft.error("the objective's bracket must end in ] / 2, with its coefficients doubled")
        for value, left, right in products:
            self._draft.add_term(row, scale * value, left, right)

    def _product(self) -> tuple[float, int, int]:
        tokens, value = self._tokens, self._sign()
        if is_numeral(tokens.peek()):
            value *= self._draft.coefficient(tokens.take())
            tokens.skip("*")
        left = self.variable().index
        if tokens.skip("*"):
            return value, left, self.variable().index
        if not tokens.skip("^"):
            raise tokens.unexpected("* or ^, since brackets hold only terms of degree 2")
        self._require_two("the power 2")
        return value, left, left

    def _require_two(self, wanted: str) -> None:
        if not re.fullmatch(r"2(?:\.0*)?", self._tokens.peek()):
            raise self._tokens.unexpected(wanted)
        self._tokens.take()
