"""Simulation on the compiled code that goes into an FMU."""
