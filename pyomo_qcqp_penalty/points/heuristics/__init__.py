"""The ways to find a point, and the task that shares the work among them."""
