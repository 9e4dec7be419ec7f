"""The solver on arrays, with no Pyomo model."""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TextIO

import numpy as np

from .base.options.options import Options
from .base.runtime import Deadline, Matrix, ModelError, Vector, numerical_environment, refusing_without_memory
from .io.formats.reading import read_model
from .io.report.log import Log, all_of
from .points.methods.tightness import Tightness, tightness_at
from .problem.model.public_problem import as_model, public_problem, up_to_date, with_auxiliaries
from .problem.model.reformulation import reformulate
from .problem.model.stated import Model
from .problem.qcqp import QCQP
from .problem.results import RelaxationResult, Result
from .reductions.tightening.symbol_ranges import require_nonnegative_bases
from .search import solve as solving
from .search.named import relax as relaxing


def solve(
    problem: QCQP,
    options: Mapping[str, Any] | None = None,
    *,
    x0: Any = None,
    tee: bool = False,
    logfile: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> Result:
    """Solve a problem.

    Args:
        problem: From `QCQP.from_arrays` or `read_problem`.
        options: Solver options by name.
        x0: A starting point. If it is feasible, it is also the first incumbent.
        tee: Print the log.
        logfile: Write the log to this file.
        **settings: More options, such as `method="global"` or `timelimit=10`.
    """
    parsed = Options.parse(options, settings)
    _require_problem(problem)
    model = as_model(problem)
    start = None if x0 is None else _point(problem, x0)[: model.n]
    if parsed.matrix is not None and problem.n > model.n:
        parsed = replace(parsed, matrix=_without_auxiliaries(parsed.matrix, problem.n, model.n))
    result = solve_with_log(model, parsed, start, Deadline(parsed.timelimit), [sys.stdout] if tee else [], logfile)
    with np.errstate(all="ignore"):
        return result if model.outer is problem else with_auxiliaries(result, problem)


def relax(
    problem: QCQP, options: Mapping[str, Any] | None, hermitian: bool, settings: Mapping[str, Any]
) -> RelaxationResult:
    """The public `relax` on a `QCQP`."""
    return relaxing.relax(up_to_date(problem), Options.parse(options, settings), hermitian)


def tightness(problem: QCQP, x: Any, block_size: int | None = None) -> Tightness:
    """Test whether one round of the method "sequential" from x is sure to end feasible, for a large enough eta.

    This is Theorem 2 of Madani et al. (2020).

    Args:
        problem: A problem with continuous or binary variables and no cones.
        x: The point, which need not be feasible.
        block_size: r for the r×r relaxation. None stands for the full semidefinite one.
    """
    _require_problem(problem)
    with numerical_environment():
        problem = up_to_date(problem)
        return tightness_at(problem, _point(problem, x), Options.parse({"block_size": block_size}).block_size)


def read_problem(path: str | os.PathLike[str]) -> QCQP:
    """Read a QPLIB, NL, LP or MPS file, plain or compressed with gzip or bzip2.

    The file's variables come first. Ordered sets, and terms that are not quadratic, add others after them.

    Raises:
        FormatError: The file is malformed, in another format, or holds a section that is not read.
        ModelError: The model of an NL file is outside what the solver accepts.
    """
    return as_problem(read_model(path).model)


def solve_with_log(
    model: Model,
    options: Options,
    start: Vector | None,
    deadline: Deadline,
    streams: Sequence[TextIO] = (),
    logfile: str | os.PathLike[str] | None = None,
    multipliers: bool = True,
) -> Result:
    """Solve a model and log to the streams and the file. The array interface, the plugin and the command call this."""
    with Log(streams, logfile) as log:
        options = replace(options, callback=all_of(log, options.callback))
        result = solving.solve(model, options, start, deadline, multipliers)
        log.finish(result)
    return result


@refusing_without_memory("reading the model")
def as_problem(model: Model) -> QCQP:
    """The model's reformulation as the `QCQP` that users see. It remembers the model, so solving it loses nothing."""
    require_nonnegative_bases(model, Deadline())
    return public_problem(reformulate(model, for_users=True))


def _without_auxiliaries(matrix: Matrix, whole: int, own: int) -> Matrix:
    """X or [[1, x'], [x, X]] in the first `own` variables, if it has all."""
    if len(matrix) == whole + 1 or (len(matrix) == own + 1 and np.isclose(matrix[0, 0], 1.0, 1e-3)):
        return matrix[: own + 1, : own + 1]
    return matrix[:own, :own] if len(matrix) == whole else matrix


def _require_problem(problem: object) -> None:
    if not isinstance(problem, QCQP):
        raise TypeError(f"Expected a QCQP, not {type(problem).__name__}. For a Pyomo model, use SolverFactory('psdp').")


def _point(problem: QCQP, x: Any) -> Vector:
    point = problem.real(np.atleast_1d(x))
    if point.shape != (problem.n,) or not np.isfinite(point).all():
        raise ModelError(f"The point must be {problem.n // (1 + problem.is_complex)} finite numbers.")
    return point
