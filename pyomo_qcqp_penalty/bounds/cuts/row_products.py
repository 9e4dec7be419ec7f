"""g·(1 ± y_k) >= 0 for the slacks g of linear rows (Lovász and Schrijver 1991). With k = 0 this is the row itself."""

import numpy as np

from ...base.linalg.sparse import from_entries, row_of_entries, sum_by
from ...base.runtime import Indices, Kernel, Matrix, Vector, costs
from ...base.safe import NO_ROWS, Rows
from .separator import BlockPoint, block_column


def row_products(point: BlockPoint) -> Rows:
    """The most violated of these products, with the most violated k for each row."""
    forms, moments, deadline = point.row_slacks, point.moments * point.row_factors, point.deadline
    if forms is None:
        return NO_ROWS
    factor, sign, violations = np.zeros(forms.shape[0], dtype=np.int64), *np.zeros((2, forms.shape[0]))
    arrays = (forms.indptr.astype(np.int64), forms.indices.astype(np.int64), forms.data)
    _worst_factor_of_each_row.run(deadline, forms.nnz * len(moments), moments, *arrays, factor, sign, violations)
    deadline.spend(costs.row_product_separation(len(factor), len(moments)))
    best = point.most_violated(violations)
    chosen = forms[best]
    row = row_of_entries(chosen)
    columns = np.append(block_column(chosen.indices, 0 * row), block_column(chosen.indices, factor[best][row]))
    values = np.append(chosen.data, chosen.data * sign[best][row])
    # The constant goes to the right side.
    lower = -sum_by(np.tile(row, 2), values * (columns == 0), len(best))
    matrix = from_entries(np.tile(row, 2), columns, values * (columns > 0), (len(best), moments.size))
    return Rows.from_sparse(matrix, lower)


@Kernel
def _worst_factor_of_each_row(
    moments: Matrix, starts: Indices, places: Indices, values: Vector, factor: Indices, sign: Vector, violations: Vector
) -> None:
    products = np.empty(len(moments))
    for row in range(len(factor)):
        products[:] = 0.0
        for entry in range(starts[row], starts[row + 1]):
            for k in range(len(moments)):
                products[k] += values[entry] * moments[places[entry], k]
        worst = 0
        for k in range(len(moments)):
            if abs(products[k]) > abs(products[worst]):
                worst = k
        factor[row], sign[row] = worst, -1.0 if products[worst] > 0.0 else 1.0
        violations[row] = abs(products[worst]) - products[0]
