"""The multigrid hierarchy of a grid. It is the same for every number of processes."""

import math

import numpy as np

from hpc_rco.fem.structure import GridStructure
from hpc_rco.helpers.arrays import Array, chunks
from hpc_rco.mesh.grid.box import Grid
from hpc_rco.mesh.grid.lattice import MARGIN
from hpc_rco.mesh.grid.packing import Packing
from hpc_rco.solvers.base import Method, Stateless
from hpc_rco.solvers.multigrid import chebyshev
from hpc_rco.solvers.multigrid.cg import BlockCG
from hpc_rco.solvers.multigrid.chebyshev import Step
from hpc_rco.solvers.multigrid.coarsest import CoarsestGrid, band_of
from hpc_rco.solvers.multigrid.geometric import gauss_level, matrix_free, transfer
from hpc_rco.solvers.multigrid.geometric.coarsening import Coarsening
from hpc_rco.solvers.multigrid.geometric.galerkin import GalerkinProduct
from hpc_rco.solvers.multigrid.geometric.levels import CoarseLevel, FineLevel, StencilLevel

#: The finest level takes one step of Jacobi before the coarse correction, and one after it.
#: The diagonal bounds K, so any weight below 2 is stable, and one of 1 takes more iterations.
FINE_STEP = Step(1.0, 0.0, 1.8)
#: Smoothing steps on the next level, and on those below it.
#: Holes and thin members blur on the coarse levels, so that is where more steps pay.
DEGREES = (3, 6)
#: A level with no more unknowns than these, by dimension, is the coarsest: it is cheap to factor.
COARSEST = {2: 1200, 3: 700}
#: A part has slots and bolts that the coarse cells blur even sooner. So its steps move further
#: down, and its coarsest level may keep a hundredth of the unknowns.
PART_DEGREES = (1, 12)
#: No coarsest level has more unknowns, since every process factors all of it.
MOST_FACTORED = 4000
#: A larger level is the coarsest too, if its factor takes no more entries and operations for each
#: node of the grid. Then it costs less than the iterations that it saves: half, on a slender box.
_ENTRIES_PER_NODE, _OPERATIONS_PER_NODE = 10, 1500
#: The finest level takes as many loads at a time as have these bytes, so that they stay in cache.
_BYTES_AT_ONCE = 2_000_000


