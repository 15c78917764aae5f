"""Mirror symmetry about a mid-plane of the mesh's bounding box."""

import numpy as np
from scipy.spatial import cKDTree

from hpc_rco.config.regions import AXES
from hpc_rco.design.grid_filter import fetch_cells
from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.base import Mesh
from hpc_rco.mesh.grid.box import Grid
from hpc_rco.mesh.grid.lattice import unravel
from hpc_rco.parallel.collective import largest, total
from hpc_rco.parallel.neighbours import Neighbourhood


def _refuse_lost(mesh: Mesh, axis: int, lost: Array) -> None:
    if count := total(mesh.comm, int(lost.sum())):
        raise InputError(
            f"design.symmetry: the part is not symmetric about its mid-plane in {AXES[axis]}; "
            f"{count} cells have no material at their mirror image"
        )


class _GridImages:
    """A cell that holds little of a part, and whose image holds none, is its own image."""

    def __init__(self, grid: Grid, axis: int) -> None:
        self._count = count = len(grid.cell_ids)
        places, stride = grid.places(), int(np.prod(grid.cells[:axis]))
        images = places + (grid.cells[axis] - 1 - 2 * unravel(places, grid.cells)[axis]) * stride

        def locate(wanted: Array) -> Array:
            """An absent cell reads the last entry, which stays 0."""
            found = np.searchsorted(places, wanted)
            return np.where(np.append(places, -1)[found] == wanted, found, 2 * count)

        self._halo = fetch_cells(grid, count + np.arange(count), images, locate)
        self._alone = np.zeros(0, int)
        self._alone = np.flatnonzero(self.fetch(np.ones(count)) == 0)
        _refuse_lost(grid, axis, grid.volumes()[self._alone] > grid.spacing.prod() / 2)

    def fetch(self, values: Array) -> Array:
        both = np.concatenate([values, values, [0]])
        self._halo.update(both)
        images = both[self._count : -1]
        images[self._alone] = values[self._alone]
        return images

    send_back = fetch  # a reflection is its own adjoint


class _NearestImages:
    """A cell's image is the cell nearest to its mirrored centroid, so the cells need not match."""

    def __init__(self, mesh: Mesh, axis: int) -> None:
        centroids, points = mesh.centroids(), mesh.points()
        targets = centroids.copy()
        targets[:, axis] = mesh.bounds[:, axis].sum() - targets[:, axis]
        sizes = [
            np.linalg.norm(np.ptp(points[b.nodes], axis=1), axis=1).max(initial=0)
            for b in mesh.blocks()
        ]
        reach = largest(mesh.comm, max(sizes, default=0.0))
        self._near = Neighbourhood(mesh.comm, targets, centroids, reach)
        distances, found = cKDTree(self._near.points).query(targets, 8, distance_upper_bound=reach)
        _refuse_lost(mesh, axis, np.isinf(distances[:, 0]))
        # The lowest id settles a tie, so that the partition does not.
        ids = np.append(self._near.extend(mesh.cell_ids), mesh.cell_count)
        tied = distances <= distances[:, :1] + 1e-9 * mesh.cell_size
        self._images = found[
            np.arange(len(found)), np.where(tied, ids[found], mesh.cell_count).argmin(1)
        ]

    def fetch(self, values: Array) -> Array:
        return self._near.extend(values)[self._images]

    def send_back(self, values: Array) -> Array:
        return self._near.reduce(
            np.bincount(self._images, values, len(self._near.points)).astype(float)
        )


class Mirror:
    """y = (x + the mirror image of x) / 2. Everything is collective."""

    def __init__(self, mesh: Mesh, axis: str) -> None:
        if (index := AXES.index(axis)) >= mesh.dim:
            raise InputError(f'design.symmetry has "{axis}", but the mesh is 2D')
        self._images = (
            _GridImages(mesh, index) if isinstance(mesh, Grid) else _NearestImages(mesh, index)
        )

    def apply(self, values: Array) -> Array:
        return (values + self._images.fetch(values)) / 2

    def adjoint(self, gradient: Array) -> Array:
        return (gradient + self._images.send_back(gradient)) / 2

    def close(self) -> None:
        """There is nothing of PETSc's to free."""
