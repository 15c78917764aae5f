"""A mesh with its material and supports: everything of K but the design."""

from dataclasses import dataclass

import numpy as np

from hpc_rco.arrays import Array, aligned_zeros
from hpc_rco.fem import elements, modes
from hpc_rco.fem.elements import Material
from hpc_rco.fem.rigid import condense_cells
from hpc_rco.mesh.base import Mesh
from hpc_rco.mesh.grid import Grid
from hpc_rco.parallel.collective import total
from hpc_rco.simd.compiler import kernel


@dataclass
class CellMatrices:
    """Local cells that have equally many nodes."""

    nodes: Array  # (count, n) slots
    cells: Array  # (count,) local cells
    matrices: Array  # (count, n, dim, n, dim), or (1, ...) if all are alike


class Structure:
    """K = `scale` * sum of moduli[e] K_e over the cells, without the `fixed` (dim, slots) dofs.

    `scale` takes the units, so that solvers see entries near 1 whether lengths are in m or mm.
    """

    scale: float

    def __init__(self, mesh: Mesh, material: Material, fixed: Array) -> None:
        self.mesh, self.material, self.fixed = mesh, material, fixed

    def cell_matrices(self) -> list[CellMatrices]:
        raise NotImplementedError

    def energies(self, fields: Array, weights: Array) -> Array:
        """The sum over n of weights[n] u_n^T K_e u_n per owned cell, for fields (n, dim, slots)."""
        raise NotImplementedError


class GridStructure(Structure):
    mesh: Grid

    def __init__(self, mesh: Grid, material: Material, fixed: Array) -> None:
        super().__init__(mesh, material, fixed)
        matrix = elements.stiffness(mesh.shape, mesh.shape.nodes[None] * mesh.spacing, material)
        self.scale = float(np.einsum("caiai->i", matrix).max())
        self._matrix = matrix / self.scale
        self.matrix = modes.in_binary_order(self._matrix[0], mesh.shape.nodes)
        self.blocks = {k: modes.in_every_lane(modes.modal_blocks(self.matrix), k) for k in "fd"}

    def cell_matrices(self) -> list[CellMatrices]:
        return [CellMatrices(b.nodes, b.cells, self._matrix) for b in self.mesh.blocks()]

    def energies(self, fields: Array, weights: Array) -> Array:
        lattice = self.mesh.lattice
        result = aligned_zeros((lattice.slots,))
        modes.add_energies(self.blocks["d"], lattice.layout, fields, weights, result)
        return lattice.owned_cells(result).reshape(-1)


@kernel
def _energies(nodes: Array, matrices: Array, fields: Array, weights: Array, out: Array) -> None:
    """`fields` is (slots, dim, n), so that the innermost loops run over the fields."""
    dim, count = fields.shape[1:]
    size = nodes.shape[1] * dim
    u, force = np.empty((size, count)), np.empty(count)
    for cell in range(len(nodes)):
        for a in range(nodes.shape[1]):
            for i in range(dim):
                for n in range(count):
                    u[a * dim + i, n] = fields[nodes[cell, a], i, n]
        energy = 0.0
        for a in range(size):
            for n in range(count):
                force[n] = 0.5 * matrices[cell, a, a] * u[a, n]
            for b in range(a):
                for n in range(count):
                    force[n] += matrices[cell, a, b] * u[b, n]
            for n in range(count):
                energy += weights[n] * force[n] * u[a, n]
        out[cell] = 2 * energy


class MeshStructure(Structure):
    """Stores a matrix for each local cell."""

    def __init__(self, mesh: Mesh, material: Material, fixed: Array) -> None:
        super().__init__(mesh, material, fixed)
        points, own, self._groups, trace = mesh.points(), mesh.own_cells(), [], 0.0
        for block in mesh.blocks():
            matrices = elements.stiffness(
                block.shape, points[block.nodes], material.of(block.cells)
            )
            trace += np.einsum("caiai->c", matrices)[np.isin(block.cells, own)].sum()
            groups = condense_cells(mesh, block.nodes, block.cells, matrices)
            self._groups += [CellMatrices(*group) for group in groups if len(group[0])]
        self.scale = total(mesh.comm, trace) / (mesh.dim * mesh.node_count)
        for group in self._groups:
            group.matrices /= self.scale

    def cell_matrices(self) -> list[CellMatrices]:
        return self._groups

    def energies(self, fields: Array, weights: Array) -> Array:
        by_node = np.ascontiguousarray(fields.T)
        result = np.zeros(sum(len(group.cells) for group in self._groups))
        for group in self._groups:
            count, size = len(group.cells), group.nodes.shape[1] * self.mesh.dim
            values = np.empty(count)
            _energies(
                group.nodes, group.matrices.reshape(count, size, size), by_node, weights, values
            )
            result[group.cells] = values
        return result[self.mesh.own_cells()]
