"""The coarse levels only steer CG, so a wrong one would pass every test of the answers."""

from contextlib import closing

import meshes
import numpy as np
import pytest
from problems import rough_design
from scipy import sparse

from hpc_rco import make_config
from hpc_rco.fem.building import build_structure
from hpc_rco.fem.forces import Forces
from hpc_rco.fem.rigid import nodal_motions
from hpc_rco.helpers.arrays import aligned_zeros
from hpc_rco.mesh.unstructured.distribution import distribute
from hpc_rco.parallel.collective import largest
from hpc_rco.parallel.petsc import MPI
from hpc_rco.solvers.multigrid.algebraic import hierarchy as algebraic
from hpc_rco.solvers.multigrid.cg import BlockCG

pytestmark = pytest.mark.mpi


@pytest.fixture(autouse=True)
def deep(monkeypatch):
    """Small meshes get several levels, on which some ranks have no nodes."""
    monkeypatch.setattr(algebraic, "_MOST_AT_BOTTOM", 20)


def clamped(comm, kind, counts, warp=0.2):
    whole = meshes.whole_mesh(meshes.box(kind, counts, warp=warp))
    whole.supports = np.argwhere(np.tile(whole.points[:, :1] == 0, len(counts)))
    mesh = distribute(comm, whole if comm.rank == 0 else None)
    return build_structure(mesh, make_config({"mesh": {"file": "unread.inp"}}))


def solver_of(structure):
    return closing(BlockCG(structure.mesh.comm, algebraic.AlgebraicHierarchy(structure), 200))


def end_loads(mesh):
    end = np.flatnonzero(mesh.owned & (mesh.points()[:, 0] == mesh.bounds[1, 0]))
    dofs = (np.arange(mesh.dim)[:, None] * mesh.slots + end).ravel()
    fields = aligned_zeros((mesh.dim, mesh.dim, mesh.slots))
    return Forces(dofs, np.kron(np.eye(mesh.dim), np.ones(len(end)))), fields


def gathered(matrix, columns):
    _, height, width = matrix.blocks.shape
    entries = matrix.blocks.astype(float), columns.numbers[matrix.columns], matrix.starts
    shape = height * (len(matrix.starts) - 1), width * columns.bounds[-1]
    return sparse.vstack(columns.comm.allgather(sparse.bsr_matrix(entries, shape).tocsr()))


@pytest.mark.parametrize(("kind", "counts"), [("tetra", [14, 6, 5]), ("triangle", [30, 14])])
def test_coarse_levels_are_galerkin_products_that_hold_the_rigid_motions(comm, kind, counts):
    structure = clamped(comm, kind, counts)
    mesh, own = structure.mesh, np.flatnonzero(structure.mesh.owned)

    def joined(motions):
        return np.vstack(comm.allgather(motions.reshape(-1, motions.shape[2])))

    with solver_of(structure) as solver:
        solver.update(rough_design(mesh.cell_count)[mesh.cell_ids] ** 3)
        levels, spaces = solver.hierarchy._levels, solver.hierarchy._spaces
    assert len(spaces) >= 2
    expected = gathered(levels[0].exact, levels[0].nodes)
    for space in spaces:
        prolong = gathered(space.own_rows, space.nodes)
        expected = prolong.T @ expected @ prolong
        error = abs(gathered(space.operator, space.nodes) - expected).max()
        assert error <= 1e-12 * abs(expected).max()
    moved = gathered(spaces[0].own_rows, spaces[0].nodes) @ joined(spaces[0].motions)
    unheld = joined(np.tile(mesh.points()[own, None, :1] > 1.5, (1, mesh.dim, 1)))[:, 0]
    assert moved[unheld] == pytest.approx(joined(nodal_motions(mesh, own))[unheld], abs=1e-6)


def designs(mesh):
    """They drift slowly enough for some to keep the coarse levels."""
    start, change = (rough_design(mesh.cell_count, seed)[mesh.cell_ids] for seed in range(2))
    return [start**3 * change ** (0.12 * step) for step in range(5)]


def loose_solves(solver, loads, fields, moduli):
    for each in moduli:
        solver.update(each)
        solver.solve(loads, fields, 1e-2)


@pytest.mark.parametrize(
    ("kind", "counts", "warp"),
    [("tetra", [12, 5, 4], 0), ("hexahedron20", [6, 3, 2], 0.1), ("triangle6", [14, 6], 0.2)],
)
def test_loose_solves_are_the_same_on_any_ranks(comm, kind, counts, warp):
    found = []
    for each in comm, MPI.COMM_SELF:
        structure = clamped(each, kind, counts, warp)
        loads, fields = end_loads(structure.mesh)
        with solver_of(structure) as solver:
            loose_solves(solver, loads, fields, designs(structure.mesh))
            found.append((structure.mesh, fields.copy()))
            solver.solve(loads, fields, 1e-9)
    (mesh, many), (alone, one) = found
    same = np.argsort(alone.node_ids()[alone.owned])[mesh.node_ids()[mesh.owned]]
    error = largest(comm, abs(many[..., mesh.owned] - one[..., same]).max(initial=0))
    assert error < 1e-6 * abs(one).max() < 0.1 * abs(one - fields).max()


def test_loose_solves_repeat_after_a_restore(comm):
    structure = clamped(comm, "tetra", [12, 5, 4])
    (loads, fields), moduli = end_loads(structure.mesh), designs(structure.mesh)
    with solver_of(structure) as first, solver_of(structure) as second:
        loose_solves(first, loads, fields, moduli[:2])
        resumed, state = fields.copy(), first.state()
        second.restore(state)
        loose_solves(first, loads, fields, moduli[2:])
        loose_solves(second, loads, resumed, moduli[2:])
    assert np.array_equal(state["aggregation_moduli"], moduli[0])
    assert np.array_equal(resumed, fields)


def test_stale_levels_are_refilled_within_a_long_solve(comm):
    """A few cells vanish, which is too little to pay for a refill in a short solve."""
    structure = clamped(comm, "tetra", [14, 6, 5])
    mesh, counts = structure.mesh, []
    moduli = np.where(abs(mesh.centroids()[:, :2] - [7.5, 4.5]).max(axis=1) < 0.5, 1e-6, 1)
    for earlier in [np.ones(len(moduli))], []:
        with solver_of(structure) as solver:
            for each in *earlier, moduli:
                solver.update(each)
            is_stale = largest(comm, (solver.state()["aggregation_moduli"] != moduli).any())
            assert is_stale == bool(earlier)
            counts.append(solver.solve(*end_loads(mesh), 1e-9)[1])
            assert np.array_equal(solver.state()["aggregation_moduli"], moduli)
    assert counts[0] <= counts[1] + 8
