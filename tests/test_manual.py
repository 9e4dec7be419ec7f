"""The code on the manual's pages runs, and gives what their prose says."""

import numpy as np
import pyomo.environ as pyo
import pytest

from docs.printed_output import PAGES, run_page
from tests.support import near


def status(results):
    return results.solver.termination_condition


def readme(result, **_):
    assert result.history[0].residual > 1 > 0.01 > result.history[-1].residual
    assert result.bound < result.objective == near(-5)


def index(results, **_):
    assert status(results) == "optimal"


def arrays(result, fair, **_):
    assert (result.status, fair.status) == ("optimal", "optimal")


def solving_again(ranked, stopped, results, **_):
    assert (len(ranked.details.solutions), ranked.details.are_solutions_proved) == (3, True)
    assert (status(stopped), status(results)) == ("maxIterations", "optimal")
    assert results.details.objective == ranked.details.objective


def lifting(shor, tighter, model, **_):
    assert (shor.bound, tighter.value, model.cut()) == near((4.5225, 4, 4))


def beamforming(shor, rounded, result, polished, **_):
    assert shor.rank > 1
    assert shor.bound < polished.objective <= 1.001 * result.objective < np.linalg.norm(rounded) ** 2


def infeasible(infeasible, results, **_):
    assert set(infeasible.details.conflict) == {"covers[Ash]", "covers[Birch]", "keeps_out"}
    assert (status(results), results.details.objective > 4.5) == ("optimal", True)


def pooling(table, profits, **_):
    assert (table["ipopt"].objective, table["psdp"].objective, profits[0], profits[-1]) == near((100, 400, 400, 100))


def pose_graph(local, results, **_):
    assert (status(local), status(results)) == ("locallyOptimal", "optimal")
    assert local.details.objective > 2 * results.details.objective


def sweep(results, checked, **_):
    assert pyo.check_optimal_termination(checked)
    assert checked.details.objective == near(results.details.objective)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_code_of_a_page_gives_what_it_says(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    globals()[page.stem.lower().replace("-", "_")](**run_page(page)[1])
