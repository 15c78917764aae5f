"""Closed surfaces: repair, inside tests, cutting, trimming and remeshing. All is serial."""
