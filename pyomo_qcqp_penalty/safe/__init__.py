"""The trusted core. It owns every safety margin, the error terms of functions, and the bounds from multipliers.

docs/safety.md gives the argument, and tests/test_trusted_core.py keeps rounding out of the other packages.
"""
