"""Fourier and Motzkin's elimination in exact fractions, which keeps a strict inequality strict."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Set
from heapq import heappop, heappush
from itertools import count, islice
from typing import NamedTuple

from .exact_forms import Form, plus
from .expression import Monomial


class Inequality(NamedTuple):
    """form >= 0, or form > 0, wherever some binary symbols have the values in `conditions`."""

    form: Form
    conditions: frozenset[tuple[int, int]] = frozenset()


class Eliminator:
    """Eliminates all but the kept symbols by these inequalities. A product counts as a variable of its own."""

    def __init__(self, inequalities: Iterable[Inequality], kept: Set[int]) -> None:
        self._kept = {(), *((symbol,) for symbol in kept)}
        self._holding: dict[tuple[Monomial, bool], list[Inequality]] = defaultdict(list)  # by a term and its sign
        for each in inequalities:
            for monomial in self._others(each.form):
                self._holding[monomial, each.form[monomial] > 0].append(each)

    def consequences(self, strict: Inequality, steps: int) -> Iterator[Inequality]:
        """Strict inequalities in the kept symbols alone that follow from this one, within so many additions."""
        order, seen = count(), set()
        pending = [(0, next(order), strict)]
        while pending:
            form, conditions = current = heappop(pending)[2]
            if not (others := self._others(form)):
                yield current
                continue
            monomial = min(others, key=lambda each: len(self._holding[each, form[each] < 0]))
            for partner in islice(self._holding[monomial, form[monomial] < 0], steps):
                steps, both = steps - 1, conditions | partner.conditions
                total = plus(form, partner.form, -form[monomial] / partner.form[monomial])
                if len(dict(both)) == len(both) and (key := (frozenset(total.items()), both)) not in seen:
                    seen.add(key)
                    heappush(pending, (len(self._others(total)), next(order), Inequality(total, both)))

    def _others(self, form: Form) -> list[Monomial]:
        return [monomial for monomial in form if monomial not in self._kept]
