"""Closed surfaces around a field of densities. Nothing here knows of files."""
