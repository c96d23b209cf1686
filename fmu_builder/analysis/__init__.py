"""Equilibria, linear models, trajectories, energies and sweeps."""
