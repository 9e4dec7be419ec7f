"""A semidefinite program in the factored form M = VV' of Burer and Monteiro (2003), for any rows and cones."""
