"""Solvers of conic programs. They know nothing of QCQPs, and every bound they return is checked."""
