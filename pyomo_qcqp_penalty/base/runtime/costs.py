"""The work of each kind of step: its seconds on one core of the machine that the benchmarks name.

The formulas use sizes and counts alone, so a budget in work ends at the same step on every machine. Each is a
fixed overhead for Python plus a fit to measured times. `terms` counts the coefficients of a problem, `entries`
those of a matrix, and `order` is the side of a square matrix.
"""

from __future__ import annotations

# Presolve


def rectangular_form(size: int) -> float:
    return 1e-5 * size


def presolve(terms: int) -> float:
    return 2e-3 + 1e-6 * terms


def propagation(variables: int, pieces: int) -> float:
    return 4e-5 + 1e-8 * variables + 2e-8 * pieces


def curve_propagation(curves: int) -> float:
    return 3e-4 + 3e-7 * curves


def curve_rows(curves: int, has_inflections: bool = False) -> float:
    return 2e-3 + 3e-5 * curves if has_inflections else 2e-4 + 3e-7 * curves


# Linear algebra


def dense_cholesky(order: int) -> float:
    return order**3 / 1e11


def dense_least_squares(rows: int, columns: int) -> float:
    return 1e-4 + 2e-10 * rows * columns * min(rows, columns)


def condensed_factor(variables: int, rows: int) -> float:
    """Forming H + J'DJ densely, and its Cholesky factor."""
    return 3e-5 + 1e-10 * variables**2 * (rows + variables)


def sparse_ordering(entries: int) -> float:
    """A sparse factorisation, as far as it can be estimated before its fill is known."""
    return 2e-6 * entries


def sparse_factor(entries: int, squared_column_counts: float) -> float:
    return 1.5e-4 + 6e-8 * entries + 5e-10 * squared_column_counts


def minimum_degree(steps: int) -> float:
    return 5e-4 + 4e-9 * steps


def sparse_cholesky(columns: int, entries: float, column_updates: float, row_updates: float, core: int) -> float:
    """A sparse factorisation without its dense core, which LAPACK takes.

    The updates are the squared lengths of the factor's columns, and of the added rows.
    """
    return 3e-5 + 1e-7 * columns + 3e-9 * entries + 1e-10 * column_updates + 3e-10 * row_updates + 1e-9 * core**2


def cholesky_solve(columns: int, entries: float, core: int) -> float:
    return 2e-5 + 5e-8 * columns + 1.5e-9 * entries + 6e-10 * core**2


def lanczos_step(entries: int) -> float:
    return 2e-5 + 1.5e-9 * entries


# Relaxations


def assembly(entries: int, columns: int) -> float:
    return 1.2e-3 + 4e-8 * entries + 1e-7 * columns


def pair_separation(order: int) -> float:
    return 1.5e-3 + 3e-7 * order**2


def triangle_separation(order: int) -> float:
    return 3e-8 * order**2 + 1e-10 * order**3


def clique_growth(members: int, order: int) -> float:
    return members * (1e-7 + 1.5e-9 * order)


def row_product_separation(rows: int, order: int) -> float:
    return 5e-4 + 3e-9 * rows * order


def dual_slack(order: int) -> float:
    return 3e-4 + 1.2e-7 * order**2


def dual_repair(entries: int) -> float:
    return 1.5e-3 + 3e-7 * entries


# Engines


def _touched(size: int) -> float:
    """How much of a program one iteration touches, where the density of its tableau is not known."""
    return min(size, 100 * size**0.5)


def simplex(size: int, iterations: float) -> float:
    """A solve by the simplex method. `size` is the sum of the entries, the rows and the columns."""
    return 7e-4 + 3e-7 * size + iterations * (3e-6 + 6e-9 * _touched(size))


def simplex_iterations(size: int, work: float) -> int:
    """The number of simplex iterations that this work pays for."""
    return 1 + int(work / (simplex(size, 1) - simplex(size, 0)))


LINEAR_NODE = 3e-4  # besides its programs


def lp_setup(size: int) -> float:
    return 4e-3 + 1e-6 * size


def lp_simplex(size: int, iterations: float, row_entries: float) -> float:
    """`row_entries` is the number of entries that one row of the tableau is summed from."""
    return 1.3e-4 + 6e-8 * size + iterations * (1e-5 + 7e-9 * (size * row_entries) ** 0.5)


