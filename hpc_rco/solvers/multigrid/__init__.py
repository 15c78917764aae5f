"""Multigrid that sweeps a whole block of loads at once."""
