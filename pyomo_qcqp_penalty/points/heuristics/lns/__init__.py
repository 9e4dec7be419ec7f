"""One adaptive large-neighbourhood search, with the generators and the solvers of its neighbourhoods."""
