"""From any point to a good feasible one: rounding, integer moves and mixed-integer linear models."""
