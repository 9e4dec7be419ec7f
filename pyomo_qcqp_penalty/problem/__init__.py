"""The model as stated, the `QCQP` that it is lifted to, and the results of a solve."""