def lp_interior(size: int) -> float:
    """A solve by HiGHS's interior-point method, with its presolve and its crossover."""
    return 0.05 + 1.2e-5 * size


def lp_bound(size: int) -> float:
    return 8e-5 + 3e-8 * size


def lp_changes(count: int) -> float:
    return 6e-5 + 1.2e-6 * count


def lp_rows(size: int) -> float:
    return 1.5e-4 + 3e-8 * size


def lp_separation(size: int) -> float:
    return 8e-5 + 2e-8 * size


def tableau_rows(count: int, rows: int) -> float:
    return 3e-4 + count * (1e-5 + 3e-8 * rows)


def rounding_cuts(entries: int, steps: int) -> float:
    return 2e-3 + 1e-7 * entries + kernel_steps(steps)


def kernel_steps(steps: float) -> float:
    """Passes through the innermost loop of a kernel that branches and looks up."""
    return 1e-8 * steps


def linear_model(terms: int) -> float:
    return 2e-3 + 4e-7 * terms


def milp(size: int, root_rounds: int, nodes: int, iterations: int) -> float:
    iteration = 7e-5 + 5e-9 * _touched(size)
    return 2e-3 + 2e-6 * size + root_rounds * (2e-3 + 5e-7 * size) + 1e-4 * nodes + iterations * iteration


def milp_node(size: int) -> float:
    return milp(size, 0, 1, 15) - milp(size, 0, 0, 0)


def clarabel_iteration(entries: int) -> float:
    return 1e-4 + 1e-6 * entries


def clarabel_cone(entries: int) -> float:
    """What a semidefinite cone adds to an iteration."""
    return 2e-5 + 1e-7 * entries**2 + 6e-11 * entries**3


def clarabel_factor(entries: int, order: int) -> float:
    """The factorisation in an iteration, once the number of the factor's entries is known."""
    return 2e-8 * entries + 1e-9 * entries**2 / order


def clarabel_setup(iteration: float) -> float:
    return 3e-3 + 2 * iteration


def cvxpy_solve(entries: int, cubed_cone_sizes: float) -> float:
    return 0.03 + 1e-5 * entries + 1e-9 * cubed_cone_sizes


def schur_assembly(sparse_entries: int, dense_rows: int, order: int) -> float:
    return 1.2e-9 * sparse_entries**2 + dense_rows * order**2 * (1e-10 * order + 3e-11 * dense_rows + 5e-9)


def interior_iteration(rows: int, order: int) -> float:
    """One interior-point iteration, without the assembly of the Schur complement."""
    return 8e-4 + 1e-11 * rows**3 + 1.2e-8 * rows**2 + 1.5e-9 * order**3 + 3e-7 * order**2


def lowrank_sweep(entries: int, order: int, penalty_rank: int, rank: int) -> float:
    return (entries + (12 + 2 * penalty_rank) * order) * (2e-9 + 1.5e-10 * rank)


def factored_setup(entries: int) -> float:
    return 2e-3 + 1.5e-7 * entries


def factored_trial(entries: int, rank: int, constraints: int) -> float:
    return 1e-4 + 1e-9 * entries * (1 + rank) + 4e-8 * constraints


def factored_iteration(entries: int, jacobian_entries: int, constraints: int) -> float:
    """One Newton step on the factored program, without its trial points and its linear system."""
    return 5e-4 + 6e-9 * entries + 1.5e-8 * jacobian_entries + 6e-8 * constraints


def conjugate_gradient_step(entries: int, unknowns: int) -> float:
    return 5e-5 + 8e-10 * entries + 5e-9 * unknowns


def dense_eigenvectors(order: int) -> float:
    return 1e-4 + 3e-8 * order**2 + 6e-11 * order**3


def splitting_setup(entries: int) -> float:
    return 3e-4 + 2e-8 * entries


def splitting_sweep(short_entries: int, long_entries: int) -> float:
    return 3e-9 * short_entries + 2e-10 * long_entries


def splitting_step(columns: int) -> float:
    """One ADMM step, without its sweep of the rows and its projection onto the cone."""
    return 2e-5 + 5e-9 * columns


def full_projection(dimension: int, order: int) -> float:
    return 5e-5 + 6e-8 * dimension**2 + 4e-11 * order**3


def linearised_projection(rank: int, order: int) -> float:
    return 2e-5 + 3e-9 * order**2 + 1e-10 * order**2 * rank


