"""Partitioned grids and unstructured meshes, and regions of them."""
