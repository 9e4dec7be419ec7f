"""The groups of variables whose products form the semidefinite blocks of a sparse relaxation."""

from __future__ import annotations

import heapq
from collections import Counter

import numpy as np

from ...base.runtime import Indices, costs


def _neighbours(left: Indices, right: Indices) -> dict[int, set[int]]:
    neighbours: dict[int, set[int]] = {}
    for i, j in zip(left.tolist(), right.tolist()):
        if i != j:
            neighbours.setdefault(i, set()).add(j)
            neighbours.setdefault(j, set()).add(i)
    return neighbours


def chordal_cliques(left: Indices, right: Indices, largest: int) -> list[list[int]] | None:
    """The cliques of a minimum-degree chordal extension, each after its parent in the clique tree.

    A clique is merged into its parent where one block costs less than two. None means that some
    clique has more than `largest` members.
    """
    neighbours = _neighbours(left, right)
    queue = [(len(adjacent), node) for node, adjacent in neighbours.items()]
    heapq.heapify(queue)
    later: dict[int, set[int]] = {}  # in the order of elimination
    while queue:
        degree, node = heapq.heappop(queue)
        if node in later or degree != len(neighbours[node]):
            continue
        if degree >= largest:
            return None
        later[node] = neighbours[node]
        for other in later[node]:
            neighbours[other] |= later[node]
            neighbours[other] -= {node, other}
            heapq.heappush(queue, (len(neighbours[other]), other))

    position = {node: index for index, node in enumerate(later)}
    cliques: list[set[int]] = []
    home: dict[int, set[int]] = {}
    for node in reversed(later):
        separator = later[node]
        parent = home[min(separator, key=position.__getitem__)] if separator else None
        size = len(separator) + 1
        if parent is not None and costs.clique(len(parent) + 1) <= costs.clique(len(parent)) + costs.clique(size):
            parent.add(node)
            home[node] = parent
        else:
            home[node] = separator | {node}
            cliques.append(home[node])
    return [sorted(clique) for clique in cliques]


def covering_blocks(left: Indices, right: Indices, size: int) -> list[list[int]]:
    """Groups of up to `size` variables, grown greedily until every product lies in one."""
    uncovered = _neighbours(left, right)
    blocks = []
    for first in sorted(uncovered):
        while uncovered[first]:
            block = [first]
            gains = Counter(sorted(uncovered[first]))
            while len(block) < size and gains:
                chosen = max(gains, key=gains.__getitem__)
                block.append(chosen)
                gains.update(sorted(uncovered[chosen]))
                for member in block:
                    gains.pop(member, None)
            for member in block:
                uncovered[member] -= set(block)
            blocks.append(sorted(block))
    return blocks


def by_size(cliques: list[list[int]]) -> list[Indices]:
    """The cliques as one array of shape (count, size) for each size."""
    return [np.array([c for c in cliques if len(c) == size]) for size in sorted({len(c) for c in cliques})]
