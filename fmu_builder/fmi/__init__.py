"""Model descriptions, FMI entry points and packaging."""
