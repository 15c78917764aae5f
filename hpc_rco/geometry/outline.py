"""The outline of an extruded design, and its trimming to a 2D envelope."""

import numpy as np
from manifold3d import CrossSection, triangulate

from hpc_rco.geometry.extrusion import extruded
from hpc_rco.geometry.surface import Surface
from hpc_rco.helpers.arrays import Array


def loops(segments: Array) -> list[list[int]]:
    """The points around each closed loop of directed segments (n, 2)."""
    onward: dict[int, list[int]] = {}
    for start, end in segments.tolist():
        onward.setdefault(start, []).append(end)
    found = []
    for first, ends in onward.items():
        while ends:
            loop = [first]
            while onward.get(loop[-1]) and (point := onward[loop[-1]].pop()) != first:
                loop.append(point)
            found.append(loop)
    return found


def outline(surface: Surface) -> Surface:
    """Anticlockwise around the material, with each loop's segments in order."""
    corners = surface.corners[surface.normals[:, 2] > 0.999, :, :2]
    points, vertices = np.unique(corners.reshape(-1, 2), axis=0, return_inverse=True)
    starts, ends = vertices.ravel(), np.roll(vertices.reshape(-1, 3), -1, axis=1).ravel()
    on_rim = ~np.isin(starts * len(points) + ends, ends * len(points) + starts)
    rings = loops(np.column_stack([starts, ends])[on_rim])
    return Surface.join(
        [Surface.of(points, np.column_stack([loop, np.roll(loop, -1)])) for loop in rings]
    )


def _section(surface: Surface, origin: Array) -> CrossSection:
    return CrossSection([surface.points[loop] - origin for loop in loops(surface.facets)])


def trim_flat(design: Surface, envelope: Surface, thickness: float, tolerance: float) -> Surface:
    """What of an extruded design is within an outline, without the details below `tolerance`."""
    origin, polygons = envelope.bounds[0], []
    if len(design.facets):
        both = _section(outline(design), origin) ^ _section(envelope, origin)
        polygons = both.simplify(tolerance).to_polygons()
    points = np.concatenate([np.zeros((0, 2)), *polygons]) + origin
    triangles = np.array(triangulate(polygons), int).reshape(-1, 3)
    thicknesses = np.full(len(triangles), thickness)
    return extruded(points, triangles, thicknesses, thickness / 2, np.zeros(len(points), bool))
