"""Which relaxations get a root and a tree, and in which order."""

import numpy as np

from ..problem.qcqp import QCQP
from ..relaxation.conic.lifting import Shape
from ..relaxation.planner import Plan, Planner
from ..safe import Box

_LARGEST_CONIC_ROOT = 3.0  # estimated seconds of the linear root
# A linear tree is hopeless beyond this many products: for each variable in a box, and for each pair with rows.
_SMALLEST_DENSE, _DENSE_IN_A_BOX, _DENSE_WITH_ROWS = 12, 2.0, 0.2
_FAR_CHEAPER = 0.1


def plans_in_order(planner: Planner, main: Plan) -> list[Plan]:
    """The main relaxation, and the linear one where its tree may be the faster."""
    problem, options, linear = planner.problem, planner.options, planner.linear_plan()
    limits, allows, is_exhaustive = options.settings.roots, options.settings.allows, options.method == "global"
    is_convex, has_integers = planner.convexity.is_convex, problem.integer.any()
    if main.shape is Shape.FACTORED and is_exhaustive and (tree_plan := planner.cutting_plan()):
        return [main, tree_plan]
    if main.shape in (Shape.LINEAR, Shape.FACTORED) or not options.is_automatic or problem.has_semidefinite_cone:
        return [main]
    if is_convex and not has_integers:
        return [main]
    if problem.curves is not None or (_is_conic(planner, linear) and allows("linear first if conic")):
        return [linear, main]
    if problem.cones:
        return [main]
    if (planner.needs_row_products or _is_dense(problem, planner.order)) and allows("no linear tree if dense"):
        return [main]
    if has_integers and is_convex:
        return [linear, main]
    if linear.seconds < main.seconds and (has_integers or has_open_factors(planner, problem.box)):
        return [linear, main]
    if linear.seconds > (limits.expensive if is_exhaustive or has_integers else limits.cheap_linear):
        return [main]
    # A cheap linear root goes first, and hands over the bounds that it has tightened.
    is_cheap = linear.seconds < max(limits.cheap_linear, _FAR_CHEAPER * main.seconds)
    return [linear, main] if is_cheap else [main, linear]


def has_open_factors(planner: Planner, box: Box) -> bool:
    """Whether a factor of a nonconvex product has an open range, and no square that might make up for that."""
    functions = planner.problem.functions
    return bool((planner.convexity.nonconvex & ~box.is_finite & ~functions.is_squared).any())


def _is_dense(problem: QCQP, order: int) -> bool:
    """Whether the products are many, bounded, and all that there is to branch on."""
    functions, lifted = problem.functions, problem.functions.in_products
    is_local = np.diff(functions.quadratic.indptr).max() < order  # as in a packing
    most = _DENSE_IN_A_BOX * order if problem.is_unconstrained else _DENSE_WITH_ROWS * order**2
    is_dense = order > _SMALLEST_DENSE and not is_local and len(functions.left) > most
    return bool(is_dense and problem.box.is_finite[lifted].all() and not (problem.integer & ~lifted).any())


def _is_conic(planner: Planner, linear: Plan) -> bool:
    """Whether the model is convex but for its integers, once rows that are second-order cones count as such."""
    problem, is_cheap = planner.problem, linear.seconds < planner.options.settings.roots.cheap_linear
    if linear.seconds > _LARGEST_CONIC_ROOT or (not problem.cones and (problem.rows.is_linear.all() or is_cheap)):
        return False  # a cheap linear tree goes first in any case
    return planner.outer.has_cones and not planner.outer.nonconvex.any()
