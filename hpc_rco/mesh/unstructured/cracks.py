"""Find surfaces that lie on each other without sharing nodes, so that no force passes.

The mesh's surface is split into flat facets. Two of them are *close* if they face each other, and
the gap between them is all within the rounding of coordinates plus what flat facets miss of a
curved surface. A *crack* is a connected patch of close facets that really meet somewhere. So a
slot or a notch is none, however thin.
"""

import logging
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from hpc_rco.geometry.surface import area_vectors
from hpc_rco.helpers.arrays import Array, group_rows
from hpc_rco.helpers.graphs import components
from hpc_rco.mesh.base import MOST_BODIES, Block
from hpc_rco.mesh.connections import KinematicCoupling
from hpc_rco.mesh.unstructured.connectivity import Connectivity
from hpc_rco.mesh.unstructured.overlaps import facing_pairs, overlaps

log = logging.getLogger(__name__)

#: The facets of each kind of face, by its nodes. A quadrilateral's fan out from its centre, -1.
_FACETS = {
    "line": [[0, 1]],
    "line3": [[0, 2], [2, 1]],
    "triangle": [[0, 1, 2]],
    "triangle6": [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]],
    "quad": [[0, 1, -1], [1, 2, -1], [2, 3, -1], [3, 0, -1]],
    "quad8": [[0, 4, 7], [1, 5, 4], [2, 6, 5], [3, 7, 6]],
}
_FACETS["quad8"] += [[4, 5, -1], [5, 6, -1], [6, 7, -1], [7, 4, -1]]
_FACETS["quad9"] = _FACETS["quad8"]
_CREASE = np.radians(62)  # a sharper bend is an edge of the part; a hexagon still passes for round
_ROUNDING = 1e-5  # of a coordinate that is written with six digits
_MOST_LISTED = 6


@dataclass
class Crack:
    area: float  # of one side; a length in 2D
    centre: Array
    cells: tuple[int, int]  # two that lie on opposite sides of it
    joins_bodies: bool  # or else it lies within one body


