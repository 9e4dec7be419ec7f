"""The model as its user stated it: an expression graph, and its reformulation as a `QCQP`."""
