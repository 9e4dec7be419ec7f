"""One file for each branching rule."""
