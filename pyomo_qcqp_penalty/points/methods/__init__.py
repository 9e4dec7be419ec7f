"""The published algorithms, one in each file. Each is a function of a `SolveState`."""
