"""An approximate minimum degree ordering (Amestoy, Davis and Duff 1996), with the pattern of the factor.

It tells what a factorisation will cost before any is tried, and it stops where the rest is better taken as dense.
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import scipy.sparse as sp

from ..runtime import Deadline, Indices, Kernel, Mask, Sparse, costs

_DENSE_SHARE = 0.35  # of the nodes that are left: from this degree on, LAPACK is faster on all of them
_SPARSE_OVERHEAD = 3  # a sparse entry, with its indices, takes the memory of this many numbers
_HUB_CLIQUES, _HUB_CLIQUES_PER_ROOT = 200, 10  # a node in more cliques goes last, or the time would be quadratic
_ShortIndices = Annotated[Indices, "int32[::1]"]


@dataclass(frozen=True, eq=False)
class Ordering:
    """An elimination order. The first nodes are eliminated as sparse columns, and the others form the dense core.

    Attributes:
        nodes: The node at each position.
        columns: For each sparse column, the positions of its entries in order, from its own on.
    """

    nodes: Indices
    columns: Sparse


def minimum_degree(cliques: Sparse, most_entries: float, deadline: Deadline) -> Ordering | None:
    """Order the graph in which the nodes of each row of `cliques` are adjacent.

    None if the sparse columns would take more memory than `most_entries` numbers.
    """
    count, n = cliques.shape
    by_node = sp.csc_array(cliques)
    lengths = np.diff(by_node.indptr).astype(np.int64)
    starts = np.zeros(count + n + 1, dtype=np.int64)
    members = np.empty(cliques.nnz + int(min(most_entries / _SPARSE_OVERHEAD, n * n)) + n, dtype=np.int32)
    starts[: count + 1], members[: cliques.nnz] = cliques.indptr, cliques.indices
    is_hub = lengths > _HUB_CLIQUES + _HUB_CLIQUES_PER_ROOT * n**0.5
    pivots, lists = np.empty(n, dtype=np.int64), (by_node.indptr.astype(np.int64), by_node.indices.astype(np.int64))
    degrees = np.minimum(by_node.astype(np.int64).T @ (np.diff(cliques.indptr) - 1), n - 1).astype(np.int64)
    marks = np.full(n, -1), np.full(len(starts), -1), np.zeros(len(starts), dtype=np.int64)
    sparse, steps = _eliminate.run(
        deadline, 40 * cliques.nnz, starts, members, *lists, lengths, is_hub, degrees, *marks, pivots
    )
    deadline.spend(costs.minimum_degree(steps))
    if sparse < 0:
        return None
    nodes = np.append(pivots[:sparse], np.setdiff1d(np.arange(n), pivots[:sparse]))
    ends = starts[count : count + sparse + 1]
    positions = np.argsort(nodes)[members[ends[0] : ends[-1]]]
    below = sp.csr_array((np.ones(len(positions), dtype=bool), positions, ends - ends[0]), (sparse, n))
    below.sort_indices()
    return Ordering(nodes, below + sp.eye_array(sparse, n, dtype=bool, format="csr"))


@Kernel
def _eliminate(
    starts: Indices,
    members: _ShortIndices,
    list_starts: Indices,
    lists: Indices,
    list_lengths: Indices,
    is_hub: Mask,
    degrees: Indices,
    seen_at: Indices,
    counted_at: Indices,
    outside: Indices,
    pivots: Indices,
) -> tuple[int, int]:
    """Eliminate on the quotient graph. Return the number of pivots, or -1 if `members` is full; and the steps taken.

    Each node lists its cliques. A pivot's cliques merge into a new one, which is appended to `members`.
    """
    n = len(pivots)
    first_new, steps = len(starts) - n - 1, 0
    queue = [degrees[node] * n + node for node in range(n) if not is_hub[node]]
    heapq.heapify(queue)
    done = 0
    while len(queue):
        degree, pivot = divmod(heapq.heappop(queue), n)
        if degree != degrees[pivot]:
            if degree < degrees[pivot]:
                heapq.heappush(queue, degrees[pivot] * n + pivot)
            continue
        new = first_new + done
        end, seen_at[pivot] = starts[new], done
        if end + n > len(members):
            return -1, steps
        for clique in lists[list_starts[pivot] : list_starts[pivot] + list_lengths[pivot]]:
            counted_at[clique], outside[clique] = done, 0
            for node in members[starts[clique] : starts[clique + 1]]:
                if seen_at[node] != done:
                    seen_at[node], members[end], end = done, node, end + 1
        neighbours = members[starts[new] : end]
        if len(neighbours) > _DENSE_SHARE * (n - done):
            break
        starts[new + 1], pivots[done], degrees[pivot] = end, pivot, -1
        # For each clique that meets the new one, count its members outside it. One with none is absorbed.
        for node in neighbours:
            for clique in lists[list_starts[node] : list_starts[node] + list_lengths[node] * (not is_hub[node])]:
                if counted_at[clique] != done:
                    counted_at[clique], outside[clique] = done, starts[clique + 1] - starts[clique]
                outside[clique] -= 1
        for node in neighbours:
            if is_hub[node]:
                continue
            kept, degree = list_starts[node], len(neighbours) - 1
            for clique in lists[kept : kept + list_lengths[node]]:
                if outside[clique] > 0:
                    lists[kept], kept, degree = clique, kept + 1, degree + outside[clique]
            steps += list_lengths[node]
            lists[kept], list_lengths[node] = new, kept + 1 - list_starts[node]
            degree = min(degree, n - done - 2)
            if degree < degrees[node]:
                heapq.heappush(queue, degree * n + node)
            degrees[node] = degree
        done += 1
    return done, steps
