"""The sparse Cholesky factorisation against dense linear algebra, and the proofs that rest on it."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given

from pyomo_qcqp_penalty.base.linalg.cholesky import Cholesky, cliques_of
from pyomo_qcqp_penalty.base.linalg.ordering import minimum_degree
from pyomo_qcqp_penalty.base.runtime.deadline import Deadline
from pyomo_qcqp_penalty.base.safe.eigenvalues import sparse_shift_to_definite
from pyomo_qcqp_penalty.base.safe.margins import EPSILON
from tests.support import seeds


def laplacian(n, chords, rng):
    """Of a path with random chords. Its least eigenvalue is 0."""
    tails, heads = np.append(np.arange(n - 1), rng.integers(n, size=chords)), rng.integers(n, size=n - 1 + chords)
    heads[: n - 1] = np.arange(1, n)
    incidence = sp.eye_array(n, format="csr")[tails] - sp.eye_array(n, format="csr")[heads]
    return sp.csr_array(incidence.T @ incidence)


def factored(matrix, most_entries=1e9):
    upper = sp.triu(matrix, format="coo")
    cholesky = Cholesky.of_pattern(matrix.shape[0], upper.row, upper.col, most_entries, Deadline())
    return cholesky, cholesky is not None and cholesky.factor(upper.data, Deadline())


@given(seeds)
def test_it_solves_with_nodes_of_any_width_and_added_rows(seed):
    rng = np.random.default_rng(seed)
    nodes = int(rng.integers(2, 80))
    graph, unknowns = laplacian(nodes, int(rng.integers(30)), rng), rng.integers(1, 4, nodes)
    spread = np.repeat(np.eye(nodes), unknowns, axis=1)
    n, row_nodes = spread.shape[1], sp.csr_array(rng.random((12, nodes)) < 0.05)
    A = np.triu((spread.T @ graph @ spread != 0) * rng.uniform(-1, 1, (n, n)), 1)
    A += np.diag(0.1 + np.abs(A + A.T).sum(axis=1))
    J, upper = sp.csr_array((row_nodes @ spread) * rng.standard_normal((12, n))), sp.coo_array(A)
    ordering = minimum_degree(cliques_of(nodes, *graph.nonzero(), row_nodes), 1e9, Deadline())
    cholesky, sides = Cholesky(ordering, unknowns, upper.row, upper.col, J), rng.standard_normal((2, n))
    assert cholesky.factor(upper.data, Deadline(), J.data)
    whole = A + np.triu(A, 1).T + J.T @ J
    assert cholesky.solve(sides, Deadline()) == pytest.approx(np.linalg.solve(whole, sides.T).T, abs=1e-9)


@pytest.mark.parametrize("chords", [0, 300])
def test_it_tells_a_definite_matrix_from_one_that_just_is_not(chords):
    matrix = laplacian(400, chords, np.random.default_rng(0))
    assert [factored(matrix + shift * sp.eye_array(400))[1] for shift in (1e-9, -1e-9)] == [True, False]


def test_a_hub_goes_last_and_a_large_factor_is_refused_unbuilt():
    n = 20_000
    spokes = sp.coo_array((np.ones(n - 1), (np.zeros(n - 1, dtype=int), np.arange(1, n))), (n, n))
    cholesky, is_definite = factored(spokes + spokes.T + n * sp.eye_array(n))
    assert is_definite
    assert cholesky.size.entries < 3 * n
    assert factored(laplacian(n, 3 * n, np.random.default_rng(0)), most_entries=1e6)[0] is None


def test_the_rounding_errors_cover_those_of_exact_arithmetic():
    rng = np.random.default_rng(1)
    scale = sp.diags_array(10 ** rng.uniform(-3, 3, 40))
    matrix = sp.triu(scale @ (laplacian(40, 25, rng) + 1e-3 * sp.eye_array(40)) @ scale).toarray()
    matrix += np.triu(matrix, 1).T
    cholesky = factored(sp.csr_array(matrix))[0]
    assert 0 < cholesky.size.core < 40
    exact = np.vectorize(Fraction)
    factor = exact(sp.hstack(list(cholesky.factor_columns())).toarray())
    errors = np.abs(factor @ factor.T - exact(matrix)).sum(axis=1)
    assert errors.any()
    assert (errors <= EPSILON * cholesky.backward_error()).all()


def test_a_shift_on_some_entries_is_the_least_that_will_do_or_none():
    matrix = laplacian(300, 20, np.random.default_rng(0)).tolil()
    matrix[0, 0] -= 0.01
    first, none = np.arange(300) == 0, np.zeros(300)
    assert 0.01 <= sparse_shift_to_definite(matrix.tocsr(), first, none, Deadline()) <= 0.041
    assert sparse_shift_to_definite(matrix.tocsr(), first, np.full(300, 0.1), Deadline()) == np.inf
    matrix[5, 5] = -1e-9
    assert sparse_shift_to_definite(matrix.tocsr(), first, none, Deadline()) == np.inf
