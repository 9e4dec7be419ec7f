"""The model as its user stated it: an expression graph, the verdict on a point, and the lifting to a `QCQP`."""
