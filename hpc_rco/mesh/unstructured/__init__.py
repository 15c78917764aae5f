"""A mesh from a file: whole on one process, checked, and then distributed."""
