"""A linear model and its operating point, wherever they came from."""
