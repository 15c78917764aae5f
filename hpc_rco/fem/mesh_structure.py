"""The structure of an unstructured mesh, where each cell has a matrix of its own."""

from collections.abc import Callable

import numpy as np

from hpc_rco.fem import elements
from hpc_rco.fem.elements import Material
from hpc_rco.fem.simplices import SimplexMatrices
from hpc_rco.fem.structure import CellMatrices, Structure, principal_axes
from hpc_rco.helpers.arrays import Array, aligned_zeros, as_rows, chunks
from hpc_rco.mesh.base import Mesh
from hpc_rco.parallel.collective import total
from hpc_rco.simd.bounds import require_shape
from hpc_rco.simd.compiler import kernel
from hpc_rco.simd.lanes import address, advance, count, load, store, zero_block

_LANES = (0,) * 8  # fields at a time
_CELLS_AT_ONCE = 8192  # so that their energies stay in cache


@kernel
def _energies(nodes: Array, matrices: Array, fields: Array, out: Array) -> None:
    """u . K_e u in `out` (cells, lanes), for `fields` (slots, dim, lanes)."""
    dim, size, zero = fields.shape[1], matrices.shape[1], zero_block(out, _LANES)
    require_shape(matrices, (len(nodes), nodes.shape[1] * dim, size))
    require_shape(out, (len(nodes), count(zero)))
    u, places = address(fields), np.empty(size, np.int64)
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
        store(address(out), cell * count(zero), energy + energy)


def _lane_energies(group: CellMatrices, cells: slice, fields: Array) -> Array:
    nodes, matrices = np.ascontiguousarray(group.nodes[cells]), group.matrices[cells]
    energies, size = np.empty((len(nodes), len(_LANES))), nodes.shape[1] * fields.shape[1]
    if isinstance(matrices, SimplexMatrices):
        matrices.energies(nodes, fields, energies)
    else:
        _energies(nodes, matrices.reshape(-1, size, size), fields, energies)
    return energies


class MeshStructure(Structure):
    """Stores a matrix for each local cell. The owned cells come first."""

    def __init__(self, mesh: Mesh, material: Material, fixed: Array) -> None:
        super().__init__(mesh, material, fixed)
        points, own, self._groups, trace = mesh.points(), mesh.own_cells(), [], 0.0
        for block in mesh.blocks():
            cells = block.shape, points[block.nodes], material.of(block.cells)
            matrices: Array | SimplexMatrices
            if block.nodes.shape[1] == mesh.dim + 1:
                matrices = SimplexMatrices.of(*cells)
                traces = matrices.traces()
            else:
                matrices = elements.stiffness(*cells)
                traces = np.einsum("caiai->c", matrices)
            trace += traces[np.isin(block.cells, own)].sum()
            self._groups.append(CellMatrices(block.nodes, block.cells, matrices))
        self.scale = total(mesh.comm, trace) / (mesh.dim * mesh.node_count)
        for group in self._groups:
            group.matrices /= self.scale

    def cell_matrices(self) -> list[CellMatrices]:
        return self._groups

    def energies(self, fields: Array, weights: Array) -> Array:
        return self._sums_of_energies(lambda part: fields[part], weights[None])[0]

    def mixed_energies(self, fields: Array, sizes: Array, mixtures: Array) -> Array:
        """The eigenvectors of all mixtures share their passes over the cells."""
        values, vectors = zip(*map(principal_axes, mixtures))
        mixture_of = np.repeat(np.arange(len(mixtures)), [len(each) for each in values])
        weights = (np.arange(len(mixtures))[:, None] == mixture_of) * np.concatenate(values)
        combinations, rows = np.vstack(vectors) * sizes, as_rows(fields)
        return self._sums_of_energies(lambda part: combinations[part] @ rows, weights)

    def _sums_of_energies(self, fields_of: Callable[[slice], Array], weights: Array) -> Array:
        """Row m is the sum over n of weights[m, n] times the energies of field n."""
        ends = (int(group.cells.max(initial=-1)) + 1 for group in self._groups)
        result = np.zeros((len(weights), max([len(self.mesh.cell_ids), *ends])))
        by_node = aligned_zeros((self.mesh.slots, self.mesh.dim, len(_LANES)))
        for part in chunks(weights.shape[1], len(_LANES)):
            lanes = part.stop - part.start
            by_node[:, :, :lanes] = fields_of(part).reshape(lanes, self.mesh.dim, -1).T
            self.mesh.links.follow(by_node)
            for group in self._groups:
                for cells in chunks(len(group.cells), _CELLS_AT_ONCE):
                    energies = _lane_energies(group, cells, by_node)[:, :lanes]
                    for row, sums in zip(result, weights[:, part] @ energies.T):
                        row[group.cells[cells]] += sums
        return result[:, : len(self.mesh.cell_ids)]
