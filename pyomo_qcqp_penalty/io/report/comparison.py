"""The table that `compare` returns, as text, HTML and CSV."""

from __future__ import annotations

import csv
import html
import io
import os
from collections.abc import Iterator
from dataclasses import astuple, dataclass, fields
from pathlib import Path

from ..formats.text import write_atomically
from .log import number

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@dataclass(frozen=True)
class Run:
    """One solver on one model.

    Attributes:
        model: The model's name.
        solver: The solver's label.
        status: Its termination condition, or "absent", "error", "crashed" or "hung".
        objective: The objective of its point, computed here. None unless the point passed the check.
        bound: The bound that the solver claims. It cannot be checked.
        violation: The largest absolute violation at its point.
        seconds: Wall-clock time of its solve call.
        note: Why a row has no objective, or which build of the solver ran.
        maximize: The model's sense.
    """

    model: str
    solver: str
    status: str
    objective: float | None = None
    bound: float | None = None
    violation: float | None = None
    seconds: float | None = None
    note: str = ""
    maximize: bool = False


@dataclass(frozen=True, repr=False)
class Comparison:
    """The runs of `compare`. Iterate over it, index it by a solver's label, print it, or add two together."""

    runs: tuple[Run, ...] = ()

    def __iter__(self) -> Iterator[Run]:
        return iter(self.runs)

    def __len__(self) -> int:
        return len(self.runs)

    def __getitem__(self, solver: str) -> Run:
        for run in self.runs:
            if run.solver == solver:
                return run
        raise KeyError(solver)

    def __add__(self, other: Comparison) -> Comparison:
        return Comparison(self.runs + other.runs)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write one line for each run. Text that a spreadsheet would take for a formula gets a leading '."""
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow(field.name for field in fields(Run))
        for run in self.runs:
            cells = astuple(run)
            writer.writerow(f"'{v}" if isinstance(v, str) and v.startswith(_FORMULA_STARTS) else v for v in cells)
        write_atomically(Path(path), text.getvalue())

    def _cells(self) -> list[list[str]]:
        rows = [["model", "solver", "status", "objective", "bound", "violation", "seconds", "note"]]
        for run in self.runs:
            violation = "-" if run.violation is None else f"{run.violation:.1e}"
            seconds = "-" if run.seconds is None else f"{run.seconds:.2f}"
            objective, bound = number(run.objective), number(run.bound)
            rows.append([run.model, run.solver, run.status, objective, bound, violation, seconds, run.note])
        return rows

    def __repr__(self) -> str:
        rows = self._cells()
        widths = [max(map(len, column)) for column in zip(*rows)]
        lines = (
            "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(row, "<<<>>>><", widths)) for row in rows
        )
        return "\n".join(line.rstrip() for line in lines)

    def _repr_html_(self) -> str:
        header, *rows = self._cells()

        def line(tag: str, cells: list[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        body = "".join(line("td", row) for row in rows)
        return f"<table><thead>{line('th', header)}</thead><tbody>{body}</tbody></table>"