# What the planner expects of one solve, before anything is built

_PLANNED_ITERATIONS = 20


def planned_simplex(size: int, rows: int) -> float:
    return 1e-3 + 3e-7 * size + 1e-9 * size * rows


def planned_interior(rows: int, entries: float, long_rows: int, order: int) -> float:
    step = 4e-4 + 1e-11 * rows**3 + 1.2e-9 * entries**2 + 3e-7 * order**2 + (5e-10 + 1e-10 * long_rows) * order**3
    return _PLANNED_ITERATIONS * step


def planned_splitting(terms: int, order: int) -> float:
    return 10 * _PLANNED_ITERATIONS * (1e-4 + 1.5e-8 * order**2 + 5e-11 * order**3 + 1e-9 * terms)


def planned_milp(size: int, rows: int, has_integers: bool) -> float:
    return milp(size, 20, 50, 2 * rows) if has_integers else simplex(size, rows)


def planned_lowrank(size: int) -> float:
    return 4e-6 * size


def planned_factored(terms: int, variables: int, rows: int) -> float:
    """A low-rank solve of a program with rows, by Newton's method."""
    return 0.08 + 8e-6 * terms + 2.5e-4 * (variables + rows)


def clique(variables: int) -> float:
    """Clarabel's work in one iteration for a block: it factors the block's triangle."""
    entries = (variables + 1) * (variables + 2) / 2
    return 2e-5 + 1e-7 * entries**2 + 3e-11 * entries**3


def planned_single_clique(variables: int) -> float:
    return 2 * _PLANNED_ITERATIONS * clique(variables)


def planned_cliques(work_of_cliques: float, terms: int) -> float:
    """A solve of a chordal decomposition by Clarabel. The overlaps triple the work of the cliques."""
    return _PLANNED_ITERATIONS * (3 * work_of_cliques + 1e-6 * terms)


# Local search

TASK_STEP = 5e-4  # the least that a task is charged, so that one which does nothing cannot spin


RAY_SEARCH = 0.02


def layers_like_a_deep_graph(nodes: int, array_steps: int) -> float:
    """The layers of a shallow graph whose passes cost as much as those in kernels, with their check, do."""
    return array_steps + nodes / 200


def recomputation(layers: float) -> float:
    return 2e-4 + 3e-5 * layers


def offer(terms: int) -> float:
    return 6e-5 + 3e-9 * terms


def barrier_trial(terms: int) -> float:
    return 6e-5 + 1.5e-9 * terms


def barrier_iteration(terms: int, variables: int) -> float:
    """One iteration of the barrier method, without its factorisations and trial points."""
    return 3e-4 + 6e-9 * terms + 2e-7 * variables


def derivatives(multiplications: int, levels: int) -> float:
    """The functions of a stated model with their first and second derivatives."""
    return 1e-4 + 5e-5 * levels + 8e-9 * multiplications


TRIAL_SHARE = 0.25  # of that, for the functions alone


POUNCE_IMPORT = 0.25


def pounce_iteration(entries: int) -> float:
    """One iteration of the library's barrier method. The fill of its factor is not known."""
    return 2e-4 + 5e-7 * entries


def symbol_ranges(terms: int, layers: float) -> float:
    return 3e-3 + 1.5e-3 * layers + 1e-6 * terms


def multiplier_bound(terms: int, layers: float) -> float:
    return 2e-3 + 1e-3 * layers + 1e-6 * terms


def restoration_step(terms: int, is_dense: bool) -> float:
    return 2e-4 + (1e-8 if is_dense else 3e-7) * terms


def repair_setup(layers: float) -> float:
    return 2.5e-3 * layers


def repair_step(terms: int) -> float:
    return 1e-3 + 3e-7 * terms


def coordinate_sweep(variables: int, entries: int) -> float:
    """One sweep of coordinate descent. Few variables move in it, so long rows count only in part."""
    return 4e-9 * variables + 1.5e-10 * min(entries, 30 * variables)


def coordinate_descent(sweeps: int, sweep: float) -> float:
    return 1e-4 + 3 * sweeps * sweep


def kernel_call(work: float) -> float:
    return 2e-4 + work


def tabu_move(steps: int) -> float:
    return 3e-9 * steps


def swap_steps(steps: int) -> float:
    return 1.5e-9 * steps


def recombination(terms: int) -> float:
    return 1.5e-3 + 1e-7 * terms
