"""Searches that change one or two variables at a time."""
