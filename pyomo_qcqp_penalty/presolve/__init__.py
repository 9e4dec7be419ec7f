"""Equivalent rewrites of a problem, each with its way back."""
