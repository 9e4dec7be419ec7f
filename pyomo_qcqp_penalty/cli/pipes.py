"""Output whose reader may leave early, as `head` does."""

from __future__ import annotations

import io
import os
import sys
from typing import TextIO


def escape_what_cannot_be_encoded() -> None:
    """Make standard output escape such characters, so that a name in Greek does not stop a console in cp1252."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def flush_output() -> bool:
    """Flush standard output and standard error, and return whether both succeeded."""
    return all([_deliver(stream) for stream in (sys.stdout, sys.stderr)])  # noqa: C419


class DispensableOutput(io.StringIO):
    """A stream that ignores write errors, so that a closed pipe does not cost the solution file."""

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
