"""Turns one binary of the incumbent over, or swaps two, and solves for the continuous variables again."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain

import numpy as np
import scipy.sparse as sp

from ....base.runtime import Indices, Sparse, Steps, Vector
from ....problem.qcqp import QCQP
from ...nlp.descent import FROM_NEARBY
from ..context import Context

_PARTNERS = 5  # tried for one binary
_LEAVING, _ENTERING = 3, 3  # the candidates for promising swaps


def switch(context: Context) -> Steps:
    problem, rng, state, seen = context.problem, context.rng, context.state, set()
    binaries, neighbours = np.flatnonzero(problem.binary), abs(problem.rows.linear).sign()
    switched = _switched_factors(problem)
    while (best := state.best) is not None:
        on, off = (binaries[best[binaries] == value] for value in (1, 0))
        side, others = (on, off) if len(on) and (rng.random() < 0.5 or not len(off)) else (off, on)
        chosen = rng.choice(side)
        shared_rows = (neighbours @ (np.arange(problem.n) == chosen)) @ neighbours
        partners = others[np.lexsort((rng.random(len(others)), shared_rows[others] == 0))[:_PARTNERS]]
        moves = [np.array([chosen]), *(np.array([chosen, partner]) for partner in partners)]
        for move in chain(_promising_swaps(problem, switched, best), moves):
            x = _turned_over(best, move)
            if (key := hash(x[binaries].tobytes())) not in seen:
                seen.add(key)
                if (
                    box := context.with_forced_values(problem.box.fixing(problem.integer, x), must_improve=True)
                ) is not None:
                    state.offer(context.continuous_optimum(x, box, FROM_NEARBY), context.name)
                    break
        yield None


def _switched_factors(problem: QCQP) -> Sparse:
    """For each binary, the factors of the objective that a row ties to it alone, as x <= M·b does."""
    pattern = abs(problem.rows.linear).sign()
    pairs = pattern[problem.rows.is_linear & (np.diff(pattern.indptr) == 2)]
    is_factor = problem.objective.in_products & ~problem.integer
    binaries, factors = (pairs @ sp.diags_array(1.0 * mask) for mask in (problem.binary, is_factor))
    return sp.csr_array(binaries.T @ factors).sign()


def _promising_swaps(problem: QCQP, switched: Sparse, x: Vector) -> Iterator[Indices]:
    """To first order, the switches that add the least give way to those whose variables would gain the most."""
    if not switched.nnz:
        return
    slope, is_switch = problem.gradient(x), np.diff(switched.indptr) > 0
    room = np.minimum(np.where(slope > 0, x - problem.lower, problem.upper - x), 1.0)
    losses, gains = switched @ (-slope * x), switched @ (np.abs(slope) * room)
    on, off = np.flatnonzero(is_switch & (x == 1)), np.flatnonzero(is_switch & (x == 0) & (gains > 0))
    on, off = on[np.argsort(losses[on])[:_LEAVING]], off[np.argsort(-gains[off])[:_ENTERING]]
    for i, j in sorted(np.ndindex(len(on), len(off)), key=sum):
        yield np.array([on[i], off[j]])


def _turned_over(x: Vector, binaries: Indices) -> Vector:
    x = x.copy()
    x[binaries] = 1 - x[binaries]
    return x
