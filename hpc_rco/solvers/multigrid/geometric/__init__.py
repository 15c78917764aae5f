"""Geometric multigrid, for boxes and parts on the grid."""
