"""What knows nothing of models: the trusted arithmetic, linear algebra, the options and the machine."""
