"""The code that is copied into every Python FMU. It may import only NumPy and SciPy."""
