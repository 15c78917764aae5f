"""Each level of a grid's hierarchy against SciPy, on boxes and on parts with absent cells.

The coarse levels only steer CG, so a wrong one would pass every test of the answers.
"""

import functools
import itertools

import numpy as np
import pytest
from problems import rough_design
from scipy import sparse

from hpc_rco.fem import elements, strips
from hpc_rco.fem.elements import Material
from hpc_rco.fem.forces import Forces
from hpc_rco.fem.stress import cell_stresses, stress_matrices
from hpc_rco.fem.structure import GridStructure
from hpc_rco.helpers.arrays import aligned_zeros
from hpc_rco.mesh.grid.box import Grid
from hpc_rco.mesh.grid.lattice import unravel
from hpc_rco.mesh.grid.packing import Packing
from hpc_rco.parallel.petsc import MPI
from hpc_rco.solvers.multigrid import chebyshev
from hpc_rco.solvers.multigrid.geometric import gauss_level, transfer
from hpc_rco.solvers.multigrid.geometric import hierarchy as geometric

pytestmark = pytest.mark.mpi

MATERIAL = Material(1.0, 0.3)


def frame(x, y, z=0):
    """Whole tiles, rows and planes are absent, and the members end at either side of a tile."""
    return ((y < 2) | (x < 7) | ((x >= 24 + y % 3) & (x < 39))) & (y < 9 - z) & (z < 5)


CASES = {
    "odd box": ((13, 7, 5), None, None),
    "odd box with stencils": ((13, 7, 5), None, None),
    "stretched box": ((9, 6, 5), (36.0, 6.0, 10.0), None),
    "rectangle": ((21, 10), None, None),
    "part": ((50, 11, 6), None, frame),
    "stretched part": ((50, 11, 6), (150.0, 11.0, 6.0), frame),
    "flat part": ((50, 11), None, frame),
}


class Part(Grid):
    """Just what the solver asks of a grid with absent cells."""

    def __init__(self, comm, cells, size, inside):
        super().__init__(comm, cells, size)
        self.present = np.arange(self.cell_count)
        if inside:
            self.present = np.flatnonzero(inside(*unravel(self.present, self.cells)))
        kept = np.isin(self.cell_ids, self.present)
        slots, self.cell_ids = super().own_cells()[kept], self.cell_ids[kept]
        self._lay_out(Packing.around(self.lattice, slots), self.bounds, self.spacing)
        self._own_cells = self.packing.slot_of(slots)

    def own_cells(self):
        return self._own_cells

    def node_ids(self):
        return np.where(self.packing.present, self.packing.packed(super().node_ids()), -1)


def is_fixed(ids, cells):
    """(dim, nodes): a clamped side, and a node off the coarse grids that is held along y."""
    x, y = unravel(ids, [n + 1 for n in cells])[:2]
    return np.array([(x == 0) | ((x == 5) & (y == 1) & (axis == 1)) for axis in range(len(cells))])


def assembled(grid, moduli, material=MATERIAL):
    """K over all the box's dofs, by node and then axis, with 0 at the fixed ones."""
    dim, counts = grid.dim, [n + 1 for n in grid.cells]
    matrix = elements.stiffness(grid.shape, grid.shape.nodes[None] * grid.spacing, material)
    corners = np.column_stack(unravel(grid.present, grid.cells))[:, None] + grid.shape.nodes
    nodes = corners.astype(int) @ np.cumprod([1, *counts[:-1]])
    dofs = (dim * nodes[:, :, None] + np.arange(dim)).reshape(len(nodes), -1)
    values = moduli[grid.present, None, None] * matrix.reshape(dofs.shape[1], -1)
    rows, columns = np.broadcast_arrays(dofs[:, :, None], dofs[:, None])
    shape = (dim * grid.node_count,) * 2
    whole = sparse.csr_matrix((values.ravel(), (rows.ravel(), columns.ravel())), shape)
    free = sparse.diags(1.0 * ~is_fixed(np.arange(grid.node_count), grid.cells).T.ravel())
    return free @ whole @ free


