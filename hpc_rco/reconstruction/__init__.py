"""From a design's densities to a smooth, closed surface."""
