"""Tests on the model as stated: feasibility of a point, the KKT conditions, and unboundedness along a ray."""
