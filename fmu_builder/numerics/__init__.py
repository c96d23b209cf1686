"""Solvers that need only NumPy and SciPy, so that a Python FMU can carry them."""
