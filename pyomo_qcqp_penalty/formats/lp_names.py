"""Finds mistyped names in an LP file. The format declares no variables, so a slip would make a new one."""

from __future__ import annotations

import re
from collections.abc import Mapping

from .draft import Draft, Variable, quoted

_FORMULA = re.compile(r"(?:abs|sqrt|exp|ln|log|log10|sin|cos|tan)\((.+)\)|(.+)/[0-9.]+")
# Programs make no slips, and they do list idle variables. Most sign their files; JuMP's are known by their layout.
_WRITTEN_BY_A_PROGRAM = re.compile(
    r"(?:\s*\\.*\n)*?\s*\\.*(?i:Pyomo|HiGHS|SCIP|CPLEX|ENCODING=|Xpress|MOSEK|Cardinal|Gurobi|LP format - for)"
    r"|m(?:in|ax)imize\nobj: .*\nsubject to\n"
)
_OPENING_LETTERS = 2**16


def check_names(draft: Draft, text: str, declared: Mapping[str, set[str]]) -> None:
    """Refuse what looks like a slip, and note what may be one. `declared` has the names in each kind of section."""
    _refuse_formulas(draft)
    uses = draft.uses()
    idle = [each for each in draft.variables.values() if not uses[each.index]]
    if not _WRITTEN_BY_A_PROGRAM.match(text[:_OPENING_LETTERS]):
        _refuse_near_duplicates(draft, uses, set().union(*declared.values()))
        _refuse_idle(draft, idle, declared)
    draft.note("Listed, but in no row and not in the objective", [each.name for each in idle])


def _refuse_formulas(draft: Draft) -> None:
    """The format allows x/2 and exp(x) as names, but who types them beside x means something else."""
    for name, variable in draft.variables.items():
        formula = _FORMULA.fullmatch(name)
        if name.count("(") != name.count(")") or (formula and (formula[1] or formula[2]) in draft.variables):
            problem = f"{quoted(name)} looks like a formula, but an LP file has no functions, quotients or parentheses"
            raise draft.error(problem, variable.line)


def _refuse_near_duplicates(draft: Draft, uses: list[set[int]], declared: set[str]) -> None:
    """Both are meant if they share a row, or if each is used and has a bound or a type of its own."""
    for first, second in draft.near_duplicates():
        own, other = uses[first.index], uses[second.index]
        if not (own & other or (own and other and {first.name, second.name} <= declared)):
            # Of `y;` and `y` the longer is the slip, and of `y` and `Y` the later.
            slip, meant = (first, second) if len(first.name) > len(second.name) else (second, first)
            raise draft.error(
                f"{quoted(slip.name)} would be another variable than {quoted(meant.name)}. Spell them alike, or if "
                "they are two, use each in a row and give each a line in Bounds",
                slip.line,
            )


def _refuse_idle(draft: Draft, idle: list[Variable], declared: Mapping[str, set[str]]) -> None:
    """A name in one section alone may stand for any variable that this section lacks."""
    used = draft.variables.keys() - {each.name for each in idle}
    incomplete = {kind for kind, names in declared.items() if not used <= names}
    for variable in idle:
        kinds = [kind for kind, names in declared.items() if variable.name in names]
        if len(kinds) == 1 and kinds[0] in incomplete:
            raise draft.error(
                f"{quoted(variable.name)} is in no row and not in the objective, so it may be mistyped. Names in a "
                "list are parted by blanks. To keep it, add it to the objective with the coefficient 0",
                variable.line,
            )
