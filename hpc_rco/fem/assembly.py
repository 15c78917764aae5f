"""Each process's rows of a matrix, summed from cell matrices into a PETSc AIJ matrix."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.fem.block_sums import BlockSums, Condensation, neighbours
from hpc_rco.fem.springs import SpringMatrices
from hpc_rco.fem.structure import CellMatrices, Structure
from hpc_rco.helpers.arrays import Array, aligned_zeros, as_rows
from hpc_rco.mesh.base import Mesh
from hpc_rco.parallel.collective import largest
from hpc_rco.parallel.petsc import PETSc
from hpc_rco.simd.compiler import kernel

_LARGEST_INDEX = np.iinfo(PETSc.IntType).max


@kernel
def _by_scalar_rows(starts: Array, values: Array, out: Array) -> None:
    """Reorder block rows into CSR order, which PETSc takes several times as fast."""
    size, filled = values.shape[1], 0
    for row in range(len(starts) - 1):
        for i in range(size):
            for block in range(starts[row], starts[row + 1]):
                for j in range(size):
                    out[filled + j] = values[block, i, j]
                filled += size


class BlockRows(BlockSums):
    """The owned nodes' rows, block-sparse: row r has `values[starts[r]:starts[r + 1]]`.

    `columns` are slots. Rows and columns of `fixed` (size, slots) dofs become the identity's.
    Ghost cells complete each owned row, so assembly sends nothing but the cells' factors.
    A matrix of displacements is condensed by the mesh's links.
    """

    def __init__(
        self,
        mesh: Mesh,
        groups: list[CellMatrices],
        fixed: Array,
        springs: Sequence[SpringMatrices] = (),
    ) -> None:
        self.mesh, self._groups = mesh, groups
        self._springs = [(each.matrices, np.ones(len(each.nodes))) for each in springs]
        nodes = [group.nodes for group in groups] + [each.nodes for each in springs]
        pattern = neighbours(nodes, mesh.slots)
        self._condensation = None
        if len(fixed) == mesh.dim and mesh.links.matrix.nnz:
            self._condensation = Condensation(mesh, nodes, pattern)
            pattern = pattern + self._condensation.pattern()
        super().__init__(pattern, np.flatnonzero(mesh.owned), nodes, len(fixed))

        slot = np.repeat(self.rows, np.diff(self.starts))
        cleared = fixed.T[slot][:, :, None] | fixed.T[self.columns][:, None]
        diagonal = (slot == self.columns)[:, None, None] & np.eye(self.size, dtype=bool)
        self._cleared, self._ones = np.flatnonzero(cleared), np.flatnonzero(cleared & diagonal)
        #: The global row of each slot. Collective.
        self.numbers = self.row_of + (mesh.comm.exscan(len(self.rows)) or 0)
        mesh.halo.update(self.numbers)

    def assemble(self, factors: Array) -> None:
        """Sum the cell matrices, each times its owned cell's factor. Collective."""
        local = self.mesh.with_ghosts(factors)
        terms = [(group.matrices, local[group.cells]) for group in self._groups] + self._springs
        self.add_up(terms)
        if self._condensation:
            self._condensation.add_to(self, terms)
        self.values.reshape(-1)[self._cleared] = 0
        self.values.reshape(-1)[self._ones] = 1


def stiffness_rows(structure: Structure) -> BlockRows:
    springs = [replace(s, matrices=s.matrices / structure.scale) for s in structure.springs]
    return BlockRows(structure.mesh, structure.cell_matrices(), structure.fixed, springs)


class AssembledMatrix:
    """`BlockRows` as a symmetric positive definite PETSc matrix. Everything is collective."""

    def __init__(self, blocks: BlockRows) -> None:
        self.mesh = mesh = blocks.mesh
        self.blocks = blocks
        size, local = blocks.size, blocks.size * len(blocks.rows)
        index = largest(mesh.comm, max(size * mesh.node_count, size * size * len(blocks.columns)))
        if index > _LARGEST_INDEX:
            raise InputError(
                f"the assembled matrix needs indices up to {index:,}; use a PETSc that was "
                "configured --with-64-bit-indices"
            )
        first = (size * blocks.numbers[blocks.columns]).astype(PETSc.IntType)
        columns = first[:, None, None] + np.tile(np.arange(size, dtype=PETSc.IntType), (size, 1))
        self._columns = np.empty(columns.size, PETSc.IntType)
        _by_scalar_rows(blocks.starts, columns, self._columns)
        lengths = np.repeat(size * np.diff(blocks.starts), size)
        self._starts = np.append(0, np.cumsum(lengths)).astype(PETSc.IntType)
        ghosts = np.diff(np.append(0, np.cumsum(~mesh.owned[blocks.columns]))[blocks.starts])
        counts = [np.repeat(size * n, size) for n in (np.diff(blocks.starts) - ghosts, ghosts)]
        nonzeros = tuple(n.astype(PETSc.IntType) for n in counts) if local else (0, 0)
        sizes = (local, PETSc.DECIDE)
        self.matrix = PETSc.Mat().createAIJ((sizes, sizes), size, nonzeros, comm=mesh.comm)
        for option in ("SPD", "SYMMETRY_ETERNAL", "NO_OFF_PROC_ENTRIES"):
            self.matrix.setOption(getattr(PETSc.Mat.Option, option), True)
        self.source, self.target = self.matrix.createVecs()

    def assemble(self, factors: Array) -> None:
        self.blocks.assemble(factors)
        self.hand_over()

    def hand_over(self) -> None:
        """Copy the block rows into PETSc's matrix."""
        blocks = self.blocks
        values = np.empty(blocks.values.size)
        _by_scalar_rows(blocks.starts, blocks.values, values)
        self.matrix.setValuesCSR(self._starts, self._columns, values)
        self.matrix.assemble()
        self.matrix.setOption(PETSc.Mat.Option.SPD, True)

    def to_rows(self, fields: Array) -> Array:
        """From fields (n, size, slots) to PETSc's order (n, local rows)."""
        return as_rows(np.ascontiguousarray(fields[:, :, self.blocks.rows].transpose(0, 2, 1)))

    def to_fields(self, rows: Array) -> Array:
        """The inverse of `to_rows`, with zeros on the ghosts."""
        size, owned = self.blocks.size, self.blocks.rows
        fields = aligned_zeros((len(rows), size, self.mesh.slots))
        fields[:, :, owned] = rows.reshape(len(rows), len(owned), size).transpose(0, 2, 1)
        return fields

    def apply(self, operator: Callable[[PETSc.Vec, PETSc.Vec], None], fields: Array) -> Array:
        """One of PETSc's maps from vector to vector, for each field. The ghosts get zeros."""
        rows = self.to_rows(fields)
        for row in rows:
            self.source.array[:] = row
            operator(self.source, self.target)
            row[:] = self.target.array_r
        return self.to_fields(rows)

    def multiply(self, fields: Array) -> Array:
        return self.apply(self.matrix.mult, fields)

    def close(self) -> None:
        for handle in (self.source, self.target, self.matrix):
            handle.destroy()
