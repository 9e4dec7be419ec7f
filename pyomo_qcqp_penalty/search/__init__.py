"""One solve from start to end. It begins in solve.py."""
