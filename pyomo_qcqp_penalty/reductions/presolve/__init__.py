"""Equivalent rewrites of a problem, each with its postsolve step."""
