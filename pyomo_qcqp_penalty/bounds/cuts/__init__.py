"""The cut pool, and one file for each separator."""
