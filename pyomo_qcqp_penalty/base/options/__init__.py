"""The options of a solve, and the names that other solvers have for them."""
