"""Closed surfaces: reading and repairing them, and what is inside or near one. All is serial."""
