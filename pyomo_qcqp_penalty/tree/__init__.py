"""Branch and cut: the node loop, its propagators and branching rules, and the workers."""