def _is_coarsest(level: Packing, fine: Packing) -> bool:
    dim, band = level.lattice.dim, band_of(level)
    unknowns, nodes = dim * level.node_count, fine.node_count
    if unknowns <= COARSEST[dim]:
        return True
    if _is_part(fine):
        return unknowns <= min(dim * nodes // 100, MOST_FACTORED)
    is_cheap = unknowns * band <= nodes * min(_ENTRIES_PER_NODE, _OPERATIONS_PER_NODE / band)
    return is_cheap and unknowns <= MOST_FACTORED


def _is_part(fine: Packing) -> bool:
    return fine.node_count < math.prod(n + 1 for n in fine.lattice.cells)


def coarse_levels(grid: Grid, cells: Array) -> list[Coarsening]:
    """The levels below a grid whose owned `cells` are at these lattice slots. Collective.

    An axis waits while its cells are much longer than another's, since Jacobi smooths along short
    cells only. An axis of one cell is coarsened on: the half-empty cell spans the same functions,
    but as a constant and a slope, which Jacobi treats far better than two close layers of nodes.
    """
    levels: list[Coarsening] = []
    lattice, widths = grid.lattice, np.ones(grid.dim, int)
    while not levels or not _is_coarsest(levels[-1].packing, grid.packing):
        spacing = grid.spacing * widths
        shortest = min((h for h, n in zip(spacing, lattice.cells) if n > 1), default=math.inf)
        factors = [2 if h < 1.5 * shortest else 1 for h in spacing]
        widths = widths * factors
        levels.append(Coarsening.of(lattice, cells, factors, widths))
        lattice, cells = levels[-1].packing.lattice, levels[-1].cells
    return levels


class GeometricHierarchy(Stateless):
    """A `Hierarchy`: matrix-free at the top, Galerkin stencils below, and a factor at the bottom.

    Its fields are stored as `packing` says.
    """

    is_reproducible = True

    def __init__(self, structure: GridStructure) -> None:
        grid = structure.mesh
        cells = grid.packing.lattice_slots(grid.own_cells())
        self._fine = FineLevel(structure, cells)
        self.packing = self._fine.packing
        self._degrees = PART_DEGREES if _is_part(self.packing) else DEGREES
        levels = coarse_levels(grid, cells)
        matrix = structure.matrix
        self._product = GalerkinProduct(self.packing, cells, matrix, structure.fixed, levels)
        self._coarse: list[CoarseLevel] = []
        held = self._product.held_slots
        if len(levels) > 1 and gauss_level.suits(structure, levels[0], held):
            self._coarse.append(gauss_level.GaussLevel(self._fine, levels[0], structure, held))
        self._stencils: list[Array] = []
        for level in levels[len(self._coarse) :]:
            finer = self._coarse[-1] if self._coarse else self._fine
            self._coarse.append(made := StencilLevel(finer, level, matrix, level is levels[-1]))
            self._stencils.append(made.stencil)
        self._coarsest = CoarsestGrid(levels[-1].packing)
        ground = self._fine.ground
        self._springs = ground.coarsened(levels, self._stencils) if ground else []

    def update(self, moduli: Array) -> None:
        self._fine.update(moduli)
        self._product.assemble(moduli, self._coarse)
        for stencil, (places, values) in zip(self._stencils, self._springs):
            stencil.reshape(-1)[places] += values
        for level in self._coarse[:-1]:
            level.finish()
        self._coarsest.update(self._stencils[-1])

    def jacobi_scales(self) -> Array:
        return self._fine.scales

    def multiply(self, fields: Array, out: Array) -> Array:
        out[..., :MARGIN] = out[..., -MARGIN:] = 0
        return self._fine.sweep(fields, self._fine.owned, out, None, chebyshev.RESIDUAL)

    def cycle(self, residuals: Array) -> Array:
        fine, below, count = self._fine, self._coarse[0], len(residuals)
        x, coarse = fine.work("x", count), below.work("loads", count)
        groups = chunks(count, _BYTES_AT_ONCE // fine.scales.nbytes)
        matrix_free.first_step(FINE_STEP.residual, fine.scales, residuals, x)
        fine.packing.halo.update(x)
        for some in groups:
            rest = fine.work("rest", some.stop - some.start)
            fine.sweep(x[some], fine.owned, rest, residuals[some], chebyshev.RESIDUAL)
            transfer.restrict(below.transfer, rest, coarse[some])
        corrections = self._coarse_cycle(coarse, 0)
        for some in groups:
            transfer.prolong(below.transfer, corrections[some], x[some], fine.free)
            fine.sweep(x[some], fine.scales, x[some], residuals[some], FINE_STEP)
        fine.packing.halo.update(x)
        return x

    def _coarse_cycle(self, residuals: Array, depth: int) -> Array:
        """The ghosts of `residuals` hold shares that are not yet summed."""
        level, count = self._coarse[depth], len(residuals)
        x = level.work("x", count)
        if level is self._coarse[-1]:
            self._coarsest.solve(residuals, x)
            return x
        below, degree = self._coarse[depth + 1], self._degrees[min(depth, 1)]
        level.packing.halo.accumulate(residuals)
        start, *steps = chebyshev.steps(degree, from_zero=True)
        matrix_free.first_step(start.residual, level.scales, residuals, x)
        level.packing.halo.update(x)
        x, spare = level.smooth(x, level.work("spare", count), residuals, steps)

        level.sweep(x, level.owned, spare, residuals, chebyshev.RESIDUAL)
        coarse = below.work("loads", count)
        transfer.restrict(below.transfer, spare, coarse)
        transfer.prolong(below.transfer, self._coarse_cycle(coarse, depth + 1), x, level.free)
        return level.smooth(x, spare, residuals, chebyshev.steps(degree, from_zero=False))[0]

    def close(self) -> None:
        self._coarsest.close()


def grid_solver(structure: GridStructure, max_iterations: int, patience: float) -> Method:
    """CG around a grid's hierarchy. Collective."""
    return BlockCG(structure.mesh.comm, GeometricHierarchy(structure), max_iterations, patience)
