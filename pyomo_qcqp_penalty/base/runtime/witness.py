"""The hook for a debug solution: a test can follow a known feasible point through every step that may remove it."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_witness: ContextVar[Any] = ContextVar("witness", default=None)


def tell_witness(event: str, *facts: Any) -> None:
    """Calls the method of this name on the witness, if there is one. tests/planted/witness.py has the methods."""
    if (witness := _witness.get()) is not None:
        getattr(witness, event)(*facts)


@contextmanager
def watched_by(witness: Any) -> Iterator[None]:
    """Install a witness, which `tell_witness` calls within this context."""
    token = _witness.set(witness)
    try:
        yield
    finally:
        _witness.reset(token)
