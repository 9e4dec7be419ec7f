"""Output whose reader may leave early, as `head` does."""

from __future__ import annotations

import io
import os
import sys
from typing import TextIO


def escape_what_cannot_be_encoded() -> None:
    """A name in Greek must not stop the output of a console in cp1252."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def flush_output() -> bool:
    """Whether all of it found a reader."""
    return all([_deliver(stream) for stream in (sys.stdout, sys.stderr)])  # noqa: C419


class DispensableOutput(io.StringIO):
    """For a log whose loss must not cost the solution file."""

    def __init__(self, stream: TextIO) -> None:
        super().__init__()
        self._stream = stream

    def write(self, text: str) -> int:
        _deliver(self._stream, text)
        return len(text)


def _deliver(stream: TextIO | None, text: str = "") -> bool:
    if stream is None:  # the process was started without it
        return True
    try:
        stream.write(text)
        stream.flush()
    except OSError:  # a closed pipe, or a full disk
        # Python flushes what is left as it exits, and would complain of the pipe then.
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        return False
    return True
