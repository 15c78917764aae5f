"""Responses as the optimizer sees them, with a module for each. `base.py` says what a term is."""
