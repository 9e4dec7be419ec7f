"""The search for points, and the tests of each one on the model as stated."""
