"""Units in which a point, and the functions there, have a size of about 1."""

import numpy as np
import scipy.sparse as sp

from ...base.linalg.sparse import row_maxima
from ...base.runtime import Vector
from ...problem.model.stated import Model
from ..verify.own_sizes import constraint_sizes, symbol_sizes

_SMALLEST_SIZE = 1e-100


def own_factors(model: Model, x: Vector, objective_size: float) -> tuple[Vector, Vector]:
    """The factors of the variables, and of the objective and the rows.

    A variable's unit is its magnitude or, if that is more, the least step that changes a function by its own size.
    """
    graph, outer = model.graph, model.outer
    at, count = graph.evaluate(x), 1 + outer.rows.count
    slopes = np.nan_to_num(graph.slopes(at), posinf=0.0, neginf=0.0)
    jacobian = abs(graph.by_inputs(outer.functions.jacobian(at.symbols)[:count], at, slopes, np.arange(model.n)))
    sizes = np.append(objective_size, constraint_sizes(model, at, symbol_sizes(model, at)))[:count]
    shares = sp.diags_array(np.where(sizes > _SMALLEST_SIZE, 1 / sizes, 0.0)) @ jacobian
    steps = np.minimum(1 / row_maxima(sp.csr_array(shares.T)), np.minimum(model.box.width, np.maximum(1.0, np.abs(x))))
    units = power_of_two(np.maximum(np.abs(x), steps))
    return 1 / units, 1 / power_of_two(np.where(sizes > _SMALLEST_SIZE, sizes, jacobian @ units))


def power_of_two(sizes: Vector) -> Vector:
    """The power of two above each size, by which scaling is exact; 2 where there is no size."""
    return np.ldexp(1.0, np.frexp(np.where(np.isfinite(sizes) & (sizes > _SMALLEST_SIZE), sizes, 1.0))[1])
