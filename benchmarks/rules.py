"""What each heuristic, separator and optional task earns: `versus` between the working tree and the same without it.

`--without` names those to leave out. Several that are joined by commas are left out together.
"""

from pyomo_qcqp_penalty.bounds.cuts.separator_list import ROOT_SEPARATORS
from pyomo_qcqp_penalty.points.heuristics.heuristic_list import HEURISTICS

from . import versus
from .harness import print_table

TASKS = ["first descent", "library descent", "plain root", "components", "rectangular form"]


def run(arguments):
    names = arguments.without or [*(each.name for each in (*HEURISTICS, *ROOT_SEPARATORS)), *TASKS]
    cases, timelimit = (
        versus.sample(arguments),
        arguments.timelimit or versus.TIMELIMIT,
    )
    whole = versus.runs_of(versus.Side.parse("."), cases, arguments)

    def rows():
        yield [*versus.summary("Nothing", cases, whole, timelimit), ""]
        for name in names:
            runs = versus.runs_of(versus.Side.parse(f". 'without={name}'"), cases, arguments)
            change = versus.mean_with_error(versus.change_of_score(cases, whole, runs, timelimit))
            yield [*versus.summary(name, cases, runs, timelimit), change]

    header = ["Left out", *versus.HEADER[1:], "Rise of the score"]
    print_table(f"{' and '.join(arguments.set)}: {len(cases)} runs, {timelimit:g} s", header, rows())
