"""Convex relaxations, their cuts, and the engines that solve them."""
