"""Near the envelope's surface, a member's core is looked for further in.

A filter sees no void beyond the surface, so a member along it could be half as thick as one
inside. Counting the outside as void would cure that, but would draw the eroded design away from
the supports and loads. With this map, material at the surface counts just where a whole member
lies beneath it. Applied to the density itself, it also makes every member that passes near the
surface grow a lump out to it. Everything here is collective.
"""

import itertools

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from hpc_rco.helpers.arrays import Array, chunks
from hpc_rco.mesh.base import Mesh
from hpc_rco.mesh.part.grid import PartGrid
from hpc_rco.parallel.neighbours import Neighbourhood

_LEVELS = 6  # of depth that are tried in turn, where a wall is too thin for the full one


def _distances(mesh: Mesh, sources: Array, reach: float) -> Array:
    """From each owned cell to the nearest of all ranks' sources, or inf beyond `reach`."""
    centroids = mesh.centroids()
    near = Neighbourhood(mesh.comm, centroids, sources, reach)
    return cKDTree(near.points).query(centroids, distance_upper_bound=reach)[0]


def _depths(mesh: Mesh, void: Array, open_axis: int | None, reach: float) -> Array:
    """How far each owned cell is from the surface and from the void cells, up to about `reach`."""
    points, own, middles = mesh.points(), mesh.own_cells(), [np.zeros((0, mesh.dim))]
    for block in mesh.boundary():
        corners = points[block.nodes[np.isin(block.cells, own), : block.shape.corners]]
        if open_axis is not None:
            corners = corners[np.ptp(corners[:, :, open_axis], axis=1) > 0]
        middles.append(corners.mean(axis=1))
    if isinstance(mesh, PartGrid) and open_axis is None:
        void = void | (mesh.shares < 0.5 - 1e-9)
    half = mesh.cell_size / 2
    to_void = _distances(mesh, mesh.centroids()[void], reach + half) - half
    return np.minimum(_distances(mesh, np.concatenate(middles), reach), to_void)


class SurfaceLayer:
    """A cell that is less than `depth` deep takes the mean of the nearest cells that are.

    In a thinner wall it takes that of the wall's middle. Faces across `open_axis` do not count.
    """

    def __init__(self, mesh: Mesh, void: Array, depth: float, open_axis: int | None) -> None:
        centroids, slack = mesh.centroids(), 1e-6 * mesh.cell_size

        def reach(level: float) -> float:  # from that depth into a square corner
            return np.sqrt(mesh.dim) * (level + mesh.cell_size / 2) + slack

        depths = _depths(mesh, void, open_axis, depth + mesh.cell_size) + slack
        self._near = Neighbourhood(mesh.comm, centroids, centroids, reach(depth) + slack)
        all_depths = self._near.extend(depths)
        is_own_source = np.ones(len(centroids), bool)
        rows, columns = [], []
        for level in np.linspace(depth, 0, _LEVELS, endpoint=False):
            deep = np.flatnonzero(all_depths >= level)
            tree = cKDTree(self._near.points[deep])
            shallow = np.flatnonzero(is_own_source & (depths < level))
            for part in chunks(len(shallow), 1 << 16):
                cells = shallow[part]
                distances = tree.query(centroids[cells], distance_upper_bound=reach(level))[0]
                cells, distances = cells[np.isfinite(distances)], distances[np.isfinite(distances)]
                # All that tie are taken, so that neither the partition nor a mirror matters.
                tied = tree.query_ball_point(centroids[cells], distances + slack)
                rows.append(np.repeat(cells, [len(each) for each in tied]))
                columns.append(deep[np.fromiter(itertools.chain.from_iterable(tied), int)])
                is_own_source[cells] = False
        row = np.concatenate([*rows, np.flatnonzero(is_own_source)])
        column = np.concatenate([*columns, np.flatnonzero(is_own_source)])
        shape = len(centroids), len(all_depths)
        self._matrix = sparse.csr_matrix((1 / np.bincount(row)[row], (row, column)), shape)

    def apply(self, values: Array) -> Array:
        return self._matrix @ self._near.extend(values)

    def adjoint(self, gradient: Array) -> Array:
        return self._near.reduce(self._matrix.T @ gradient)

    def close(self) -> None:
        """There is nothing of PETSc's to free."""
