"""Bound tightening from a solved relaxation, one file for each propagator."""
