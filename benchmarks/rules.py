"""What each heuristic and each special rule of the strategy earns.

Every model is solved once. Then, for each rule, models on which it acted are solved again without it; for a heuristic,
those on which it gave a better point. That ends once the losses lead by `CLEAR_LEAD`, or the rule has had its time.
"""

import random
from typing import NamedTuple

import numpy as np

from pyomo_qcqp_penalty import QCQP, from_pyomo, solve
from pyomo_qcqp_penalty.base.options.settings import Settings
from pyomo_qcqp_penalty.points.heuristics.heuristic_list import HEURISTICS
from pyomo_qcqp_penalty.search.tree.propagators.propagator_list import PROPAGATORS

from .application_families import FAMILIES
from .harness import print_table, warm_pool
from .instances import instances

METHODS = {
    "minlplib": "auto",
    "nonlinear": "global",
    "sparse": "global",
    "field": "global",
    "binary-rows": "global",
    "qplib24": "auto",
    "pglib": "auto",
    "boxqp": "global",
    "gset": "auto",
}
TIMELIMIT = 10
NOTICEABLE_POINT, NOTICEABLE_BOUND = 1e-3, 0.02  # shares of the value
SLOWER, LEAST_DELAY = 1.5, 0.2  # of a proof: a factor, and seconds
CLEAR_LEAD, SECONDS_FOR_A_RULE, BATCH = 2, 60, 4


class Run(NamedTuple):
    """Values are to be minimised. `acted` names the rules that acted, and the sources of better points."""

    value: float
    bound: float
    is_proved: bool
    seconds: float
    acted: set


class Watching:
    """As `Settings.disabled`, it notes every name that the solve asks about."""

    def __init__(self, disabled):
        self.disabled, self.asked = disabled, set()

    def __contains__(self, name):
        self.asked.add(name)
        return name == self.disabled


def solve_without(model, method, name):
    """The model is an instance, or a family of applications with its size."""
    problem = FAMILIES[model[0]][0](*model[1], 0).problem if isinstance(model, tuple) else model.load()
    problem, watching = problem if isinstance(problem, QCQP) else from_pyomo(problem), Watching(name)
    result = solve(problem, method=method, timelimit=TIMELIMIT, settings=Settings(disabled=watching))
    heuristics, value, sources = {each.name for each in HEURISTICS}, np.inf, []
    for event in result.events:
        if event.kind == "incumbent" and is_above(value, problem.sign * event.objective, NOTICEABLE_POINT):
            value, sources = problem.sign * event.objective, [*sources, event.text]
    acted = (watching.asked - heuristics - set(PROPAGATORS)) | (set(sources[-2:]) & heuristics)
    return Run(value, problem.sign * result.bound, result.status == "optimal", result.seconds, acted)


def is_above(first, second, share):
    return first > second and (np.isinf(first - second) or first - second > share * max(abs(second), 1e-2))


def is_worse(run, other):
    if run.is_proved and other.is_proved:
        return run.seconds > SLOWER * other.seconds + LEAST_DELAY
    if other.is_proved or run.is_proved or is_above(other.value, run.value, NOTICEABLE_POINT):
        return other.is_proved
    return is_above(run.value, other.value, NOTICEABLE_POINT) or is_above(other.bound, run.bound, NOTICEABLE_BOUND)


def label(model):
    return f"{model[0]} {model[1][0]}" if isinstance(model, tuple) else model.name


def run(arguments):
    cases = [(instance, method) for name, method in METHODS.items() for instance in instances(arguments.data, name)]
    cases += [((family, size), "auto") for family in FAMILIES for size in FAMILIES[family][1]]
    with warm_pool(arguments.jobs) as pool:
        first = list(pool.map(solve_without, *zip(*cases), [None] * len(cases)))
        names = sorted({each.name for each in HEURISTICS}.union(*(each.acted for each in first)))
        rows = (ablate(pool, name, cases, first) for name in arguments.only or names)
        header = ["Left out", "Acted on", "Solved again", "Worse", "Better", "Worse on"]
        print_table(f"Rules and heuristics on {len(cases)} models, {TIMELIMIT} s", header, rows)


def ablate(pool, name, cases, first):
    acted = [k for k, each in enumerate(first) if name in each.acted]
    random.Random(0).shuffle(acted)
    worse, better, count, seconds = [], 0, 0, 0.0
    while count < len(acted) and len(worse) - better < CLEAR_LEAD and seconds < SECONDS_FOR_A_RULE:
        batch = acted[count : count + BATCH]
        for k, again in zip(batch, pool.map(solve_without, *zip(*(cases[k] for k in batch)), [name] * BATCH)):
            worse += [label(cases[k][0])] * bool(is_worse(again, first[k]))
            better, count, seconds = better + bool(is_worse(first[k], again)), count + 1, seconds + again.seconds
    return [name, len(acted), count, len(worse), better, ", ".join(worse[:3])]
