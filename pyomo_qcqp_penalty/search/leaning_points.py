"""A point that is within `feas_tol` of the rows may be better than any that meets them, by far more than the gap.

So it is at a cusp, or at a complementarity with both factors small. Such an incumbent gives way to a tighter point.
"""

from __future__ import annotations

from dataclasses import replace

from ..nlp.exact_points import violation_beyond_rounding
from .moderate import Search
from .session import Session


def repeat_if_leaning(session: Session, search: Search, harmless: float = 0.0) -> None:
    """A violation up to `harmless` is not looked into."""
    x, options = session.incumbent, session.options
    if (
        x is None
        or not options.polish
        or session.is_unbounded
        or session.is_presolved_away
        or session.wants_tight_points
    ):
        return
    if violation_beyond_rounding(session.model, x) <= harmless:
        return
    tighter = session.tighter_point(x, session.deadline.with_grace())
    if tighter is None:
        return
    value, was_closed = session.original.sign * session.verdict(tighter).value, session.is_closed
    if value - session.best_value <= options.tolerance(value):
        return
    session.note("The point owes more than the gap to feas_tol. From here on, only tighter points count.")
    # Boxes were cut off at the old value, so nothing beyond it is proved.
    session.bound = min(session.bound, session.best_value)
    session.incumbent, session.best_value, session.wants_tight_points = tighter + 0.0, value, True
    session.emit("incumbent", "restoration")
    if was_closed and options.method in ("auto", "global"):
        # A worker would cut off boxes at its own points, which are not so held.
        session.options = replace(options, threads=1, executor=None)
        search(session, session.original)
