"""The `QCQP` that every layer works on, and the options and results of a solve."""
