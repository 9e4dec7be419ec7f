"""The solver's log, and the one-line progress display of a terminal."""

from __future__ import annotations

import logging
import math
import os
import shutil
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TextIO

from ...base.runtime import __version__
from ...problem.results import Event, Result, gap_text

Listener = Callable[[Event], object]

_LONG_SOLVE, _LEAST_PHASE = 3.0, 0.05  # seconds
_logger = logging.getLogger("pyomo_qcqp_penalty")
_HEADER = f"  {'Phase':<22}{'Bound':>15}{'Incumbent':>15}{'Gap':>9}{'Nodes':>9}{'Open':>8}{'Time':>9}"


def number(value: float | None) -> str:
    return "-" if value is None or math.isinf(value) else f"{value:.8g}"


def _gap(event: Event) -> str:
    text = gap_text(event.objective, event.bound)
    return "large" if text.endswith("%") and event.gap >= 10 else text


def all_of(*listeners: Listener | None) -> Listener:
    """One listener that passes each event to all of these. Any of them can stop the run."""
    return lambda event: any([listener(event) for listener in listeners if listener is not None])  # noqa: C419


class Log:
    """Writes the log: notes, a table in which * marks a new incumbent and the method that found it, and a summary."""

    def __init__(self, streams: Sequence[TextIO], path: str | os.PathLike[str] | None = None) -> None:
        """A file that cannot be opened is an error. Once the solve runs, no failure to write may cost its answer."""
        self._file = None if path is None else open(path, "w", encoding="utf-8")  # noqa: SIM115
        self._streams = [*streams, *([self._file] if self._file else [])]
        self._last_row: tuple[object, ...] | None = None
        self._write(f"psdp {__version__}")

    def __enter__(self) -> Log:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._file is not None:
            with suppress(OSError):  # it fails as its last write did
                self._file.close()

    def __call__(self, event: Event) -> None:
        if event.kind == "note":
            self._write(event.text if self._last_row is None else f"  ({event.text})")
            return
        cells = (event.text, number(event.bound), number(event.objective), _gap(event), event.nodes)
        if self._last_row is None:
            self._write(f"\n{_HEADER}")
        if cells != self._last_row:
            mark = "*" if event.kind == "incumbent" else " "
            self._write(
                "{} {:<22}{:>15}{:>15}{:>9}{:>9}{:>8}{:>8.2f}s".format(mark, *cells, event.open_nodes, event.seconds)
            )
        self._last_row = cells

    def finish(self, result: Result) -> None:
        phases = [f"{name} {seconds:.1f} s" for name, seconds in result.phases if seconds >= _LEAST_PHASE]
        shares = f": {', '.join(phases)}" if result.seconds >= _LONG_SOLVE and phases else ""
        self._write(f"\n{result.nodes} nodes in {result.seconds:.2f} s{shares}.\n{result.message}")

    def _write(self, line: str) -> None:
        for stream in list(self._streams):
            try:
                print(_encodable(line, stream), file=stream, flush=True)
            except (OSError, ValueError) as error:  # the second is for a closed stream
                self._streams.remove(stream)
                if not isinstance(error, BrokenPipeError):
                    _logger.warning("psdp goes on without its log, which cannot be written: %s", error)


def _encodable(text: str, stream: TextIO) -> str:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


class ProgressLine:
    """A listener that shows the latest event on one line of a terminal."""

    def __init__(self, terminal: TextIO) -> None:
        self._terminal = terminal

    def __call__(self, event: Event) -> None:
        if event.kind != "note":
            self._show(
                f"{event.seconds:.1f}s  bound {number(event.bound)}  best {number(event.objective)}  "
                f"gap {_gap(event)}  nodes {event.nodes}  {event.text}"
            )

    def clear(self) -> None:
        self._show("")

    def _show(self, text: str) -> None:
        width = shutil.get_terminal_size().columns - 1
        print(f"\r\x1b[K{text[:width]}", end="", file=self._terminal, flush=True)
