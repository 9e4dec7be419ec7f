"""Convex relaxations of a problem to minimise, and the choice among them."""
