"""The sharp inner corners of a closed surface."""

import numpy as np

from hpc_rco.geometry.surface import Surface, dots
from hpc_rco.helpers.arrays import Array

_SHARP = np.cos(np.radians(50))  # between the normals. Those of a facetted bore turn by less


def inner_edges(surface: Surface) -> Array:
    """The ends (n, 2, dim) of its sharp concave edges. In 2D both are the corner."""
    if surface.dim == 2:
        following = np.empty(len(surface.points), int)
        following[surface.facets[:, 0]] = facets = np.arange(len(surface.facets))
        starts = ends = surface.facets[:, 1]
        others = following[starts]
        beyond = surface.facets[others, 1]
    else:
        facets, others = np.arange(len(surface.starts)) // 3, surface.twins // 3
        starts, ends, beyond = surface.starts, surface.ends, surface.apexes[surface.twins]
    normals, points = surface.normals, surface.points
    is_sharp = dots(normals[facets], normals[others]) < _SHARP
    is_sharp &= dots(points[beyond] - points[starts], normals[facets]) > 0
    return points[np.column_stack([starts, ends])[is_sharp]]
