"""The data that every layer shares: the problem, the options, the results and the deadline."""
