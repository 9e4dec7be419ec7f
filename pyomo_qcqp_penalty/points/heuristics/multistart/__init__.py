"""One multistart, and the generators of its starts."""
