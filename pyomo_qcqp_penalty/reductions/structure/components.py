"""The groups of variables that no row, product or curve ties to any other."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...base.linalg.sparse import from_entries
from ...base.runtime import Indices
from ...base.safe import ONE, Terms
from ...problem.qcqp import QCQP


def independent_components(problem: QCQP) -> tuple[Indices, Indices]:
    """The number of the component of each variable, and of each row. It is for a problem without cones."""
    n, size = problem.n, problem.n + problem.rows.count
    row, left, right, _ = Terms.join([problem.functions.terms, problem.functions.error])
    links = [(left, right), (np.where(row > 0, n + row - 1, ONE), np.maximum(left, right))]
    if (curves := problem.curves) is not None:
        links += [(curves.arguments, curves.values)]
        links += [(np.full(len(each.factors), each.value), each.factors) for each in curves.concave_products]
    first, second = np.hstack(links)
    is_link = (first != ONE) & (second != ONE)
    graph = from_entries(first[is_link], second[is_link], np.ones(is_link.sum()), (size, size))
    labels = connected_components(graph, directed=False)[1]
    return labels[:n], labels[n:]