class _Surface:
    """The boundary as facets. Vertices are the mesh's nodes, and then the faces' centres."""

    def __init__(self, connectivity: Connectivity) -> None:
        self._points = points = connectivity.mesh.points
        sides = connectivity.faces.boundary
        middles = np.zeros((len(connectivity.nodes), points.shape[1]))
        for block in connectivity.cell_blocks(np.unique(sides[:, 0])):
            middles[block.cells] = points[block.nodes[:, : block.shape.corners]].mean(axis=1)
        parts, count = [], len(points)
        for block, _ in connectivity.face_blocks(sides):
            parts.append(self._split(block, middles[block.cells], count))
            count += len(block.cells)
        vertices, corners, cells, depths, widths = map(np.concatenate, zip(*parts))
        vectors = area_vectors(corners)
        areas = np.linalg.norm(vectors, axis=1)
        kept = areas > 1e-9 * widths ** (points.shape[1] - 1)  # collapsed bricks have empty faces

        self.vertices, self.corners = vertices[kept], corners[kept]  # (n, dim) and (n, dim, dim)
        self.cells, self.areas = cells[kept], areas[kept]
        self.normals = vectors[kept] / self.areas[:, None]
        self.centres = self.corners.mean(axis=1)
        self.radii = np.linalg.norm(self.corners - self.centres[:, None], axis=2).max(axis=1)
        #: How far the middle of each facet's cell lies behind its face.
        self.depths = depths[kept]
        #: A bound on the distance from each facet to the smooth surface that it stands for.
        self.sags = self._bends() * widths[kept] / 4
        self._roundings = _ROUNDING * np.abs(self.corners).max(axis=(1, 2))

    def _split(self, block: Block, cell_middles: Array, first_centre: int) -> tuple[Array, ...]:
        """Per facet: its vertices and their coordinates, its cell and depth, its face's width."""
        face, count = block.shape, len(block.cells)
        facets, points = np.array(_FACETS[face.name]), self._points[block.nodes]
        centres = (face.values(face.nodes.mean(axis=0, keepdims=True)) @ points)[:, 0]
        vertices = np.column_stack([block.nodes, first_centre + np.arange(count)])[:, facets]
        corners = np.concatenate([points, centres[:, None]], axis=1)[:, facets]
        corners = corners.reshape(-1, *corners.shape[2:])

        # Depth is measured between corners alone, so that a thin wall's curvature stays out of it.
        normals = area_vectors(points[:, : face.dim + 1])
        if face.family == "quad":
            normals += area_vectors(points[:, [0, 2, 3]])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300)
        inward = cell_middles - points[:, : face.corners].mean(axis=1)
        depths = np.abs((inward * normals).sum(axis=1))
        widths = 2 * np.linalg.norm(points - centres[:, None], axis=2).max(axis=1)
        per_face = (np.repeat(values, len(facets)) for values in (block.cells, depths, widths))
        return vertices.reshape(len(corners), -1), corners, *per_face

    def _bends(self) -> Array:
        """The greatest angle between neighbours on a smooth surface, at or near each facet."""
        count, dim = self.vertices.shape
        rims = [np.delete(self.vertices, corner, axis=1) for corner in range(dim)]
        labels = group_rows(np.sort(np.concatenate(rims), axis=1))
        order = np.argsort(labels, kind="stable")
        labels, facets = labels[order], order % count
        neighbours = []
        for apart in (1, 2, 3):  # four facets meet where a crack comes to a joined rim
            is_shared = labels[apart:] == labels[:-apart]
            neighbours.append(np.column_stack([facets[:-apart], facets[apart:]])[is_shared])
        pairs = np.concatenate(neighbours)
        angles = np.arccos(self.normals[pairs].prod(axis=1).sum(axis=1).clip(-1, 1))
        pairs, angles = pairs[angles < _CREASE], angles[angles < _CREASE]
        bends = np.zeros(count)
        np.maximum.at(bends, pairs.ravel(), np.repeat(angles, 2))
        # A facet may lie in one plane with all its neighbours, as in a quadrilateral.
        for _ in range(2):
            np.maximum.at(bends, pairs.ravel(), bends[pairs[:, ::-1].ravel()])
        return bends

    def tolerances(self, first: Array, second: Array) -> tuple[Array, Array, Array]:
        """The gap that rounding explains, and the greatest ones ahead of and behind `first`."""
        sizes = self.radii[second]
        rounding = np.clip(self._roundings[second], 1e-4 * sizes, 1e-2 * sizes)
        ahead = rounding + self.sags[first] + self.sags[second]
        # The far side of a thin wall faces the other way too, but it lies beyond the wall's cells.
        behind = np.minimum(ahead, np.maximum(self.depths[first], self.depths[second]))
        return rounding, ahead, behind

    def in_plane(self, first: Array, second: Array) -> Array:
        """Whether some part of each `second` facet is close to the plane of the `first`."""
        _, ahead, behind = self.tolerances(first, second)
        offsets = self.corners[second] - self.centres[first, None]
        heights = np.einsum("ncd,nd->cn", offsets, self.normals[first])
        return (heights.min(axis=0) <= ahead) & (heights.max(axis=0) >= -behind)


def _close_pairs(surface: _Surface, first: Array, second: Array) -> tuple[Array, ...]:
    """Those that are close: both facets, their common area and its centre, and if they meet."""
    rounding, ahead, behind = surface.tolerances(first, second)
    common = overlaps(surface.corners[first], surface.corners[second])
    close = (common.greatest_gaps <= ahead) & (common.least_gaps >= -behind)
    close &= common.areas > 1e-6 * surface.areas[second]
    close &= surface.cells[first] != surface.cells[second]  # the two sides of a sliver

    # The flanks of a notch have no gap at its root, where they share nodes. That is no meeting.
    joined = (surface.vertices[first, :, None] == surface.vertices[second, None]).any(axis=(1, 2))
    coincide, cross = common.greatest_gaps <= rounding, common.least_gaps < -rounding
    meet = np.where(joined, coincide | cross, common.least_gaps <= rounding)
    return first[close], second[close], common.areas[close], common.centres[close], meet[close]


