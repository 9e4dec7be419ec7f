"""AMPL's solution file, in its text form, which AMPL also reads after a binary NL file."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from ...base.options.options import Options
from ...base.runtime import Vector
from ...problem.results import Result, Status
from .nl import NlHeader
from .text import write_atomically

FAILURE = 500
# 0 to 99 is "solved", and only a proof gets it. 100 to 199 is "solved?", and 400 to 499 a limit.
# The limits have the numbers of AMPL's own drivers.
_CODES = {
    Status.OPTIMAL: 0,
    Status.LOCALLY_OPTIMAL: 100,
    Status.FEASIBLE: 101,
    Status.INFEASIBLE: 200,
    Status.UNBOUNDED: 300,
    Status.INTERRUPTED: 401,
    Status.TIME_LIMIT: 402,
    Status.ITERATION_LIMIT: 403,
    Status.NO_SOLUTION: 470,
}
_NODE_LIMIT = 404
_LIMIT_WITHOUT_A_POINT = 70  # added to a limit's code
# JuMP takes the point at a limit for feasible only if it finds these very words.
_TIME_LIMIT_WITH_A_POINT = "time limit, feasible solution"
_REAL_ON_VARIABLES = 4  # the kind of a suffix


def result_code(result: Result, options: Options) -> int:
    """AMPL's `solve_result_num` for a result."""
    code = _NODE_LIMIT if result.status is Status.ITERATION_LIMIT and options.searches else _CODES[result.status]
    return code + _LIMIT_WITHOUT_A_POINT if result.x is None and 400 <= code < 470 else code


def summary(result: Result) -> str:
    if result.status is Status.TIME_LIMIT and result.x is not None:
        return f"{_TIME_LIMIT_WITH_A_POINT}. {result.message}"
    return result.message


def write_sol(
    path: Path,
    header: NlHeader,
    message: str,
    code: int,
    result: Result | None,
    objno: int,
    suffixes: Mapping[str, Vector],
) -> None:
    """Write the solution file. A failure has no result.

    `objno` counts from 1, and `suffixes` are on the variables.
    """
    point = None if result is None else result.ray_origin if result.status is Status.UNBOUNDED else result.x
    x = np.zeros(0) if point is None else point
    multipliers = None if result is None or not len(x) else result.multipliers
    duals = np.zeros(0) if multipliers is None else multipliers.rows[: header.m]
    options = header.options if len(header.options) >= 3 else (1, 1, 0)
    has_tolerance = header.tolerance is not None
    lines = [
        " ".join(message.split()),
        "",
        "Options",
        len(options) + 2 * has_tolerance,
        *options,
        *(header.m, len(duals), header.n, len(x)),
        *([repr(header.tolerance)] if has_tolerance else []),
        *map(_number, (*duals, *x)),
        f"objno {objno - 1} {code}",
        *(_suffix_lines(suffixes) if header.wants_suffixes and len(x) else []),
    ]
    write_atomically(path, "".join(f"{line}\n" for line in lines))


def _suffix_lines(suffixes: Mapping[str, Vector]) -> Iterator[str]:
    """The lines of the suffixes. Zeros are written too, since Pyomo gives no value to a variable that is not listed."""
    for name, values in suffixes.items():
        yield f"suffix {_REAL_ON_VARIABLES} {len(values)} {len(name) + 1} 0 0"
        yield name
        yield from (f"{index} {_number(value)}" for index, value in enumerate(values))


def _number(value: float) -> str:
    """A number as text, with AMPL's spelling of infinity, which Python and Julia read too."""
    return repr(float(value)).replace("inf", "Infinity")
