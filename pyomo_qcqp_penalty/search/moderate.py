"""Points of moderate size, which a model with no objective should get."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..model.reformulation import reformulate
from ..nlp.projection import mend
from ..problem.qcqp import QCQP
from ..runtime.types import Vector
from ..safe.box import Box
from ..verify.feasibility import largest_imposed
from .session import Session

Search = Callable[[Session, QCQP], None]

_STEPS_FROM_AFAR = 30


def wants_any_point(session: Session) -> bool:
    options = session.options
    return not session.model.outer.objective.size and options.polish and options.method in ("auto", "global")


def restore_as_stated(session: Session, start: Vector) -> bool:
    """Offer the point that the shortest steps onto the stated rows reach. Says whether it is feasible."""
    model = session.model
    if session.options.method == "relax" or (model.box.lower > model.box.upper).any():
        return False
    return session.offer_stated(mend(model, model.rounded(start), session.deadline, _STEPS_FROM_AFAR), "restoration")


def prefer_moderate_point(session: Session, search: Search) -> None:
    """An incumbent that ran away gives way to any point within the magnitudes that the data impose."""
    model, x = session.model, session.incumbent
    if x is None:
        return
    limit = largest_imposed(model, model.graph.evaluate(x))
    if np.abs(x).max(initial=0.0) <= limit:
        return
    reach = np.where(np.arange(model.outer.n) < model.n, limit, np.inf)
    confined = replace(model, outer=model.outer.within(Box(model.outer.box.clip(-reach), model.outer.box.clip(reach))))
    options = replace(session.options, method="auto", callback=None, threads=1, executor=None)
    nearer = Session(reformulate(confined), options, session.deadline)
    search(nearer, nearer.original)
    if nearer.incumbent is not None and session.verdict(nearer.incumbent).is_feasible:
        session.incumbent = nearer.incumbent
