"""The command line: solve a file, compare solvers on it, or answer AMPL."""

from __future__ import annotations

import argparse
import json
import math
import multiprocessing
import os
import sys
import threading
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..api import as_problem, solve_with_log
from ..base.options.foreign_options import our_name
from ..base.options.options import Options, parse_assignments
from ..base.runtime import (
    Deadline,
    FormatError,
    ModelError,
    OptionError,
    __version__,
    kernel_named,
    kernel_names,
    termination_as_interrupt,
)
from ..io.formats.reading import ModelFile, read_model
from ..io.report.log import ProgressLine
from ..plugin.comparison import compare
from ..problem.results import Result, Status
from . import ampl
from .pipes import DispensableOutput, escape_what_cannot_be_encoded, flush_output

_BAD_INPUT, _INTERRUPTED = 2, 130
_CLOSED_PIPE = 141  # what a shell reports of a command that SIGPIPE ended
_EXIT_CODES = {Status.OPTIMAL: 0, Status.INFEASIBLE: 5, Status.UNBOUNDED: 6, Status.INTERRUPTED: _INTERRUPTED}
_UNPROVED_POINT, _NO_POINT = 3, 4
_EPILOG = """other uses:
  psdp compare FILE --with SOLVER ...   run several solvers on the file
  psdp compile                          compile ahead what a first solve would compile
  psdp STUB -AMPL [key=value ...]       act as an AMPL solver
  psdp -s STUB [key=value ...]          solve STUB.nl and write STUB.sol
  psdp -=                               list the options

exit codes:
  0 proved optimal    3 a feasible point, not proved    5 proved infeasible    130 interrupted
  2 bad input         4 no point and no proof           6 proved unbounded     141 closed pipe"""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    escape_what_cannot_be_encoded()
    try:
        with termination_as_interrupt():
            code = _run(list(sys.argv[1:] if arguments is None else arguments))
    except BrokenPipeError:
        code = _CLOSED_PIPE
    finally:  # argparse ends by SystemExit, with its text still in the buffer
        was_read = flush_output()
    code = code if was_read else _CLOSED_PIPE
    if arguments is None and _has_abandoned_call():
        os._exit(code)  # an ordinary exit would wait for it, however long past the time limit
    return code


def _has_abandoned_call() -> bool:
    """Whether a library still runs on a thread that the solve has left, with no workers that need an orderly end."""
    return any(each.name == "psdp-call" for each in threading.enumerate()) and not multiprocessing.active_children()


def _run(words: list[str]) -> int:
    try:
        if words == ["-="]:
            print(ampl.list_keywords())
        elif ampl.is_requested(words):
            ampl.solve_stub(words)
        elif words[:1] == ["compare"]:
            _compare(words[1:])
        elif words[:1] == ["compile"]:
            _compile(words[1:])
        else:
            return _solve(words)
    except BrokenPipeError:  # an OSError, but no fault of the input
        raise
    except (FormatError, ModelError, OptionError, OSError) as error:
        print(f"psdp: {error}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        return _INTERRUPTED
    return 0


def _parser(name: str, description: str, epilog: str | None = None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        name, description=description, epilog=epilog, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("file", help="a QPLIB, NL, LP or MPS file, which may be compressed")
    parser.add_argument("options", nargs="*", metavar="key=value", help="options of psdp, such as method=global")
    return parser


def _solve(words: Sequence[str]) -> int:
    parser = _parser("psdp", "Solve a nonconvex quadratically constrained quadratic program.", _EPILOG)
    parser.add_argument("-v", "--version", action="version", version=f"psdp {__version__}")
    parser.add_argument("--json", action="store_true", help="print the result and the point as JSON")
    parser.add_argument("--log", action="store_true", help="print the full log, to standard error")
    arguments = parser.parse_intermixed_args(words)
    options = Options.parse(parse_assignments(arguments.options))
    deadline = Deadline(options.timelimit)
    file = read_model(arguments.file)
    for note in file.model.notes if not arguments.log else ():
        print(f"psdp: {note}", file=DispensableOutput(sys.stderr))
    progress = ProgressLine(sys.stderr) if sys.stderr.isatty() and not arguments.log else None
    streams = [sys.stderr] if arguments.log else []
    options = replace(options, callback=progress, is_last_in_process=True)
    result = solve_with_log(file.model, options, file.start, deadline, streams, multipliers=False)
    if progress is not None:
        progress.clear()
    print(_as_json(result, file) if arguments.json else result.message)
    return _EXIT_CODES.get(result.status, _NO_POINT if result.x is None else _UNPROVED_POINT)


def _as_json(result: Result, file: ModelFile) -> str:
    """The result as JSON, in which an infinite bound or gap is null."""
    content = {
        "status": result.status.value,
        "message": result.message,
        "objective": result.objective,
        "bound": result.bound if math.isfinite(result.bound) else None,
        "gap": result.gap if math.isfinite(result.gap) else None,
        "nodes": result.nodes,
        "seconds": result.seconds,
        "variables": [file.model.outer.variable_name(index) for index in range(file.model.n)],
        "x": None if result.x is None else result.x.tolist(),
        "solutions": [{"objective": each.objective, "x": each.x.tolist()} for each in result.solutions],
        "are_solutions_proved": result.are_solutions_proved,
    }
    return json.dumps(content, allow_nan=False)


def _compare(words: Sequence[str]) -> None:
    parser = _parser("psdp compare", "Run psdp and other Pyomo solvers on a file, and check each point.")
    parser.add_argument("--with", dest="peers", nargs="+", default=["ipopt", "scip_direct"], metavar="SOLVER")
    parser.add_argument("--timelimit", type=float, default=60.0, help="seconds for each solver (default: 60)")
    parser.add_argument("--csv", type=Path, metavar="FILE", help="also write the table to this file")
    arguments = parser.parse_intermixed_args(words)
    options = parse_assignments([*arguments.options, *(word for word in arguments.peers if "=" in word)])
    timelimit = Options.parse(options).timelimit or arguments.timelimit
    options = {name: value for name, value in options.items() if our_name(name) != "timelimit"}
    if arguments.csv and not arguments.csv.parent.is_dir():
        raise OptionError(f"--csv: the folder {arguments.csv.parent} does not exist.")
    peers = [word for word in arguments.peers if "=" not in word and word != "psdp"]
    table = compare(as_problem(read_model(arguments.file).model), [("psdp", options), *peers], timelimit)
    print(table)
    if arguments.csv:
        table.to_csv(arguments.csv)


def _compile(words: Sequence[str]) -> None:
    description = "Compile every loop into Numba's cache, so that no solve waits for the compiler."
    argparse.ArgumentParser("psdp compile", description=description).parse_args(words)
    for name in (names := kernel_names()):
        if not kernel_named(name).fill_cache():
            raise OSError("Numba keeps no cache. Set NUMBA_CACHE_DIR to a writable folder, and leave its JIT on.")
    print(f"All {len(names)} kernels are compiled.")
