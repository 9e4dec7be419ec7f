"""Branch and cut: the node loop, its propagators and its branching rules."""
