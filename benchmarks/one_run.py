"""One solve of one instance, in a process that has loaded the solver from a given folder.

The solver is imported only inside the functions, once that folder is on the path.
"""

import logging
import math
import sys
import time
from typing import NamedTuple


class Run(NamedTuple):
    """The outcome of a solve. Its values are those of the objective to minimise.

    Attributes:
        history: The seconds, the value of the best point and the bound at each event that changed one of them.
        sources: The name of the step that found each better point.
    """

    status: str
    value: float = math.inf
    bound: float = -math.inf
    seconds: float = 0.0
    history: tuple = ()
    sources: tuple = ()


def load_solver(folder):
    sys.path.insert(0, str(folder))
    logging.disable(logging.WARNING)  # of Pyomo's, on the initial values in the files
    from .harness import warm_up

    warm_up()


def solve_instance(instance, options, without):
    """Solves as a user would: a Pyomo model through the factory, and a QCQP through `solve`."""
    import pyomo.environ as pyo

    import pyomo_qcqp_penalty as package

    if without:
        from pyomo_qcqp_penalty.base.options.settings import Settings

        options = {**options, "settings": Settings(disabled=without)}
    model, began = instance.load(), time.perf_counter()
    if isinstance(model, package.QCQP):
        result = package.solve(model, options)
    else:
        result = pyo.SolverFactory("psdp").solve(model, options=options, load_solutions=False).details
    seconds, sign = time.perf_counter() - began, -1.0 if instance.maximize else 1.0

    def values(moment):
        return math.inf if moment.objective is None else sign * moment.objective, sign * moment.bound

    firsts = {values(each): each.seconds for each in reversed((*result.events, result))}
    history = tuple(sorted((when, *pair) for pair, when in firsts.items()))
    sources = tuple(each.text for each in result.events if each.kind == "incumbent")
    return Run(str(result.status), *values(result), seconds, history, sources)
