"""What can be learnt of a problem without a relaxation: its structure, tighter ranges, and a smaller form."""
