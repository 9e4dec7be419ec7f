"""Local solution of continuous problems: the barrier method and feasibility restoration."""
