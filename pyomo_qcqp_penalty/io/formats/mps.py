"""The MPS format, free and fixed."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator

from ...base.runtime import FormatError
from ...problem.model.stated import Model
from .draft import OBJECTIVE, Draft, Variable, is_number, quoted
from .mps_matrices import MATRIX_SECTIONS, MatrixSection

_REFUSED = {
    "INDICATORS": "indicator constraints",
    "LAZYCONS": "lazy constraints",
    "DELAYEDROWS": "lazy constraints",
    "USERCUTS": "user cuts",
    "MODELCUTS": "user cuts",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise-linear functions",
    "PWLNAM": "piecewise-linear functions",
    "PWLCON": "piecewise-linear functions",
    "CSECTION": "cones in an MPS file",
    "SCENARIOS": "scenarios",
    "SETS": "Xpress's ordered sets",
}
_WITH_ARGUMENT = ("OBJSENSE", "OBJSENS", "OBJNAME", "QSECTION", "QCMATRIX")
_ROW_SENSES = {"L": "<", "G": ">", "E": "="}
_BOUND_SENSES = {"UP": "<", "UI": "<", "SC": "<", "SI": "<", "LO": ">", "LI": ">", "FX": "="}
_BARE_BOUNDS = {"FR": (-math.inf, math.inf), "MI": (-math.inf, None), "PL": (None, math.inf), "BV": (None, None)}
_FIXED_WIDTH = 61
_FIXED_FIELDS = re.compile(r" (.{2}) (.{8})  (.{8})  (.{12})   (.{8})  (.{12})")
_PULP_MAXIMIZES = "*SENSE:Maximize"


def parse_mps(path: str, text: str) -> Model:
    """Read the text as free MPS, and if that fails as fixed MPS, which only names with blanks need."""
    free, fixed = Draft(path), Draft(path)
    try:
        return _Reader(free, str.split).read(text)
    except FormatError as as_free:
        failed_at = free.line
        try:
            return _Reader(fixed, _fixed_fields).read(text)
        except FormatError as as_fixed:
            raise (as_fixed if fixed.line > failed_at else as_free) from None


def _fixed_fields(line: str) -> list[str]:
    match = _FIXED_FIELDS.fullmatch(line.rstrip().ljust(_FIXED_WIDTH))
    return [field.strip() for field in match.groups() if field.strip()] if match else line.split()


def _is_enclosed_in_stars(name: str) -> bool:
    return name.endswith("*") and bool(name.strip("*"))


class _Reader:
    def __init__(self, draft: Draft, split: Callable[[str], list[str]]) -> None:
        self._draft, self._split = draft, split
        self._section = ""
        self._sense_given = False
        self._objective_name: str | None = None
        self._rows: dict[str, int | None] = {}  # None for a free row, which constrains nothing
        self._senses: dict[int, str] = {}
        self._entries: set[tuple[str, int]] = set()
        self._sides: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}}
        self._vector_names: dict[str, str] = {}
        self._between_markers = False
        self._starred_lines: tuple[list[str], list[str]] = [], []  # the indented comments, and the data
        self._marked: list[Variable] = []
        self._undeclared: dict[str, set[str]] = {}  # the sections that use a name which COLUMNS lacks
        self._matrices: dict[int | str, MatrixSection] = {}
        self._matrix: MatrixSection
        self._sets: list[tuple[str, int, list[tuple[float, int]], int]] = []
        self._handlers: dict[str, Callable[[list[str]], None]] = {
            "OBJSENSE": self._objective_sense,
            "OBJSENS": self._objective_sense,
            "OBJNAME": self._name_objective,
            "ROWS": self._row,
            "COLUMNS": self._column,
            "RHS": self._side,
            "RANGES": self._side,
            "BOUNDS": self._bound,
            "SOS": self._set_line,
            **dict.fromkeys(MATRIX_SECTIONS, self._matrix_entry),
        }

    def read(self, text: str) -> Model:
        draft = self._draft
        lines = enumerate(text.split("\n"), 1)
        for number, line in lines:
            words = line.split()
            if not words or line.startswith("*") or (words[0].startswith("*") and self._is_comment(line, number)):
                continue
            draft.line = number
            if self._is_heading(words, line[0].isspace()):
                self._open(words[0].upper(), " ".join(words[1:]))
            elif self._section in self._handlers:
                fields = self._split(line)
                self._handlers[self._section](self._without_comment(fields) if "$" in line else fields)
            else:
                raise draft.error(f"expected a section of the MPS format, such as ROWS, not {quoted(words[0])}")
            if self._section == "ENDATA":
                break
        else:
            raise draft.error("the file stops before ENDATA, so it may be cut short")
        self._check_after_end(lines)
        if not self._sense_given and text.startswith(_PULP_MAXIMIZES):
            draft.maximize = True
            draft.note("The file has no OBJSENSE, so the sense is taken from its comment", [_PULP_MAXIMIZES])
        self._check_whole()
        self._apply_ranges()
        self._apply_default_bounds()
        for ordered_set in self._sets:
            draft.add_ordered_set(*ordered_set)
        free_rows = [name for name, row in self._rows.items() if row is None]
        draft.note("Rows of type N besides the objective are left out", free_rows)
        for kind, starred in zip(("a comment", "data"), self._starred_lines):
            draft.note(f"An indented line that starts with * is read as {kind}", starred)
        return draft.model()

    def _is_comment(self, line: str, number: int) -> bool:
        """Whether an indented line that starts with * is a comment. Xpress writes names such as *RHS*."""
        fields = self._without_comment(self._split(line))
        is_data = self._reads_as_data(*fields)
        if not (is_data and _is_enclosed_in_stars(fields[0])):
            self._starred_lines[is_data].append(f"line {number}")
        return not is_data

    def _reads_as_data(self, name: str, *rest: str) -> bool:
        variables = self._draft.variables
        if self._section == "OBJNAME":
            return not rest and bool(name.strip("*"))
        if self._section not in ("COLUMNS", "RHS", "RANGES", "SOS", *MATRIX_SECTIONS):
            return False
        if name in self._rows or name in variables or name.rpartition(":")[0] in variables or "'MARKER'" in rest:
            return True
        has_pairs = len(rest) in (2, 4) and is_number(rest[1])
        return has_pairs and (rest[0] in self._rows or rest[0] in variables or _is_enclosed_in_stars(name))

    def _check_after_end(self, lines: Iterator[tuple[int, str]]) -> None:
        """Refuse a section of this model after ENDATA, where older files of CPLEX have their quadratic part."""
        for number, line in lines:
            key, *rest = line.upper().split() or [""]
            if key == "ROWS":  # another model
                return
            if len(rest) <= (key in _WITH_ARGUMENT) and (key in self._handlers or key in _REFUSED):
                raise self._draft.error(f"the section {key} comes after ENDATA. Move it before", number)

    def _is_heading(self, words: list[str], is_indented: bool) -> bool:
        """Whether a line opens a section. Its words count for more than its indentation, which people get wrong."""
        key = words[0].upper()
        if words[0] in self._draft.variables and (is_indented or len(words) > 2):
            return False
        if len(words) == 1:
            awaits_word = self._section.startswith("OBJ") or self._section == "SOS"
            return key in self._handlers or key in _REFUSED or key == "ENDATA" or not (is_indented or awaits_word)
        if key == "NAME":
            return not self._rows
        return (key in _REFUSED or key in _WITH_ARGUMENT) and (len(words) == 2 or not is_indented)

    def _without_comment(self, fields: list[str]) -> list[str]:
        for place, field in enumerate(fields[2:], 2):
            if field.startswith("$") and field not in self._rows and field not in self._draft.variables:
                return fields[:place]
        return fields

    def _open(self, section: str, argument: str) -> None:
        draft, self._section = self._draft, section
        if section in _REFUSED:
            raise draft.refusal(f"{_REFUSED[section]} (the section {section})")
        if section == "NAME":
            draft.name = argument or draft.name
        elif section in MATRIX_SECTIONS:
            self._open_matrix(argument)
        elif section not in self._handlers and section != "ENDATA":
            raise draft.error(f"{quoted(section)} is no section of the MPS format that psdp reads")
        elif argument:
            self._handlers[section]([argument])

    def _open_matrix(self, name: str) -> None:
        row = self._row_named(name) if name else OBJECTIVE
        if self._section == "QCMATRIX" and row == OBJECTIVE:
            raise self._draft.error("QCMATRIX needs the name of a constraint. The objective's matrix goes in QMATRIX")
        key = name if row is None else row
        if key in self._matrices:
            raise self._draft.error(f"{quoted(name) if name else 'the objective'} has a quadratic section already")
        self._matrix = self._matrices[key] = MatrixSection(self._section, row, self._draft)

    def _require(self, is_met: bool, form: str) -> None:
        if not is_met:
            raise self._draft.error(f"a line of {self._section} holds {form}")

    def _row_named(self, name: str) -> int | None:
        if name not in self._rows:
            raise self._draft.error(f"{quoted(name)} is not among the ROWS")
        return self._rows[name]

    def _variable(self, name: str) -> Variable:
        if name not in self._draft.variables or name in self._undeclared:
            self._undeclared.setdefault(name, set()).add(self._section)
        return self._draft.variable(name)

    def _pairs(self, fields: list[str]) -> Iterator[tuple[str, str]]:
        self._require(len(fields) in (2, 4), "a name and then one or two pairs of a name and a number")
        return zip(fields[::2], fields[1::2])

    def _require_one_vector(self, name: str) -> None:
        if self._vector_names.setdefault(self._section, name) != name:
            raise self._draft.refusal(f"a second vector of {self._section}, here {quoted(name)}")

    def _objective_sense(self, fields: list[str]) -> None:
        sense = re.fullmatch("(MIN|MAX)(IMI[SZ]E|IMUM)?", " ".join(fields).upper())
        self._require(sense is not None and not self._sense_given, "MIN or MAX, once")
        self._sense_given, self._draft.maximize = True, fields[0].upper().startswith("MAX")

    def _name_objective(self, fields: list[str]) -> None:
        self._require(len(fields) == 1 and not self._rows, "the name of one row, and comes before ROWS")
        self._objective_name = fields[0]

    def _row(self, fields: list[str]) -> None:
        draft, kind = self._draft, fields[0].upper()
        if kind == "N" and len(fields) == 6 and all(map(is_number, fields[2:])):
            raise draft.refusal("several objectives")
        self._require(len(fields) == 2 and kind in ("N", *_ROW_SENSES), "N, L, G or E and then a name")
        name = fields[1]
        if name in self._rows:
            raise draft.error(f"the row {quoted(name)} is declared twice")
        if kind == "N":
            self._objective_name = self._objective_name or name
            self._rows[name] = OBJECTIVE if name == self._objective_name else None
        else:
            row = self._rows[name] = draft.add_row(name)
            self._senses[row] = _ROW_SENSES[kind]
            draft.limit(draft.rows[row], self._senses[row], 0.0)

    def _column(self, fields: list[str]) -> None:
        draft = self._draft
        if any(field.strip("'\"").upper() == "MARKER" and field not in self._rows for field in fields[1:-1]):
            self._marker(fields[-1].strip("'\"").upper())
            return
        pairs, is_new = self._pairs(fields[1:]), fields[0] not in draft.variables
        variable = draft.variable(fields[0])
        if is_new and self._between_markers:
            variable.integer = True
            self._marked.append(variable)
        elif variable.integer != self._between_markers:
            raise draft.error(f"{quoted(variable.name)} is both inside and outside the markers of integers")
        for name, word in pairs:
            row, value = self._row_named(name), draft.coefficient(word)
            if row is None or not value:
                continue
            if (name, variable.index) in self._entries:
                raise draft.error(f"{quoted(variable.name)} has a second coefficient in {quoted(name)}")
            self._entries.add((name, variable.index))
            draft.add_term(row, value, variable.index)

    def _marker(self, kind: str) -> None:
        if kind not in ("INTORG", "INTEND"):
            raise self._draft.refusal(f"the marker {quoted(kind)}. Ordered sets go in a section SOS")
        self._between_markers = kind == "INTORG"

    def _side(self, fields: list[str]) -> None:
        draft, given, has_name = self._draft, self._sides[self._section], len(fields) % 2
        pairs = [(self._row_named(name), name, word) for name, word in self._pairs(fields[has_name:])]
        if has_name:
            self._require_one_vector(fields[0])
        for row, name, word in pairs:
            value = draft.bound(word)
            if row is None:
                continue
            if row in given:
                raise draft.error(f"{quoted(name)} is in {self._section} twice")
            given[row] = value
            if row == OBJECTIVE:
                self._require(self._section == "RHS", "a constraint, not the objective")
                draft.add_term(row, -draft.coefficient(word))
            elif row in self._sides["RANGES"] and math.isinf(self._sides["RHS"].get(row, 0.0)):
                raise draft.error(f"{quoted(name)} has a range and an infinite right side")
            elif self._section == "RHS":
                draft.limit(draft.rows[row], self._senses[row], value)

    def _bound(self, fields: list[str]) -> None:
        draft, kind, rest = self._draft, fields[0].upper(), fields[1:]
        if kind not in _BOUND_SENSES and kind not in _BARE_BOUNDS:
            raise draft.refusal(f"bounds of the type {quoted(kind)}")
        # The vector's name may be left out, and so may a value that the type does not need.
        names_variable_last = len(rest) == 2 and (rest[1] in draft.variables or not is_number(rest[1]))
        if len(rest) == 3 or (names_variable_last and kind in _BARE_BOUNDS):
            self._require_one_vector(rest.pop(0))
        self._require(len(rest) == 2 or (len(rest) == 1 and kind in _BARE_BOUNDS), "a type, a variable and a number")
        value = draft.bound(rest[1]) if rest[1:] else 0.0
        variable = self._variable(rest[0])
        if kind in ("SC", "SI") and not value:
            raise draft.error(f"solvers take the bound {kind} 0 for 0 or for infinity. Write 1e30 for infinity")
        if kind in _BOUND_SENSES:
            draft.add_bound(variable, _BOUND_SENSES[kind], value)
        elif kind == "BV":
            variable.make_binary()
        else:
            for sense, side in zip("><", _BARE_BOUNDS[kind]):
                if side is not None:
                    draft.add_bound(variable, sense, side)
        variable.integer |= kind in ("LI", "UI", "SI")
        variable.semicontinuous |= kind in ("SC", "SI")

    def _set_line(self, fields: list[str]) -> None:
        draft = self._draft
        is_member = len(fields) == 2 and fields[0] in draft.variables and is_number(fields[1])
        if fields[0] in ("S1", "S2") and not is_member:
            names = [field for field in fields[1:] if field != "SOS"] or [f"the set on line {draft.line}"]
            self._sets.append((names[0], int(fields[0][1]), [], draft.line))
            return
        self._require(bool(self._sets), "S1 or S2 first")
        name, _, members, _ = self._sets[-1]
        if len(fields) == 1:
            fields = fields[0].rsplit(":", 1)
        self._require(len(fields) == 2 or (len(fields) == 3 and fields[0] == name), "a variable and its weight")
        members.append((draft.coefficient(fields[-1]), self._variable(fields[-2]).index))

    def _matrix_entry(self, fields: list[str]) -> None:
        for name, word in self._pairs(fields[1:]):
            self._matrix.add(self._variable(fields[0]).index, self._variable(name).index, self._draft.coefficient(word))

    def _check_whole(self) -> None:
        draft = self._draft
        if self._objective_name is not None and self._rows.get(self._objective_name) != OBJECTIVE:
            raise draft.error(f"OBJNAME gives {quoted(self._objective_name)}, which is no row of type N")
        # Pyomo lists a variable with no linear term only in BOUNDS and where it is used. Any other is a typo.
        for name, used_in in self._undeclared.items():
            if "BOUNDS" not in used_in or len(used_in) == 1:
                raise draft.error(f"{quoted(name)} is not among the COLUMNS", draft.variables[name].line)
        for matrix in self._matrices.values():
            matrix.check_symmetry()

    def _apply_ranges(self) -> None:
        for index, width in self._sides["RANGES"].items():
            row, sense = self._draft.rows[index], self._senses[index]
            if sense == ">" or (sense == "=" and width > 0):
                row.upper = row.lower + abs(width)
            else:
                row.lower = row.upper - abs(width)

    def _apply_default_bounds(self) -> None:
        draft = self._draft
        binaries = [each for each in self._marked if each.lower is None and each.upper is None]
        negatives = [each for each in draft.variables.values() if each.lower is None and (each.upper or 0.0) < 0]
        for variable in binaries:
            variable.upper = 1.0
        for variable in negatives:
            variable.lower = -math.inf
        draft.note("An integer with no line in BOUNDS is taken as binary", [each.name for each in binaries])
        draft.note("A negative upper bound lifts the default lower bound of 0", [each.name for each in negatives])
