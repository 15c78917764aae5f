"""The first coarse level in 3D, without a stencil, which would be slower to read than to redo.

Each cell has a modulus at each of its `gauss_points`. The few cells at a support have a matrix too.
"""

import numpy as np

from hpc_rco.fem.structure import GridStructure
from hpc_rco.helpers.arrays import Array, aligned_zeros
from hpc_rco.mesh.formulations import Formulation
from hpc_rco.mesh.grid.packing import Packing
from hpc_rco.parallel.collective import total
from hpc_rco.simd.bounds import require, require_shape
from hpc_rco.simd.compiler import kernel
from hpc_rco.simd.lanes import WIDTH, address, advance, load, store, zero_lanes
from hpc_rco.solvers.multigrid.chebyshev import Step
from hpc_rco.solvers.multigrid.geometric import gauss_points, matrix_free, samples, stencil
from hpc_rco.solvers.multigrid.geometric.coarsening import Coarsening
from hpc_rco.solvers.multigrid.geometric.levels import CoarseLevel, Level, cells_inside
from hpc_rco.solvers.multigrid.geometric.runs import runs_of

#: With a greater share of cells at a support, their matrices cost more than a stencil.
_MOST_HELD = 0.15


def suits(structure: GridStructure, level: Coarsening, held_slots: Array) -> bool:
    """Whether the first coarse level can be a `GaussLevel`, and gains by it. Collective."""
    is_plain = np.all(structure.material.formulation == Formulation.FULL)
    if structure.mesh.dim < 3 or structure.springs or not is_plain:
        return False
    held = (_marked(level.packing, held_slots) & level.packing.owned).sum()
    return total(structure.mesh.comm, held) <= _MOST_HELD * level.packing.node_count


def _marked(packing: Packing, slots: Array) -> Array:
    """A mask of the slots that any process names. Collective."""
    marks = np.zeros(packing.slots, np.float32)
    marks[slots] = 1
    packing.halo.accumulate(marks)
    packing.halo.update(marks)
    return marks > 0


@kernel
def _add_products(
    matrices: Array, dofs: Array, fields: Array, factor: float, scales: Array, out: Array
) -> None:
    """out += factor * scales * M u, for each cell's symmetric M (24, 24) on its `dofs` (24,)."""
    require_shape(matrices, (len(dofs), 24, 24))
    require_shape(out, fields.shape)
    require_shape(scales, fields.shape[1:])
    require(dofs.shape[1] == 24)
    zero, forces, scale = zero_lanes(out), np.empty(24, out.dtype), address(scales)
    for cell in range(len(dofs)):
        matrix, dof = advance(address(matrices), cell * 24 * 24), advance(address(dofs), cell * 24)
        require(dof[23] < scales.size)  # which is the largest
        for n in range(len(fields)):
            u = advance(address(fields), n * scales.size)
            x = y = z = zero
            for j in range(24):
                column, move = advance(matrix, 24 * j), u[dof[j]]
                x, y = x + load(column, 0, zero) * move, y + load(column, 8, zero) * move
                z = z + load(column, 16, zero) * move
            store(address(forces), 0, x * factor)
            store(address(forces), 8, y * factor)
            store(address(forces), 16, z * factor)
            target = advance(address(out), n * scales.size)
            for i in range(24):
                target[dof[i]] += scale[dof[i]] * forces[i]


class GaussLevel(CoarseLevel):
    """The cells at `held_slots` get matrices from this process. Collective."""

    def __init__(
        self, finer: Level, coarsening: Coarsening, structure: GridStructure, held_slots: Array
    ) -> None:
        super().__init__(finer, coarsening)
        packing, material, widths = self.packing, structure.material, coarsening.widths
        lame, shear = (np.mean(p * material.thickness) / structure.scale for p in material.lame())
        self._constants = gauss_points.constants_of(structure.mesh.spacing * widths, lame, shear)
        self._from_children = gauss_points.from_children(coarsening.factors).astype(np.float32)
        self._operator = matrix_free.Operator.of(structure.matrix, packing, np.float32, points=8)
        self._runs, self._inside = runs_of(packing), cells_inside(packing)
        self._weights = aligned_zeros((int(widths.prod()), packing.slots), np.float32)
        self._own_table, self._table = (
            table._replace(blocks=table.blocks.astype(np.float32))
            for table in (
                samples.Table.of(structure.matrix, widths, n) for n in (range(1), range(-13, 14))
            )
        )

        is_held = _marked(packing, held_slots)
        self._held = held = np.flatnonzero(is_held)
        self._held_halo = packing.halo.restricted(is_held, held.searchsorted)
        self._matrices = np.zeros((len(held), 24 * 24, 1), np.float32)
        cells = packing.lattice_slots(held[self._inside[held]])
        corners = packing.slot_of(cells[:, None] + packing.lattice.corner_offsets())
        self._inner = np.zeros(0)  # the matrices of the cells inside the box, by axis and corner
        self._dofs = np.hstack([corners + axis * packing.slots for axis in range(3)])

    def start(self, weights: Array) -> None:
        self._weights[...] = weights
        self._matrices[...] = 0

    def add(self, matrices: Array, corners: Array) -> None:
        by_axis = matrices.reshape(-1, 8, 8, 3, 3).transpose(0, 3, 1, 4, 2)
        self._matrices[self._held.searchsorted(corners[:, 0])] = by_axis.reshape(-1, 24 * 24, 1)

    def _sum_shares(self) -> Array:
        self.packing.halo.accumulate(self._weights)
        self.packing.halo.update(self._weights)
        self._weights *= self._inside
        np.matmul(self._from_children, self._weights, out=self._operator.moduli)
        self._held_halo.accumulate(self._matrices, tiled=True)
        self._held_halo.update(self._matrices, tiled=True)
        self._inner = self._matrices[self._inside[self._held]].reshape(-1, 24, 24)

        blocks = np.zeros((self.packing.slots // WIDTH, 9, WIDTH), np.float32)
        samples.set_stencil(self.packing.tiles, self._own_table, self._weights, blocks, (0,) * 3)
        diagonal = stencil.diagonal(blocks, 3)
        np.add.at(diagonal.reshape(-1), self._dofs, self._inner.diagonal(axis1=1, axis2=2))
        return diagonal

    def _absolute_sums(self, weights: Array, out: Array) -> None:
        samples.absolute_sums(self.packing.tiles, self._table, self._weights, weights, out)
        _add_products(np.abs(self._inner), self._dofs, weights[None], 1.0, self.owned, out[None])

    def sweep(self, fields: Array, scales: Array, out: Array, loads: Array, step: Step) -> None:
        arrays = fields, scales, out, loads, step, np.zeros(len(fields))
        matrix_free.sweep(self._operator, self._runs, *arrays, self._constants)
        _add_products(self._inner, self._dofs, fields, -step.residual, scales, out)
