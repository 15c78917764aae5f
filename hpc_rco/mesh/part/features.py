"""Warn of walls and slots that are too thin for the grid."""

import logging

import numpy as np

from hpc_rco.geometry.cutting import cut
from hpc_rco.geometry.repair import place
from hpc_rco.geometry.surface import area_vectors, unit
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.part.grid import PartGrid

log = logging.getLogger(__name__)

#: Two facets face each other if their normals are within about 25 degrees of opposite.
_OPPOSITE = -0.9
#: Less area than this, in faces of a cell, is the tip of an edge and no wall or slot.
_LEAST_AREA = 2.0


def _patches(grid: PartGrid) -> tuple[Array, Array, Array, Array]:
    """For each exposed facet in each owned cell: a point, the normal, the area and the cell."""
    surface, frame, lattice = grid.envelope.surface, grid.frame, grid.lattice
    window = np.array([lattice.low, np.add(lattice.low, lattice.own_cells)])
    fragments = cut(frame.to_grid(surface.points)[surface.facets], window)
    # The fragments of one facet in one cell follow each other, and make a convex polygon.
    keys = np.column_stack([fragments.cells, fragments.facets])
    is_first = np.diff(keys, axis=0, prepend=-1).any(axis=1)
    patch, sizes = np.cumsum(is_first) - 1, np.linalg.norm(fragments.areas, axis=1)
    areas = np.bincount(patch, sizes)
    moments = [np.bincount(patch, sizes * along) for along in fragments.points.mean(axis=1).T]
    points = frame.to_part(np.column_stack(moments) / areas[:, None])
    normals = _unit_normals(grid, fragments.facets[is_first])
    kept = (surface.exposure(points, normals) > 0) & (areas > 1e-6)
    return points[kept], normals[kept], areas[kept], fragments.cells[is_first][kept]


def _unit_normals(grid: PartGrid, facets: Array) -> Array:
    surface = grid.envelope.surface
    return unit(area_vectors(surface.points[surface.facets[facets]]))


def _across(grid: PartGrid, points: Array, normals: Array, sense: int, reach: float) -> Array:
    """How far it is to a facet that faces back, outward (1) or inward (-1), or else infinity."""
    surface = grid.envelope.surface
    step = 4 * surface.rounding
    distances, facets = surface.first_hits(points + sense * step * normals, sense * normals, reach)
    hit = np.flatnonzero(facets >= 0)
    distances, others = distances + step, _unit_normals(grid, facets[hit])
    faces_back = np.einsum("nd,nd->n", others, normals[hit]) < _OPPOSITE
    ends = points[hit] + sense * distances[hit, None] * normals[hit]
    distances[hit[~(faces_back & (surface.exposure(ends, others) > 0))]] = np.inf
    return distances


def _summary(grid: PartGrid, widths: Array, points: Array, areas: Array) -> tuple | None:
    """The area of one side, and the median width with a place that has it. Collective."""
    thin = np.isfinite(widths)
    # A few of each process's stand for all of them.
    order = np.flatnonzero(thin)[np.argsort(widths[thin])]
    groups = [group for group in np.array_split(order, 64) if len(group)]
    rows = [[widths[g[len(g) // 2]], areas[g].sum(), *points[g[len(g) // 2]]] for g in groups]
    table = np.array(sorted(row for part in grid.comm.allgather(rows) for row in part))
    if not len(table) or (area := table[:, 1].sum() / 2) < _LEAST_AREA:
        return None
    width, _, *point = table[np.searchsorted(np.cumsum(table[:, 1]), area)]
    return area * grid.cell_size ** (grid.dim - 1), width, place(np.array(point))


def warn_of_thin_features(grid: PartGrid) -> None:
    """Collective."""
    points, normals, areas, cells = _patches(grid)
    surface, size = grid.envelope.surface, grid.cell_size
    measure = "an area" if grid.dim == 3 else "a length"
    walls = _across(grid, points, normals, -1, 0.99 * size)
    if found := _summary(grid, walls, points, areas):
        log.warning(
            "the grid loses walls thinner than a cell, over %s of %.3g: they are smeared over "
            "whole cells, and bend too stiffly. One is %.3g thick at %s; mesh.cell_size = %.2g "
            "would put two cells across it",
            measure,
            *found,
            found[1] / 2,
        )

    # A slot is welded shut where the cells on its two sides share a node.
    slots = _across(grid, points, normals, 1, 2 * np.sqrt(grid.dim) * size)
    hit = np.flatnonzero(np.isfinite(slots))
    beyond = points[hit] + (slots[hit, None] + 4 * surface.rounding) * normals[hit]
    apart = np.abs(np.floor((beyond - grid.frame.low) / size) - cells[hit]).max(axis=1) > 1
    slots[hit[apart]] = np.inf
    slots[surface.layers(points, normals, 1) > 0] = 0  # a crack
    if found := _summary(grid, slots, points, areas):
        remedy = f"mesh.cell_size = {found[1] / 2.5:.2g} would keep it open"
        log.warning(
            "the grid closes slots, gaps or holes narrower than two cells, over %s of %.3g: their "
            "sides are welded together. One is %.3g wide at %s; %s",
            measure,
            *found,
            remedy if found[1] > 0 else "no cell size keeps a crack open",
        )
