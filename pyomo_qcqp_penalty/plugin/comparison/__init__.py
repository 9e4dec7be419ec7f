"""Runs psdp and other Pyomo solvers on one model, and checks each point."""

from .comparing import compare

__all__ = ["compare"]
