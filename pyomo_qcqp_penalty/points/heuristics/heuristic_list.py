"""Every heuristic, in the order in which they get their first turn."""

from ...problem.qcqp import QCQP
from ..local_search.monomials import may_be_a_binary_polynomial
from ..local_search.swaps import counting_rows
from .context import Context, Heuristic, is_mixed_integer, suits_highs
from .lns.covers import by_alternation, covers
from .lns.integer_neighbourhoods import has_a_centre, integer_neighbourhoods
from .lns.linear_dive import by_a_small_tree, dive_from_the_root
from .lns.milp_rounds import by_few_rounds, by_many_rounds, whole_boxes
from .lns.neighbourhood_search import lns
from .lns.restrictions import factors_on_a_grid, one_factor_of_each_group
from .moves.annealing import anneal
from .moves.exchange import exchange
from .moves.flips import flip
from .moves.jumping import jump
from .moves.switching import switch
from .multistart.descending import multistart
from .multistart.factored import ends_of_continuations, has_a_root_above_rank_one
from .multistart.perturbation import perturbations
from .multistart.relocation import relocations
from .multistart.sampling import best_samples, is_worth_sampling
from .multistart.starts import initial_values, spread_starts
from .multistart.stated_starts import sampled_inputs, stated_starts


def _has_rows(problem: QCQP) -> bool:
    return not problem.is_unconstrained


def _has_integers(problem: QCQP) -> bool:
    return bool(problem.integer.any())


def _has_rows_and_integers(problem: QCQP) -> bool:
    return _has_rows(problem) and _has_integers(problem)


def _has_rows_and_products(problem: QCQP) -> bool:
    return _has_rows(problem) and bool(problem.functions.in_products.any())


def _is_continuous(problem: QCQP) -> bool:
    return _has_rows(problem) and not _has_integers(problem)


def _may_be_a_packing(problem: QCQP) -> bool:
    return _is_continuous(problem) and not problem.rows.is_linear.all()


def _has_switches(problem: QCQP) -> bool:
    return _has_rows(problem) and bool(problem.binary.any()) and not problem.integer.all()


def _is_an_assignment(problem: QCQP) -> bool:
    return bool(problem.integer.all() and counting_rows(problem).any())


def _has_a_point(context: Context) -> bool:
    return context.state.incumbent.exists


def _lacks_a_point(context: Context) -> bool:
    return not _has_a_point(context)


def _has_a_linear_root(context: Context) -> bool:
    return context.found.linear is not None


def _has_both(context: Context) -> bool:
    return _has_a_point(context) and _has_a_linear_root(context)


# A user's start is a far better bet than any other, and it is tried only once.
INITIAL_VALUES = Heuristic("initial values", multistart(initial_values), _has_rows, weight=20.0)
HEURISTICS = [
    Heuristic("flips", flip, may_be_a_binary_polynomial, weight=20.0),
    Heuristic("descent", multistart(spread_starts), _has_rows),
    INITIAL_VALUES,
    Heuristic("input sampling", multistart(sampled_inputs), _has_rows, weight=2.0),
    Heuristic("stated descent", multistart(stated_starts), _has_rows),
    Heuristic("linear dive", dive_from_the_root, _has_integers, _has_a_linear_root, 1.5),
    Heuristic("feasibility jump", jump, _has_rows_and_integers, _lacks_a_point),
    Heuristic("annealing", anneal, lambda problem: problem.is_unconstrained),
    Heuristic("exchange", exchange, _is_an_assignment, _has_a_point, 5.0),
    Heuristic("penalty_milp", lns(whole_boxes, by_many_rounds), suits_highs, weight=3.0),
    Heuristic("cover", lns(covers, by_alternation), suits_highs),
    Heuristic("restriction", lns(one_factor_of_each_group, by_alternation), suits_highs, weight=4.0),
    Heuristic("grid", lns(factors_on_a_grid, by_alternation), suits_highs, weight=0.5),
    Heuristic("neighbourhood", lns(integer_neighbourhoods, by_few_rounds), is_mixed_integer, has_a_centre, 4.0),
    Heuristic("neighbourhood tree", lns(integer_neighbourhoods, by_a_small_tree), _has_integers, _has_both, 4.0),
    Heuristic("switching", switch, _has_switches, _has_a_point, 0.5),
    Heuristic("perturbation", multistart(perturbations), _is_continuous, _has_a_point, 2.0),
    Heuristic("relocation", multistart(relocations), _may_be_a_packing, _has_a_point),
    Heuristic("sampling", multistart(best_samples), _is_continuous, is_worth_sampling, 8.0),
    Heuristic("factored", multistart(ends_of_continuations), _has_rows_and_products, has_a_root_above_rank_one, 0.5),
]
