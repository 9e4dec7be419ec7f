import pytest

from pyomo_qcqp_penalty import OptionError
from pyomo_qcqp_penalty.problem.options import Options, parse_assignments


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
    ],
)
def test_bad_options_are_named(given, message):
    with pytest.raises(OptionError, match=message):
        Options.parse(given)


def test_a_missing_value_is_refused():
    with pytest.raises(OptionError, match="lacks a value"):
        parse_assignments("seed=1 method=")
