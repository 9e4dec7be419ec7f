"""Heuristics: from any point of a problem to minimise, to a feasible and locally optimal one."""
