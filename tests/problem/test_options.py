import highspy
import pyscipopt
import pytest

from pyomo_qcqp_penalty import OptionError
from pyomo_qcqp_penalty.base.options.foreign_options import SYNONYMS
from pyomo_qcqp_penalty.base.options.options import Options, parse_assignments


def test_text_is_converted_and_later_layers_win():
    options = Options.parse(
        {"seed": 1, "eta": 2}, parse_assignments("seed=4 polish=no  rel_gap = 1e-2 method 'global'")
    )
    assert (options.seed, options.eta, options.polish, options.rel_gap, options.method) == (
        4,
        2,
        False,
        0.01,
        "global",
    )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"metod": "auto"}, "Did you mean 'method'"),
        ({"method": "fast"}, "one of auto, global"),
        ({"rel_gap": -1}, "rel_gap.*>= 0"),
        ({"feas_tol": float("nan")}, "feas_tol"),
        ({"seed": 1.5}, "an integer"),
        ({"threads": True}, "threads"),
        ({"engine": "cvxpy:"}, "cvxpy:<SOLVER>"),
        ({"executor": 2}, "Executor"),
        ({"relaxation": "sdp", "block_size": 3}, "block_size goes with"),
        ({"MIPGap": -1}, "'MIPGap' must be a number"),
        ({"max_iter": 50}, "timelimit.*node_limit.*max_rounds"),
        ({"tol": 1e-8}, "feas_tol.*rel_gap"),
        ({"NonConvex": 2}, "Remove it.*method=global"),
        ({"Method": 2}, "Remove it"),
        ({"print_level": 5}, "tee=True"),
    ],
)
def test_bad_options_are_named(given, message):
    with pytest.raises(OptionError, match=message):
        Options.parse(given)


def test_a_missing_value_is_refused():
    with pytest.raises(OptionError, match="lacks a value"):
        parse_assignments("seed=1 method=")


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("timelimit", ["max_cpu_time", "max_wall_time", "bonmin.time_limit", "TimeLimit", "limits/time", "maxtime"]),
        ("rel_gap", ["mipgap", "MIPGap", "allowable_fraction_gap", "mip tolerances mipgap", "mip_rel_gap", "EpsR"]),
        ("abs_gap", ["allowable_gap", "MIPGapAbs", "mip.tolerances.absmipgap", "limits/absgap", "EpsA"]),
        ("feas_tol", ["constr_viol_tol", "FeasibilityTol", "numerics/feastol"]),
        ("node_limit", ["NodeLimit", "couenne.node_limit", "mip_max_nodes"]),
        ("threads", ["Threads"]),
    ],
)
def test_other_solvers_names_set_ours(ours, theirs):
    assert all(Options.parse({name: "7"}) == Options(**{ours: 7}) for name in theirs)


def test_the_names_of_scip_and_highs_are_theirs():
    names = [name for synonyms in SYNONYMS.values() for name in synonyms]
    assert {name for name in names if "/" in name} <= pyscipopt.Model().getParams().keys()
    for name in ("time_limit", "mip_rel_gap", "mip_abs_gap", "mip_max_nodes", "mip_feasibility_tolerance"):
        assert name in names
        assert hasattr(highspy.HighsOptions(), name)


def test_the_later_wins_under_any_name():
    assert Options.parse({"timelimit": 1, "TimeLimit": 2}, {"timelimit": 3}).timelimit == 3
    assert Options.parse(parse_assignments("timelimit=1 time_limit=2 timelimit=3")).timelimit == 3
    assert Options.parse({"timelimit": 1}, {"max_cpu_time": None}).timelimit is None


def test_other_solvers_values_for_no_limit_give_the_default():
    open_ended = {"MaxTime": -1, "limits/nodes": "-1", "Threads": 0, "threads": -1, "random_generator_seed": -1}
    assert Options.parse({"timelimit": 1, "node_limit": 1, "threads": 2}, open_ended) == Options()
    assert Options.parse({"NodeLimit": float("inf")}) == Options()
