"""One solve from start to end: the strategy, the review of its proof, and the result."""
