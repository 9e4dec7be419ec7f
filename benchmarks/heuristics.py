"""What each heuristic adds on the set `sparse`.

A model is solved again without the heuristic that found its final point. That shows whether the others make up for it.
"""

from collections import Counter
from unittest.mock import patch

import numpy as np

from pyomo_qcqp_penalty import solve
from pyomo_qcqp_penalty.heuristics import scheduler
from pyomo_qcqp_penalty.heuristics.heuristic_list import HEURISTICS

from .harness import print_table, run_cases
from .instances import instances

TIMELIMIT = 10
NOTICEABLE = 1e-3  # a share of the reference value; less than that is no new point


def outcome(instance, without, timelimit):
    """The distance from the reference, and the source of each noticeably better point."""
    with patch.object(scheduler, "HEURISTICS", [each for each in HEURISTICS if each.name != without]):
        result = solve(instance.load(), method="global", timelimit=timelimit)
    sources, last = [], np.inf
    for event in result.events:
        if event.kind == "incumbent" and instance.shortfall(event.objective) < last - NOTICEABLE:
            sources, last = [*sources, event.text], instance.shortfall(event.objective)
    return instance.shortfall(result.objective), sources


def run(arguments):
    chosen, timelimit = instances(arguments.data, "sparse", arguments.only), arguments.timelimit or TIMELIMIT
    outcomes = run_cases(outcome, [(instance, None, timelimit) for instance in chosen], arguments.jobs)
    solved = [(instance, *each) for instance, each in zip(chosen, outcomes) if each[1]]
    first, final = (Counter(sources[place] for *_, sources in solved) for place in (0, -1))
    gains = Counter(source for *_, sources in solved for source in set(sources))
    names = [each.name for each in HEURISTICS]
    repeated = [(instance, shortfall, sources[-1]) for instance, shortfall, sources in solved if sources[-1] in names]
    without = run_cases(outcome, [(instance, name, timelimit) for instance, _, name in repeated], arguments.jobs)
    worse, better = Counter(), Counter()
    for (_, shortfall, name), (other, _) in zip(repeated, without):
        worse[name] += other > shortfall + NOTICEABLE
        better[name] += other < shortfall - NOTICEABLE
    rows = [
        [name, first[name], gains[name], final[name], *((worse[name], better[name]) if name in names else "--")]
        for name in sorted({*names, *gains}, key=lambda name: (-final[name], -gains[name], name))
    ]
    header = ["Source", "First point", "Some gain", "Final point", "Worse without", "Better without"]
    print_table(f"Heuristics on {len(chosen)} models, {timelimit:g} s", header, rows)
