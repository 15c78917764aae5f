"""The levels of a grid's multigrid: what each stores, and how it smooths."""

import numpy as np

from hpc_rco.fem.structure import GridStructure
from hpc_rco.helpers.arrays import Array, aligned_zeros
from hpc_rco.mesh.grid.packing import Packing
from hpc_rco.simd.lanes import WIDTH
from hpc_rco.solvers.multigrid.chebyshev import Step
from hpc_rco.solvers.multigrid.geometric import jacobi, matrix_free, samples, stencil, transfer
from hpc_rco.solvers.multigrid.geometric.cell_sums import add_to_stencil
from hpc_rco.solvers.multigrid.geometric.coarsening import Coarsening
from hpc_rco.solvers.multigrid.geometric.ground import Ground
from hpc_rco.solvers.multigrid.geometric.runs import runs_of


def cells_inside(packing: Packing) -> Array:
    """A mask (slots,) without the box's last nodes, whose cells lie outside it."""
    lattice = packing.lattice
    inside = np.zeros(lattice.slots, bool)
    lattice.view(inside)[(slice(-1),) * lattice.dim] = True
    return packing.packed(inside)


class Level:
    """Packed nodes with work space. Its arrays are (dim, slots).

    `free` marks the dofs that are present and not fixed, and `owned` those of them that are no
    ghosts. `scales` is the smoother's inverse diagonal, which is 0 off those.
    """

    def __init__(self, packing: Packing, fixed: Array) -> None:
        self.packing, self.shape = packing, packing.shape
        self.free = (packing.present & ~fixed).astype(np.uint8)
        self.owned, self.scales = (aligned_zeros(self.shape, np.float32) for _ in range(2))
        self.owned[...] = packing.owned & ~fixed
        self._work: dict[str, Array] = {}

    def work(self, name: str, count: int) -> Array:
        if len(self._work.get(name, ())) < count:
            self._work[name] = aligned_zeros((count, *self.shape), np.float32)
        return self._work[name][:count]


class FineLevel(Level):
    def __init__(self, structure: GridStructure, cells: Array) -> None:
        packing = structure.mesh.packing
        super().__init__(packing, structure.fixed)
        self._cells = packing.slot_of(cells).astype(np.int32)
        self.ground = Ground(structure, packing) if structure.springs else None
        self._inside = cells_inside(packing)
        self._runs = runs_of(packing)
        self._operators = {
            kind: matrix_free.Operator.of(structure.matrix, packing, kind) for kind in "fd"
        }
        self._factors = jacobi.factors_of(structure.matrix)

    def update(self, moduli: Array) -> None:
        double, single = self._operators["d"].moduli[0], self._operators["f"].moduli[0]
        double[self._cells] = moduli
        self.packing.halo.update(double)
        double *= self._inside
        single[...] = double
        jacobi.bound(self.packing.tiles, self._factors, single, self.scales)
        if self.ground:
            self.ground.add_to_bound(self.scales)
        np.divide(self.owned, self.scales, out=self.scales)

    def sweep(
        self, fields: Array, scales: Array, out: Array, loads: Array | None, step: Step
    ) -> Array:
        operator, dots = self._operators[out.dtype.char], np.zeros(len(fields))
        moves = self.ground.moves(fields) if self.ground else fields
        matrix_free.sweep(operator, self._runs, fields, scales, out, loads, step, dots, None)
        if self.ground and loads is None:
            self.ground.add_to_product(moves, scales, out, dots)
        elif self.ground:
            self.ground.add_to_step(moves, scales, out, step)
        return dots


class CoarseLevel(Level):
    """Its operator A is set by `start`, then `add`, and then `finish`."""

    def __init__(self, finer: Level, coarsening: Coarsening) -> None:
        packing = coarsening.packing
        super().__init__(packing, np.zeros(packing.shape, bool))
        self.transfer = transfer.Transfer.between(finer.packing, packing, coarsening.factors)

    def start(self, weights: Array) -> None:
        """From this process's share of the cells' weights (samples, slots)."""
        raise NotImplementedError

    def add(self, matrices: Array, corners: Array) -> None:
        """Add this process's shares of K[a, b, i, j] to the cells with these corners."""
        raise NotImplementedError

    def _sum_shares(self) -> Array:
        """Complete A, and return its diagonal (dim, slots). Collective."""
        raise NotImplementedError

    def _absolute_sums(self, weights: Array, out: Array) -> None:
        """out = |A| weights, or more."""
        raise NotImplementedError

    def sweep(self, fields: Array, scales: Array, out: Array, loads: Array, step: Step) -> None:
        """Take a step from `fields`, into `out`, which holds the iterate before."""
        raise NotImplementedError

    def finish(self) -> None:
        """Sum the processes' shares, and bound D^-1 A by 1 row by row. Collective.

        A cell's eigenvalue gives no useful bound here, as it depends on the moduli. For any
        weights w > 0, the diagonal (|A| w) / w dominates A; w = diag(A)**-0.5 suits any contrast.
        """
        diagonal = self._sum_shares() * self.owned
        weights, sums = np.zeros((2, *self.shape), np.float32)
        np.divide(1, np.sqrt(diagonal.clip(0)), out=weights, where=diagonal > 1e-30)
        self.scales[...] = weights
        self.packing.halo.update(weights)
        self._absolute_sums(weights, sums)
        np.divide(self.scales, sums, out=self.scales, where=self.scales > 0)

    def smooth(
        self, x: Array, spare: Array, loads: Array, steps: list[Step]
    ) -> tuple[Array, Array]:
        """The smoothed x, and the other array. Collective."""
        for step in steps:
            self.sweep(x, self.scales, spare, loads, step)
            x, spare = spare, x
            self.packing.halo.update(x)
        return x, spare


class StencilLevel(CoarseLevel):
    """`matrix` is a finest cell's K[a, i, b, j]. The `last` level is float64, to be factored."""

    def __init__(self, finer: Level, coarsening: Coarsening, matrix: Array, last: bool) -> None:
        super().__init__(finer, coarsening)
        dim, tiles = self.packing.lattice.dim, self.packing.tiles
        shape = tiles.size // WIDTH, stencil.stored_entries(dim), WIDTH
        self.stencil = aligned_zeros(shape, np.float64 if last else np.float32)
        self._table = samples.Table.of(matrix, coarsening.widths, range(3**dim // 2 + 1))
        self._operands, self._axes = (self.stencil, stencil.work_space(dim), tiles), (0,) * dim

    def start(self, weights: Array) -> None:
        samples.set_stencil(self.packing.tiles, self._table, weights, self.stencil, self._axes)

    def add(self, matrices: Array, corners: Array) -> None:
        add_to_stencil(matrices, corners, self.stencil, self._axes)

    def _sum_shares(self) -> Array:
        self.packing.halo.accumulate(self.stencil, tiled=True)
        self.packing.halo.update(self.stencil, tiled=True)
        return stencil.diagonal(self.stencil, len(self._axes))

    def _absolute_sums(self, weights: Array, out: Array) -> None:
        stencil.absolute_sums(*self._operands, weights, out, self._axes)

    def sweep(self, fields: Array, scales: Array, out: Array, loads: Array, step: Step) -> None:
        stencil.sweep(*self._operands, fields, scales, out, loads, step, self._axes)
