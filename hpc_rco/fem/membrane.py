"""A thin layer that is added to a free surface stretches with it, as a membrane does.

So a membrane's energies are the shape derivatives of a solid's, where the cells' own are those by
their densities. They need only the strains along the surface, which a mesh has most exactly.
"""

import numpy as np

from hpc_rco.fem.mesh_structure import MeshStructure
from hpc_rco.fem.structure import CellMatrices, Structure
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.base import Block


def _matrices(structure: Structure, faces: Block) -> tuple[Array, Array]:
    """K[face, a, i, b, j] of a layer of unit thickness, and the area of each flat face."""
    shape, material = faces.shape, structure.material.of(faces.cells)
    jacobians = shape.jacobians(structure.mesh.points()[faces.nodes], shape.points[:1])[:, 0]
    inverses = np.linalg.pinv(jacobians)
    measures = np.sqrt(np.linalg.det(jacobians.swapaxes(1, 2) @ jacobians))
    gradients = shape.gradients(shape.points) @ inverses[:, None]  # along the face
    products = np.einsum("p,fpai,fpbj->faibj", shape.weights, gradients, gradients, optimize=True)
    along = np.einsum("fakbk,fij->faibj", products, jacobians @ inverses)
    lame, shear = (np.reshape(constant, (-1, 1, 1, 1, 1)) for constant in material.lame())
    free = 2 * shear * lame / (lame + 2 * shear)  # with no stress across the layer
    matrices = free * products + shear * (products.swapaxes(2, 4) + along)
    sizes = (measures * material.thickness).reshape(-1, 1, 1, 1, 1)
    return matrices * sizes, measures * shape.weights.sum()


class Membrane(MeshStructure):
    """It stands in for a solid's structure where energies are taken, and is never solved.

    A cell's energy is that of a layer on its outer faces, which has the volume of the cell. Inner
    cells have none.
    """

    def __init__(self, solid: Structure) -> None:
        Structure.__init__(self, solid.mesh, solid.material, solid.fixed)
        self.scale, self._groups, count = solid.scale, [], len(solid.mesh.cell_ids)
        blocks = [block.where(block.cells < count) for block in solid.mesh.boundary()]
        layers = [(block, *_matrices(solid, block)) for block in blocks if len(block.cells)]
        areas = np.sum([np.bincount(block.cells, each, count) for block, _, each in layers], axis=0)
        for block, matrices, _ in layers:
            thickness = solid.mesh.volumes()[block.cells] / areas[block.cells] / self.scale
            matrices *= thickness.reshape(-1, 1, 1, 1, 1)
            rest = np.arange(len(block.cells))
            while len(rest):  # a group has each cell once
                first = np.unique(block.cells[rest], return_index=True)[1]
                some, rest = rest[first], np.delete(rest, first)
                self._groups.append(
                    CellMatrices(block.nodes[some], block.cells[some], matrices[some])
                )
