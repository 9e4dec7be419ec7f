"""The cuts on integers at the root, against enumeration and against SciPy's mixed-integer solver."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from scipy.optimize import Bounds, LinearConstraint, milp

from pyomo_qcqp_penalty.base.runtime.deadline import Deadline
from pyomo_qcqp_penalty.base.runtime.environment import numerical_environment
from pyomo_qcqp_penalty.base.safe import Box, Rows
from pyomo_qcqp_penalty.bounds.cuts.polyhedron import Polyhedron
from pyomo_qcqp_penalty.bounds.cuts.separator import RootPoint
from pyomo_qcqp_penalty.bounds.cuts.separator_list import ROOT_SEPARATORS
from tests.support import seeds


def cuts_by_name(polyhedron, z, rng, conflicts=()):
    """Any multipliers are valid, so random ones stand for the tableau."""
    matrix, sides, *_ = polyhedron
    count = matrix.shape[0]
    point = RootPoint(
        z,
        polyhedron,
        np.ones(count, bool),
        Rows.from_sparse(matrix, sides.lower, sides.upper),
        np.arange(count) % len(z),
        lambda _: rng.standard_normal(count) * (rng.random(count) < 0.5),
        np.array(conflicts, dtype=int).reshape(-1, 2).T,
        rng,
        Deadline(),
    )
    with numerical_environment():
        return {each.name: each.separate(point) for each in ROOT_SEPARATORS}


def knapsacks(seed):
    rng = np.random.default_rng(seed)
    A, top = rng.integers(-4, 12, (3, 6)) * rng.choice([1, 0.1], (3, 1)), np.array([1, 1, 1, 1, 1, 3.0])
    z = rng.random(6) * top
    polyhedron = Polyhedron(sp.csr_array(A), Box(np.full(3, -np.inf), A @ z), Box(0 * top, top), np.ones(6, bool))
    points = np.array(list(itertools.product(*(range(int(each) + 1) for each in top))), dtype=float)
    points = points[(points @ A.T <= A @ z).all(axis=1)]
    pairs = itertools.combinations(range(5), 2)
    never = [(2 * i + 1, 2 * j + 1) for i, j in pairs if not (points[:, i] * points[:, j]).any()]
    return points, cuts_by_name(polyhedron, z, rng, never)


def network(seed, arcs=4):
    """Flows with capacities that integers open, under two balances."""
    rng = np.random.default_rng(seed)
    capacity, top = rng.uniform(1, 9, arcs) * rng.choice([1, 100]), rng.choice([1.0, 1, 2], arcs)
    opened = np.where(rng.random(arcs) < 0.6, rng.random(arcs), 1) * top
    z = np.append(capacity * opened * rng.choice([1, 1, 0.5], arcs), opened)
    balances = np.hstack([rng.choice([1, 1, -1, 0, 0.3], (2, arcs)), np.zeros((2, arcs))])
    A = np.vstack([balances, np.hstack([np.eye(arcs), -np.diag(capacity)])])
    upper = np.append(balances @ z, np.zeros(arcs))
    lower = np.append(np.where(rng.random(2) < 0.5, upper[:2], -np.inf), np.full(arcs, -np.inf))
    box = Box(np.zeros(2 * arcs), np.append(np.where(rng.random(arcs) < 0.3, np.inf, capacity * top), top))
    polyhedron = Polyhedron(sp.csr_array(A), Box(lower, upper), box, np.arange(2 * arcs) >= arcs)
    return polyhedron, cuts_by_name(polyhedron, z, rng)


@given(seeds)
def test_cuts_keep_every_point_of_knapsacks(seed):
    points, kinds = knapsacks(seed)
    assert all((cuts.activities(x) >= cuts.lower).all() for cuts in kinds.values() for x in points)


@pytest.mark.parametrize("seed", range(25))
def test_cuts_keep_every_point_of_a_network(seed):
    (matrix, sides, box, integer), kinds = network(seed)
    for cuts in kinds.values():
        for row, lower in zip(np.array([cuts.activities(unit) for unit in np.eye(len(integer))]).T, cuts.lower):
            least = milp(row, constraints=LinearConstraint(matrix, *sides), integrality=integer, bounds=Bounds(*box))
            assert least.status == 2 or least.fun >= lower - 1e-5 * np.abs(row).max()


def test_each_kind_of_cut_is_found():
    found = [family(seed)[1] for family in (knapsacks, network) for seed in range(25)]
    assert {name for kinds in found for name, cuts in kinds.items() if cuts.count} == set(found[0])
