"""Bound tightening that needs no relaxation: the domain, FBBT, probing and ellipsoids."""
