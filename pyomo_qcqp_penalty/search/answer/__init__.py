"""From the end of a search to a result: the review of its proof, the status, and the explanation."""
