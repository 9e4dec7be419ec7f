"""Further solutions, for the option `solutions`."""