def _tied(connectivity: Connectivity, first: Array, second: Array) -> Array:
    """Whether constraints join the facets with these vertices (n, dim).

    One rigid body, kinematic coupling or tie must have all their nodes. Or else equations between
    nodes must name all of one facet's, and some of the other's.
    """
    mesh, vertices = connectivity.mesh, np.hstack([first, second])
    is_centre, tied = vertices >= len(mesh.points), np.zeros(len(first), bool)
    bonds: dict[int, list[Array]] = defaultdict(list)  # by the node that they follow
    for members, translation, _ in mesh.rigid_bodies:
        bonds[translation].append(members)
    for coupling in mesh.couplings:
        if isinstance(coupling, KinematicCoupling):
            bonds[coupling.translation].append(coupling.nodes)
    ties = [[each.bonded] for each in mesh.equations if each.bonded is not None]
    for lists in (*bonds.values(), *ties):
        tied |= (np.isin(vertices, np.concatenate(lists)) | is_centre).all(axis=1)

    is_named = np.zeros(vertices.shape, bool)
    for each in mesh.equations:
        joining = each.rows[1:][(np.diff(each.rows) == 0) & (np.diff(each.nodes) != 0)]
        is_named |= np.isin(vertices, each.nodes[np.isin(each.rows, joining)])
    by_facet = len(first), 2, first.shape[1]
    is_whole = (is_named | is_centre).reshape(by_facet).all(axis=2)
    return tied | (is_whole.any(axis=1) & is_named.reshape(by_facet).any(axis=2).all(axis=1))


def find_cracks(connectivity: Connectivity) -> list[Crack]:
    """The largest comes first."""
    surface = _Surface(connectivity)
    slender = surface.areas < 0.05 * surface.radii ** (surface.normals.shape[1] - 1)
    candidates = facing_pairs(
        surface.centres, surface.radii, surface.normals, slender, surface.in_plane
    )
    batches = [_close_pairs(surface, *batch) for batch in candidates]
    first, second, areas, centres, meet = map(np.concatenate, zip(*batches))
    areas[_tied(connectivity, surface.vertices[first], surface.vertices[second])] = 0
    if not meet.any():
        return []

    vertices = np.hstack([surface.vertices[first], surface.vertices[second]])
    firsts = np.repeat(vertices[:, 0], vertices.shape[1])
    patches = components(vertices.max() + 1, firsts, vertices.ravel())[vertices[:, 0]]
    order = np.argsort(patches, kind="stable")
    cracks, body = [], connectivity.faces.body
    for pairs in np.split(order, np.flatnonzero(np.diff(patches[order])) + 1):
        area = areas[pairs].sum()
        # Rounding alone makes facets that lie side by side overlap by a sliver.
        if meet[pairs].any() and area > 0.02 * surface.areas[second[pairs]].max():
            centre = areas[pairs] @ centres[pairs] / area
            example = pairs[areas[pairs].argmax()]
            one, other = sorted(surface.cells[[first[example], second[example]]].tolist())
            cracks.append(Crack(area, centre, (one, other), body[one] != body[other]))
    return sorted(cracks, key=lambda crack: -crack.area)


def warn_of_cracks(connectivity: Connectivity, source: str) -> None:
    if connectivity.faces.body.max() >= MOST_BODIES:  # refused later, and slow to search
        return
    cracks, mesh = find_cracks(connectivity), connectivity.mesh
    if not cracks:
        return
    measure = "an area" if mesh.points.shape[1] == 3 else "a length"
    lines = [
        f"{source}: surfaces touch without sharing nodes over {measure} of "
        f"{sum(crack.area for crack in cracks):.4g}, so no force passes there. If they are meant "
        "to be bonded, merge their nodes, mesh them as one (in Gmsh, with BooleanFragments), "
        "or give a deck a *TIE"
    ]
    for crack in cracks[:_MOST_LISTED]:
        kind = "between two bodies" if crack.joins_bodies else "as a crack within one body"
        centre = np.where(np.abs(crack.centre) < 1e-9 * np.abs(crack.centre).max(), 0, crack.centre)
        place = ", ".join(f"{x:.4g}" for x in centre)
        one, other = mesh.cell_labels[list(crack.cells)]
        lines.append(f"{crack.area:.4g} around ({place}), {kind}, as at elements {one} and {other}")
    if len(cracks) > _MOST_LISTED:
        lines.append(f"and {len(cracks) - _MOST_LISTED} smaller places")
    log.warning("%s", "\n  ".join(lines))
