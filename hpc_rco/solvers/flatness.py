"""How flat a mesh's cells are. Multigrid cannot smooth the bending of flat cells, and stalls."""

import numpy as np

from hpc_rco.mesh.base import Mesh
from hpc_rco.mesh.grid.box import Grid
from hpc_rco.parallel.collective import total

_SAMPLED_CELLS = 4000  # since each takes an SVD
#: A cell counts as no flatter than this, so that a few slivers do not speak for the mesh.
_FLATTEST = 100.0


def flatness(mesh: Mesh) -> float:
    """The mean ratio of a cell's length to its thickness. Collective.

    It is 1 for cubes, and about 2 for a sound mesh of tetrahedra. On a grid, coarsening makes up
    for flat cells until two of them span the box, so the ratio is that of such cells.
    """
    if isinstance(mesh, Grid):
        return max(float(mesh.spacing.max() / (2 * np.ptp(mesh.bounds, axis=0).min())), 1.0)
    own, points = mesh.own_cells(), mesh.points()
    # By global id, so that the sample is the same on any number of processes.
    sampled = own[mesh.cell_ids % (mesh.cell_count // _SAMPLED_CELLS | 1) == 0]
    sums = np.zeros(2)
    for block in mesh.blocks():
        corners = points[block.nodes[np.isin(block.cells, sampled), : block.shape.corners]]
        extents = np.linalg.svd(corners - corners.mean(axis=1, keepdims=True), compute_uv=False)
        ratios = extents[:, 0] / np.maximum(extents[:, -1], extents[:, 0] / _FLATTEST)
        sums += ratios.sum(), len(ratios)
    ratio_sum, cells = total(mesh.comm, sums)
    return float(ratio_sum / cells)
