"""The AMPL solver protocol: `psdp stub -AMPL`, or `psdp -s stub`, reads stub.nl and writes stub.sol."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..api import solve_with_log
from ..base.options.foreign_options import SYNONYMS
from ..base.options.options import Options, describe_options, parse_assignments
from ..base.runtime import Deadline, FormatError, ModelError, OptionError, Vector, __version__
from ..io.formats.nl import read_nl, read_nl_header
from ..io.formats.sol import FAILURE, result_code, summary, write_sol
from ..problem.bound_suffixes import bound_suffixes
from ..problem.results import Result
from .pipes import DispensableOutput

_FLAGS = ("-AMPL", "-s")
_PROTOCOL_KEYWORDS = {
    "objno": "With -AMPL or -s, the objective to solve: 1 is the first and the default, and 0 is none.",
    "outlev": "1 prints the log, and 0 only the final message. The default is 1.",
}


def list_keywords() -> str:
    """The list of options that `psdp -=` prints."""
    needs_python = ("executor", "callback", "matrix", "resume")
    entries = {name: text for name, _, _, text in describe_options() if name not in needs_python}
    for name, synonyms in SYNONYMS.items():
        entries[name] += f" Also: {', '.join(synonyms)}."
    return "\n".join(f"{name:<12}{text}" for name, text in sorted({**entries, **_PROTOCOL_KEYWORDS}.items()))


def is_requested(words: Sequence[str]) -> bool:
    """Whether the command line asks for the AMPL protocol."""
    return "-AMPL" in words[1:] or ("-s" in words and words[0] != "compare")


def solve_stub(words: Sequence[str]) -> None:
    """Solve stub.nl and write stub.sol. Once the header is read, errors go into that file, where the caller looks."""
    operands, has_caller = [word for word in words if word not in _FLAGS], "-AMPL" in words
    if not operands or (not has_caller and any(word.startswith("--") for word in operands)):
        raise OptionError("-s and -AMPL take the stub of an NL file, and then only options as key=value.")
    stub, *assignments = operands
    path = Path(stub if stub.endswith(".nl") and not Path(f"{stub}.nl").exists() else f"{stub}.nl")
    header, output = read_nl_header(path), DispensableOutput(sys.stdout)
    code, result, objno, suffixes = FAILURE, None, 1, {}
    try:
        layers = [parse_assignments(os.environ.get("psdp_options", "")), parse_assignments(assignments)]  # noqa: SIM112
        keywords = (*_PROTOCOL_KEYWORDS, "wantsol", "solver")
        protocol = {name: layer.pop(name) for layer in layers for name in keywords if name in layer}
        is_quiet = protocol.get("outlev") == "0"
        objno = _objective_number(protocol.get("objno", "1"), header.objectives)
        options = replace(Options.parse(*layers), is_last_in_process=True)
        deadline = Deadline(options.timelimit)
        file = read_nl(path, objno)
        result = solve_with_log(file.model, options, file.start, deadline, [] if is_quiet else [output])
        code = result_code(result, options)
        message, suffixes = summary(result), _suffixes(result, file.model.outer.maximize)
        if is_quiet and not has_caller:
            print(result.message, file=output)
    except (FormatError, ModelError, OptionError) as error:
        message = str(error)
        print(f"psdp: {message}", file=DispensableOutput(sys.stderr))
    write_sol(path.with_suffix(".sol"), header, f"psdp {__version__}: {message}", code, result, objno, suffixes)


def _objective_number(text: str, objectives: int) -> int:
    most = max(objectives, 1)  # the default stands for a file without an objective too
    if text not in map(str, range(most + 1)):
        raise OptionError(f"Option 'objno' must be an integer from 0 to {most} for this file, not {text!r}.")
    return int(text)


def _suffixes(result: Result, maximize: bool) -> dict[str, Vector]:
    if result.multipliers is None:
        return {}
    suffixes = bound_suffixes(result.multipliers.bounds, maximize)
    # In AMPL itself, which exports its option `version`, the name is that of a built-in suffix that it computes.
    if os.environ.get("version", "").startswith("AMPL"):  # noqa: SIM112
        del suffixes["rc"]
    return suffixes
