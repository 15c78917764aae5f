"""Analyses on coarse cells, for the stages in which the layout forms. Everything is collective."""

import dataclasses
import math

import numpy as np

from hpc_rco.config.schema import Config
from hpc_rco.design.chain import Design, DesignChain
from hpc_rco.fem.coarse import CoarseStructure, halved
from hpc_rco.fem.structure import GridStructure, Structure
from hpc_rco.helpers.arrays import Array
from hpc_rco.manufacture.thickness import nodes_of
from hpc_rco.parallel.collective import largest
from hpc_rco.parallel.timing import Stopwatch
from hpc_rco.response.analysis import Analysis, Stiffness
from hpc_rco.response.basis import LoadBasis
from hpc_rco.solvers.selection import CheckedSolver

#: A coarse grid of fewer cells, by dimension, blurs the layout, and saves little.
_FEWEST_CELLS = {2: 4000, 3: 5000}
#: A narrower filter, in coarse cells, leaves patterns that those cannot see.
_LEAST_RADIUS = 1.2


class _CoarseSolver(CheckedSolver):
    """It takes the fine cells' moduli."""

    _structure: CoarseStructure

    def _cell_factors(self, moduli: Array) -> Array:
        return self._structure.mean_moduli(moduli)


class CoarseModel:
    def __init__(
        self, structure: CoarseStructure, basis: LoadBasis, config: Config, watch: Stopwatch
    ) -> None:
        """`basis` is that of the fine grid."""
        self.mesh = structure.mesh
        forces = structure.forces(basis.forces(slice(0, basis.load_count)))
        self._basis = dataclasses.replace(basis, forces=forces.__getitem__)
        self.solver = _CoarseSolver(structure, config.solver, basis.load_count, watch)
        self._stiffness = Stiffness(structure, self.solver, watch)

    def solve(self, design: Design, tolerance: float, start: Array | None = None) -> Analysis:
        """The design and its gradients are the fine grid's, and the fields are coarse."""
        return Analysis(self._stiffness, self._basis, design, tolerance, start)


def _sees_the_void(coarse: CoarseStructure, void: Array) -> bool:
    """Whether every coarse cell with some design.void touches one that has nothing else.

    Otherwise a thin slot shares all its coarse cells with material, which welds it.
    """
    grid, shares = coarse.mesh, coarse.mean_moduli(1.0 * void)
    at_whole_cells = nodes_of(grid, shares > 1 - 1e-9)
    (block,) = grid.own_blocks()
    has_void = shares[np.searchsorted(grid.own_cells(), block.cells)] > 0
    return not largest(grid.comm, not at_whole_cells[block.nodes[has_void]].any(axis=1).all())


def coarse_structure(
    structure: Structure, basis: LoadBasis, config: Config, chain: DesignChain
) -> CoarseStructure | None:
    """None unless the mesh is a large box. Springs and body loads need the true cells."""
    has_springs = any(support.stiffness for support in config.supports)
    if config.mesh.cells is None or has_springs or basis.body:
        return None
    assert isinstance(structure, GridStructure)
    grid, cells = structure.mesh, halved(config.mesh.cells)
    is_worthwhile = _FEWEST_CELLS[grid.dim] <= math.prod(cells) <= grid.cell_count / 3
    is_smooth = chain.radius >= _LEAST_RADIUS * max(grid.bounds[1] / cells)
    if not (is_worthwhile and is_smooth and config.design.filter != "none"):
        return None
    coarse = CoarseStructure(structure)
    if config.design.void and not _sees_the_void(coarse, chain.void):
        return None
    return coarse if coarse.is_held() else None
