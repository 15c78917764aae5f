"""The cells of members that are too thin, by a morphological opening. All is collective."""

import numpy as np
from scipy.spatial import cKDTree

from hpc_rco.design.neighbours import Neighbourhood
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.base import Mesh


def _is_near(mesh: Mesh, targets: Array, sources: Array, reach: float) -> Array:
    """Whether each target is within `reach` of any rank's sources."""
    points = Neighbourhood(mesh.comm, targets, sources, reach).points
    return np.isfinite(cKDTree(points).query(targets, distance_upper_bound=reach)[0])


def _corners_of(mesh: Mesh, cells: Array) -> Array:
    """A mask (slots,), ghosts included."""
    marked, nodes = mesh.with_ghosts(1.0 * cells) > 0, np.zeros(mesh.slots, bool)
    for block in mesh.blocks():
        nodes[block.nodes[marked[block.cells], : block.shape.corners]] = True
    mesh.halo.update(nodes)
    return nodes


def _outside(mesh: Mesh, solid: Array) -> Array:
    """The centroids of the void cells that touch the solid, and of like cells beyond the mesh."""
    own, centroids, points = mesh.own_cells(), mesh.centroids(), mesh.points()
    on_solid, touching = _corners_of(mesh, solid), np.zeros(len(own), bool)
    for block in mesh.own_blocks():
        touching[np.searchsorted(own, block.cells)] = on_solid[block.nodes].any(axis=1)
    found = [centroids[touching & ~solid]]
    for block in mesh.boundary():
        faces = block.where(np.isin(block.cells, own))
        middles = points[faces.nodes[:, : faces.shape.corners]].mean(axis=1)
        found.append(2 * middles - centroids[np.searchsorted(own, faces.cells)])
    return np.concatenate(found)


def too_thin(mesh: Mesh, solid: Array, size: float) -> Array:
    """A mask of the solid owned cells that no ball of diameter `size` within the solid reaches.

    A ball is centred on a centroid or a node, and fits if it holds no centroid of a void cell. It
    reaches a cell beyond its surface, or into a square corner, which is no thin member.
    """
    centroids, cell = mesh.centroids(), mesh.cell_size
    inner_nodes = mesh.owned & _corners_of(mesh, solid) & ~_corners_of(mesh, ~solid)
    outside, centres = _outside(mesh, solid), []
    # A node faces a flat wall between its centroids, which are that much further than the wall's.
    aside = np.sqrt(mesh.dim - 1) * cell / 2
    for points, offset in (centroids[solid], 0), (mesh.points()[inner_nodes], aside):
        radius = np.hypot(size / 2, offset) * (1 + 1e-6)
        centres.append(points[~_is_near(mesh, points, outside, radius)])
    reach = max(size / 2 + cell, np.sqrt(mesh.dim) * size / 2) * (1 + 1e-6)
    thin = solid.copy()
    thin[solid] = ~_is_near(mesh, centroids[solid], np.vstack(centres), reach)
    return thin
