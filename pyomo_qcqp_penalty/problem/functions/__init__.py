"""The functions of one argument that a model may hold, one class each."""
