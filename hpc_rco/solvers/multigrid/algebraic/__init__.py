"""Smoothed aggregation, for unstructured meshes."""
