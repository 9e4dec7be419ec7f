"""Sparse arrays, the algebra of cones and a sparse Cholesky factorisation."""
