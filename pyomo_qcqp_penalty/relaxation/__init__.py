"""Convex relaxations of a problem to minimise: lifting, blocks, cuts and their safe bounds."""
