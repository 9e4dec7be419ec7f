"""What every layer needs of the machine: the deadline, the work of each step, compilation, memory and signals."""
