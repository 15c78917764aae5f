"""Checkpoints, results, and what is drawn from a result."""
