"""Branching on the most violated complementarity: in each child one of its factors is 0."""

from ..nodes import Branch
from ..solved_node import SolvedNode


def branch_on_complementarity(node: SolvedNode) -> list[Branch]:
    return either_factor_zero(node, node.complementarities.most_violated(node.x))


def either_factor_zero(node: SolvedNode, row: int | None) -> list[Branch]:
    children = [] if row is None else node.complementarities.either_factor_zero(node.box, row)
    return [Branch(child, variable, 0, 0.0) for variable, child in children]
