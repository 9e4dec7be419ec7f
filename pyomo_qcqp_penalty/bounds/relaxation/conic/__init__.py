"""Semidefinite and other conic relaxations, which are assembled anew for each box."""
