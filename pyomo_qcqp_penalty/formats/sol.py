"""AMPL's solution file, in its text form, which AMPL also reads after a binary NL file."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..problem.results import Result, Status
from .nl import NlHeader
from .text import write_atomically

FAILURE = 500
# 0 to 99 is "solved", and only a proof gets it. 100 to 199 is "solved?", and 400 to 499 a limit.
_CODES = {
    Status.OPTIMAL: 0,
    Status.LOCALLY_OPTIMAL: 100,
    Status.FEASIBLE: 101,
    Status.INFEASIBLE: 200,
    Status.UNBOUNDED: 300,
    Status.TIME_LIMIT: 400,
    Status.ITERATION_LIMIT: 401,
    Status.INTERRUPTED: 402,
    Status.NO_SOLUTION: 470,
}
_LIMIT_WITHOUT_A_POINT = 71  # added to a limit's code


def result_code(result: Result) -> int:
    code = _CODES[result.status]
    return code + _LIMIT_WITHOUT_A_POINT if result.x is None and 400 <= code < 470 else code


def write_sol(path: Path, header: NlHeader, message: str, result: Result | None) -> None:
    """Without a result the file reports a failure."""
    x = np.zeros(0) if result is None or result.x is None else result.x
    multipliers = None if result is None or not len(x) else result.multipliers
    duals = np.zeros(0) if multipliers is None else multipliers.rows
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
        *(repr(float(value)) for value in (*duals, *x)),
        f"objno 0 {FAILURE if result is None else result_code(result)}",
    ]
    write_atomically(path, "".join(f"{line}\n" for line in lines))
