"""A mesh with its material and supports: everything of K but the design."""

from dataclasses import dataclass

import numpy as np

from hpc_rco.fem import elements, walsh_hadamard
from hpc_rco.fem.elements import Material
from hpc_rco.fem.springs import SpringMatrices
from hpc_rco.helpers.arrays import Array, aligned_zeros, chunks
from hpc_rco.mesh.base import Mesh
from hpc_rco.mesh.grid import Grid
from hpc_rco.mesh.part.grid import PartGrid
from hpc_rco.parallel.collective import total
from hpc_rco.simd.compiler import kernel
from hpc_rco.simd.lanes import add_up, address, advance, count, load, zero_block


@dataclass
class CellMatrices:
    """Local cells that have equally many nodes."""

    nodes: Array  # (count, n) slots
    cells: Array  # (count,) local cells
    matrices: Array  # (count, n, dim, n, dim), or (1, ...) if all are alike


class Structure:
    """K = `scale` * sum of moduli[e] K_e over the cells, plus the `springs`.

    It is condensed by the mesh's links, and is without the `fixed` (dim, slots) dofs, among which
    are the dependents.
    `scale` takes the units, so that solvers see entries near 1 whether lengths are in m or mm.
    """

    scale: float

    def __init__(self, mesh: Mesh, material: Material, fixed: Array) -> None:
        self.mesh, self.material, self.fixed = mesh, material, fixed
        #: Stiffness that no design changes, in true units.
        self.springs: list[SpringMatrices] = []

    def supported_nodes(self) -> Array:
        """A mask (slots,) of those that a support holds, be it rigid or elastic."""
        links, held = self.mesh.links, self.fixed.T.copy()
        held.reshape(-1)[np.append(links.dependents, links.loose)] = False
        held[links.abstract] = False
        for springs in self.springs:
            held[springs.nodes] |= springs.is_support
        return held.any(axis=1)

    def cell_factors(self, moduli: Array) -> Array:
        """What solvers multiply each owned cell's matrix by: its modulus, times its share."""
        return moduli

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
        self.matrix = walsh_hadamard.in_binary_order(self._matrix[0], mesh.shape.nodes)
        self.blocks = {
            k: walsh_hadamard.in_every_lane(walsh_hadamard.modal_blocks(self.matrix), k)
            for k in "fd"
        }

    def cell_matrices(self) -> list[CellMatrices]:
        return [CellMatrices(b.nodes, b.cells, self._matrix) for b in self.mesh.blocks()]

    def energies(self, fields: Array, weights: Array) -> Array:
        return self.mesh.lattice.owned_cells(self._by_slot(fields, weights)).reshape(-1)

    def _by_slot(self, fields: Array, weights: Array, tiles: Array | None = None) -> Array:
        result, layout = aligned_zeros((self.mesh.slots,)), self.mesh.lattice.layout
        walsh_hadamard.add_energies(self.blocks["d"], layout, fields, weights, result, tiles)
        return result


class PartStructure(GridStructure):
    """A cell's K_e is that of a whole cube times its share. Absent nodes count as fixed."""

    mesh: PartGrid

    def __init__(self, mesh: PartGrid, material: Material, fixed: Array) -> None:
        super().__init__(mesh, material, fixed | mesh.absent_nodes())
        self._tiles = walsh_hadamard.tiles_of(mesh.own_cells())

    def cell_factors(self, moduli: Array) -> Array:
        return moduli * self.mesh.shares

    def energies(self, fields: Array, weights: Array) -> Array:
        return self._by_slot(fields, weights, self._tiles)[self.mesh.own_cells()] * self.mesh.shares


_LANES = (0,) * 8  # fields at a time


@kernel
def _add_energies(nodes: Array, matrices: Array, fields: Array, weights: Array, out: Array) -> None:
    """`fields` is (slots, dim, lanes), with a field in each lane."""
    dim, size = fields.shape[1], matrices.shape[1]
    zero, places = zero_block(out, _LANES), np.empty(size, np.int64)
    u, weight = address(fields), load(address(weights), 0, zero)
    for cell in range(len(nodes)):
        for a in range(nodes.shape[1]):
            for i in range(dim):
                places[a * dim + i] = (nodes[cell, a] * dim + i) * count(zero)
        energy = zero
        for a in range(size):
            row = advance(address(matrices), (cell * size + a) * size)
            own = load(u, places[a], zero)
            force = own * (0.5 * row[a])
            for b in range(a):
                force = force + load(u, places[b], zero) * row[b]
            energy = energy + force * own
        out[cell] += 2 * add_up(energy * weight)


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
            self._groups.append(CellMatrices(block.nodes, block.cells, matrices))
        self.scale = total(mesh.comm, trace) / (mesh.dim * mesh.node_count)
        for group in self._groups:
            group.matrices /= self.scale

    def cell_matrices(self) -> list[CellMatrices]:
        return self._groups

    def energies(self, fields: Array, weights: Array) -> Array:
        result = np.zeros(sum(len(group.cells) for group in self._groups))
        by_node = aligned_zeros((self.mesh.slots, self.mesh.dim, len(_LANES)))
        for part in chunks(len(fields), len(_LANES)):
            some = np.pad(weights[part], (0, len(_LANES)))
            by_node[:, :, : len(fields[part])] = fields[part].T
            self.mesh.links.follow(by_node)
            for group in self._groups:
                size, values = group.nodes.shape[1] * self.mesh.dim, result[group.cells]
                _add_energies(
                    group.nodes, group.matrices.reshape(-1, size, size), by_node, some, values
                )
                result[group.cells] = values
        return result[self.mesh.own_cells()]
