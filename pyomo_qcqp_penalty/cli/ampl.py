"""The AMPL solver protocol: `psdp stub -AMPL` reads stub.nl and writes stub.sol."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from pathlib import Path

from ..api import solve_with_log
from ..formats.nl import read_nl, read_nl_header
from ..formats.sol import write_sol
from ..problem.deadline import Deadline
from ..problem.errors import FormatError, ModelError, OptionError
from ..problem.options import Options, describe_options, parse_assignments
from ..problem.version import __version__

_OUTLEV = "1 prints the log, and 0 only the final message. The default is 1."


def list_keywords() -> str:
    entries = {name: text for name, _, _, text in describe_options() if name not in ("executor", "callback")}
    return "\n".join(f"{name:<12}{text}" for name, text in sorted({**entries, "outlev": _OUTLEV}.items()))


def solve_stub(stub: str, words: Sequence[str]) -> None:
    """Once the header is read, a refusal is reported through the solution file, where the caller looks."""
    path = Path(stub if stub.endswith(".nl") and not Path(f"{stub}.nl").exists() else f"{stub}.nl")
    header, result = read_nl_header(path), None
    try:
        settings = {**parse_assignments(os.environ.get("psdp_options", "")), **parse_assignments(words)}  # noqa: SIM112
        is_quiet = settings.pop("outlev", "1") == "0"
        for protocol_word in ("wantsol", "solver"):
            settings.pop(protocol_word, None)
        options = Options.parse(settings)
        deadline = Deadline(options.timelimit)
        file = read_nl(path)
        result = solve_with_log(file.model, options, file.start, deadline, [] if is_quiet else [sys.stdout])
        message = result.message
    except (FormatError, ModelError, OptionError) as error:
        message = str(error)
        print(f"psdp: {message}", file=sys.stderr)
    write_sol(path.with_suffix(".sol"), header, f"psdp {__version__}: {message}", result)
