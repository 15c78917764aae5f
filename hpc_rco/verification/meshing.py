"""From the design's surface to quadratic cells, with edges around the supports and the loads."""

import numpy as np

from hpc_rco.geometry.fairing import offset
from hpc_rco.geometry.outline import outline
from hpc_rco.geometry.remeshing import without_slivers
from hpc_rco.geometry.splitting import Sizes, imprinted, refined
from hpc_rco.geometry.surface import FREE, Surface
from hpc_rco.helpers.arrays import group_rows
from hpc_rco.verification import gmsh
from hpc_rco.verification.places import Place
from hpc_rco.verification.solid import Solid

#: Of a cell: how far from a place a point of the new mesh may be, and still count as in it.
SLACK = 0.05
_ON_ENVELOPE = 0.02  # of a cell: how far one change of the triangles may move the envelope
INSIDE = {2: 0.8, 3: 2.2}  # the size of the cells away from the surface, by dimension


def _with_edges_around(surface: Surface, place: Place, sizes: Sizes) -> Surface:
    if not len(place.anchors):
        return surface
    cell, dim = sizes(place.anchors), place.anchors.shape[1]
    low, high = place.anchors.min(axis=0) - cell.max(), place.anchors.max(axis=0) + cell.max()
    for (_, axis), value in np.ndenumerate(place.conditions.box()):
        if np.isfinite(value):
            corners = surface.corners[..., :dim]
            near = ((corners.max(axis=1) >= low) & (corners.min(axis=1) <= high)).all(axis=1)
            among = near & (surface.faces != FREE)
            surface = imprinted(surface, axis, value, among, 0.2 * SLACK * cell.min())
    return surface


def remeshed(surface: Surface, places: list[Place], sizes: Sizes) -> Surface:
    """With no slivers. The places get edges around them, and keep their lines and points."""
    surface = refined(surface, sizes)
    for place in places:
        surface = _with_edges_around(surface, place, sizes)
    middles, at_vertices = surface.corners.mean(axis=1), sizes(surface.points)
    slack = SLACK * at_vertices[surface.facets].mean(axis=1)
    marks = np.column_stack([surface.faces, *(place.covers(middles, slack) for place in places)])
    patches = np.where(surface.faces == FREE, FREE, FREE + 1 + group_rows(marks))
    pins = np.zeros(len(surface.points), int)
    for place in sorted(places, key=lambda place: -len(place.anchors)):  # points come last
        if not place.area:
            pins[place.holds(surface.points, 0.25 * SLACK * at_vertices)] = pins.max() + 1
    marked = Surface(surface.points, surface.facets, patches)
    return without_slivers(marked, at_vertices, _ON_ENVELOPE, pins)


def filled(surface: Surface, size: float) -> Solid:
    """Quadratic cells, of which those away from the surface have this `size`."""
    if surface.dim == 3:
        faces = np.zeros(len(surface.facets), int)
        surface = Surface(surface.points, surface.facets, faces, surface.sheets()[0])
    return Solid.from_linear(*gmsh.fill(surface, size))


def mesh_design(design: Surface, dim: int, places: list[Place], sizes: Sizes) -> Solid:
    """From a design's closed surface, which in 2D is extruded. It keeps its volume."""
    if dim == 3:
        surface = remeshed(design, places, sizes)
        surface = offset(surface, 0.1 * sizes(surface.points), design.volume())
    else:
        for place in places:
            design = _with_edges_around(design, place, sizes)
        surface = outline(design)
    return filled(surface, INSIDE[dim] * float(np.percentile(sizes(surface.points), 75)))
