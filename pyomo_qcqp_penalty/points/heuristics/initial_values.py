"""Descent in the reformulation from the values that the user's variables had, unless one as stated has succeeded."""

from __future__ import annotations

from collections.abc import Iterator

from ..nlp.descent import FROM_AFAR
from .context import Context, Heuristic, has_rows


def _steps(context: Context) -> Iterator[None]:
    if context.state.initial is not None and context.state.descents.leading is None:
        yield from context.descending(context.state.initial, "initial values", FROM_AFAR)


# A user's start is a far better bet than any other, and it is tried only once.
INITIAL_VALUES = Heuristic("initial values", _steps, has_rows, weight=20.0)
