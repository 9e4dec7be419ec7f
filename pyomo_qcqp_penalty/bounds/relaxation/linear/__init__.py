"""The linear relaxation, which stays loaded in HiGHS from node to node."""
