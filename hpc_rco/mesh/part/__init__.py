"""A part on a grid of cubes, of which it fills some in whole and some in part."""