def interpolation(cells, factors):
    """Hat functions of the coarse nodes, at the fine ones."""
    axes = []
    for n, factor in zip(cells, factors):
        distances = np.arange(n + 1)[:, None] / factor - np.arange(-(-n // factor) + 1)
        axes.append(sparse.csr_matrix(np.maximum(1 - np.abs(distances), 0)))
    return functools.reduce(sparse.kron, [*axes[::-1], sparse.identity(len(cells))]).tocsr()


def stencil_matrix(comm, level):
    """The owned rows of every process."""
    lattice, dim = level.packing.lattice, level.packing.lattice.dim
    counts, slots = [n + 1 for n in lattice.cells], np.flatnonzero(level.packing.owned)
    ids = level.packing.packed(lattice.node_ids())[slots]
    values = level.stencil.transpose(0, 2, 1).reshape(-1, 3**dim // 2 + 1, dim, dim)[slots]
    offsets = np.array(list(itertools.product((-1, 0, 1), repeat=dim)))[3**dim // 2 :, ::-1]
    node, neighbour, i, j = np.nonzero(values)
    others = ids[node] + offsets[neighbour] @ np.cumprod([1, *counts[:-1]])
    values[:, 0] /= 2
    entries = values[node, neighbour, i, j], (dim * ids[node] + i, dim * others + j)
    half = sum(comm.allgather(sparse.csr_matrix(entries, (dim * np.prod(counts),) * 2)))
    return half + half.T


def spread(level, whole, mask, kind=np.float32):
    """One field, from all the box's dofs."""
    field = aligned_zeros((1, *level.shape), kind)
    ids = level.packing.packed(level.packing.lattice.node_ids())
    field[0] = whole.reshape(-1, level.shape[0])[ids].T * mask
    return field


def assert_close(found, expected, tolerance, size=None):
    size = np.abs(expected).max(initial=0) if size is None else size
    assert np.abs(found - expected).max(initial=0) <= tolerance * size


@pytest.fixture(params=CASES)
def problem(request, comm, monkeypatch):
    monkeypatch.setattr(geometric, "COARSEST", {2: 40, 3: 90})
    monkeypatch.setattr(geometric, "MOST_FACTORED", 0)
    monkeypatch.setattr(gauss_level, "_MOST_HELD", 0 if "stencils" in request.param else 1)
    grid = Part(comm, *CASES[request.param])
    structure = GridStructure(grid, MATERIAL, is_fixed(grid.node_ids(), grid.cells))
    moduli = rough_design(grid.cell_count) ** 3
    solver = geometric.grid_solver(structure, 200, np.inf)
    solver.update(moduli[grid.cell_ids])
    yield grid, solver, assembled(grid, moduli) / structure.scale
    solver.close()


def test_every_operator_and_transfer_is_scipys(comm, problem):
    _, solver, matrix = problem
    hierarchy, random = solver.hierarchy, np.random.default_rng(0)
    finer, u = hierarchy._fine, random.normal(size=matrix.shape[0])
    product = aligned_zeros((1, *finer.shape))
    hierarchy.multiply(spread(finer, u, finer.free, float), product)
    assert_close(product, spread(finer, matrix @ u, finer.owned, float), 1e-13)
    assert len(hierarchy._coarse) >= 2
    for level in hierarchy._coarse:
        p = interpolation(finer.packing.lattice.cells, level.transfer.factors)
        matrix = p.T @ matrix @ p
        if level is hierarchy._coarse[-1]:
            level.packing.halo.accumulate(level.stencil, tiled=True)
        if not isinstance(level, gauss_level.GaussLevel):
            assert abs(stencil_matrix(comm, level) - matrix).max() <= 1e-6 * abs(matrix).max()

        u, fine = random.normal(size=matrix.shape[0]), aligned_zeros((1, *finer.shape), "f")
        transfer.prolong(level.transfer, spread(level, u, level.free), fine, finer.free)
        assert_close(fine, spread(finer, p @ u, finer.free), 1e-6)

        # Summed over the processes, r . P u = P^T r . u.
        r = spread(finer, random.normal(size=p.shape[0]), finer.owned)
        coarse = aligned_zeros((1, *level.shape), "f")
        transfer.restrict(level.transfer, r, coarse)
        works = np.vdot(r, fine), np.vdot(coarse, spread(level, u, level.free))
        assert_close(*comm.allreduce(np.array(works)), 1e-5, size=np.sqrt(p.shape[0]))

        if level is not hierarchy._coarse[-1]:
            sizes = np.array([1, -2, 3], "f")[:, None, None]  # a pair of loads, and a single one
            fields = sizes * spread(level, u, level.free)
            residuals, nothing = np.zeros((2, *fields.shape), "f")
            level.sweep(fields, level.owned, residuals, nothing, chebyshev.RESIDUAL)
            assert_close(residuals, sizes * spread(level, -matrix @ u, level.owned), 1e-5)

            # The smoother's diagonal is (|A| w) / w, and larger where matrices are kept apart.
            w = np.maximum(matrix.diagonal(), 1e-300) ** -0.5 * (matrix.diagonal() > 0)
            shares = level.scales * spread(level, abs(matrix) @ w / np.where(w, w, 1), 1)[0]
            assert np.all((shares[level.scales > 0] > 0.5) & (shares[level.scales > 0] < 1.0001))
        finer = level


@pytest.mark.parametrize("poisson", [-0.5, 0.3, 0.49])
@pytest.mark.parametrize("size", [(5, 4, 3), (15, 4, 1), (9, 7), (9, 2)])
def test_the_finest_smoothers_diagonal_bounds_k_and_is_tight(poisson, size):
    grid = Part(MPI.COMM_SELF, (5, 4, 3) if len(size) == 3 else (9, 7), size, None)
    material = Material(1.0, poisson)
    structure = GridStructure(grid, material, is_fixed(grid.node_ids(), grid.cells))
    hierarchy, count = geometric.GeometricHierarchy(structure), grid.cell_count
    scattered = np.where(np.random.default_rng(0).random(count) < 0.2, 1, 1e-6)
    for moduli in np.ones(count), rough_design(count) ** 3, scattered:
        hierarchy._fine.update(moduli)
        root = np.sqrt(hierarchy.jacobi_scales()[:, grid.owned].T.ravel())
        matrix = assembled(grid, moduli, material).toarray() / structure.scale
        assert 0.65 < np.linalg.eigvalsh(root[:, None] * matrix * root)[-1] < 1 + 1e-6
    hierarchy.close()


def test_a_solve_satisfies_scipys_matrix_and_leaves_absent_nodes_at_0(comm, problem):
    grid, solver, matrix = problem
    ids, present = grid.node_ids(), matrix.diagonal() > 0
    load = np.random.default_rng(0).normal(size=len(present)) * present
    local = (load.reshape(-1, grid.dim)[ids].T * grid.owned).ravel()
    fields = aligned_zeros((1, grid.dim, grid.slots))
    solver.solve(Forces(np.flatnonzero(local), local[None, local != 0]), fields, 1e-11)
    whole = np.zeros((grid.node_count, grid.dim))
    whole[ids[grid.owned]] = fields[0][:, grid.owned].T
    whole = comm.allreduce(whole)
    assert_close(matrix @ whole.ravel(), load, 1e-6)
    assert not whole.ravel()[~present].any()
    assert np.array_equal(fields[0], whole[ids].T * (ids >= 0))


@pytest.mark.parametrize("case", CASES)
def test_energies_and_stresses_are_those_of_each_cells_own_matrices(comm, case, monkeypatch):
    monkeypatch.setattr(strips, "_PATCH_STRIPS", 20)
    grid, random = Part(comm, *CASES[case]), np.random.default_rng(0)
    structure = GridStructure(grid, MATERIAL, None)
    whole = random.normal(size=(4, grid.dim, grid.node_count))
    fields = np.ascontiguousarray(whole[:, :, grid.node_ids()])
    corners = np.column_stack(unravel(grid.cell_ids, grid.cells))[:, None] + grid.shape.nodes
    moves = whole[:, :, corners.astype(int) @ np.cumprod([1, *np.add(grid.cells[:-1], 1)])]
    cell = grid.shape, grid.shape.nodes[None] * grid.spacing, MATERIAL
    forces = np.einsum("aibj,kjcb->kica", elements.stiffness(*cell)[0] / structure.scale, moves)
    pairs = np.einsum("kica,lica->klc", moves, forces)

    sizes, factors = random.normal(size=4), random.normal(size=(4, 4))
    mixtures = np.array(
        [factors + factors.T, np.diag([1.0, 0, -2, 3]), np.outer(sizes, sizes), 0 * factors]
    )
    expected = np.einsum("mkl,k,l,klc->mc", mixtures, sizes, sizes, pairs)
    assert_close(structure.mixed_energies(fields, sizes, mixtures), expected, 1e-12)
    found = structure.mutual_energies(fields[:2], fields[2:], sizes[:2])
    assert_close(found, sizes[:2] @ pairs[[0, 1], [2, 3]], 1e-12)

    expected = np.einsum("mai,kica->kmc", stress_matrices(*cell)[0], moves)
    found = np.zeros_like(expected)
    for cells, stresses in cell_stresses(structure).of(fields):
        found[..., cells] = stresses[..., : cells.stop - cells.start]
    assert_close(found, expected, 1e-12)
