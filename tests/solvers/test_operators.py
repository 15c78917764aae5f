"""Each solver's product and preconditioner, against a dense K that is summed here."""

import meshes
import numpy as np
import pytest
from problems import cantilever, merged, write
from scipy import linalg
from solids import brick, stl

from hpc_rco import make_config
from hpc_rco.fem import elements
from hpc_rco.parallel.petsc import MPI
from hpc_rco.problem.model import Model
from hpc_rco.solvers.base import BATCH

pytestmark = pytest.mark.mpi


def config_of(kind, folder):
    """Each is large enough to have coarse levels."""
    if kind.startswith("grid"):
        return cantilever((9, 6, 4) if kind == "grid" else (26, 14))
    if kind == "part":
        file = stl(folder, brick([0, 0, 0], [9, 3, 4]), brick([0, 2, 0], [3.5, 8, 4]))
        return cantilever(
            (9, 3, 4), mesh={"cells": None, "size": None, "file": file, "cell_size": 1}
        )
    counts = [9, 5, 4] if kind == "tetra" else [14, 7]
    file = write(folder / "m.inp", meshes.deck(*meshes.box(kind, counts, warp=0.2)))
    return cantilever(counts, mesh={"cells": None, "size": None, "file": file})


def dense_stiffness(config):
    """K over its scale on the free dofs, a mask (nodes, dim) of those, and the cells' moduli."""
    model = Model(MPI.COMM_SELF, make_config(config))
    mesh, structure, ids = model.mesh, model.structure, model.mesh.node_ids()
    moduli = np.random.default_rng(0).uniform(0.1, 1, mesh.cell_count)
    factors = mesh.with_ghosts(moduli[mesh.cell_ids] * getattr(mesh, "shares", 1))
    matrix = np.zeros((mesh.node_count * mesh.dim,) * 2)
    for block in mesh.blocks():
        material = structure.material.of(block.cells)
        cells = elements.stiffness(block.shape, mesh.points()[block.nodes], material)
        for nodes, cell, factor in zip(block.nodes, cells, factors[block.cells]):
            dofs = (mesh.dim * ids[nodes, None] + np.arange(mesh.dim)).ravel()
            matrix[np.ix_(dofs, dofs)] += factor * cell.reshape(len(dofs), -1) / structure.scale
    free = np.zeros((mesh.node_count, mesh.dim), bool)
    free[ids[mesh.owned]] = ~structure.fixed.T[mesh.owned]
    model.close()
    return matrix[np.ix_(free.ravel(), free.ravel())], free, moduli


class Operators:
    """A solver's two maps, on whole vectors (count, free dofs)."""

    def __init__(self, model, free):
        self.mesh, self.solver, self._free = model.mesh, model.solver, free

    def fields(self, vectors):
        """With ghosts, and 0 on fixed dofs and padding."""
        by_node, ids = np.zeros((len(vectors), *self._free.shape)), self.mesh.node_ids()
        by_node[:, self._free] = vectors
        return by_node[:, ids].transpose(0, 2, 1) * (ids >= 0)

    def vectors(self, fields):
        by_node, owned = np.zeros((len(fields), *self._free.shape)), self.mesh.owned
        by_node[:, self.mesh.node_ids()[owned]] = fields[:, :, owned].transpose(0, 2, 1)
        return self.mesh.comm.allreduce(by_node)[:, self._free]

    def multiply(self, vectors):
        return self.vectors(self.solver.multiply(self.fields(vectors)))

    def precondition(self, vectors):
        return self.vectors(self.solver.precondition(self.fields(vectors)))


@pytest.fixture(params=["grid", "grid 2D", "part", "tetra", "triangle6"])
def config(request, folder):
    return config_of(request.param, folder)


@pytest.fixture(params=["multigrid", "gamg", "direct"])
def system(request, config, comm):
    matrix, free, moduli = dense_stiffness(config)
    model = Model(comm, make_config(merged(config, solver={"method": request.param})))
    model.solver.update(moduli[model.mesh.cell_ids])
    yield Operators(model, free), matrix
    model.close()


def noise(count, matrix):
    return np.random.default_rng(1).normal(size=(count, len(matrix)))


def test_the_product_is_that_of_the_assembled_matrix_whatever_lies_off_the_unknowns(system):
    operators, matrix = system
    vectors, owned = noise(BATCH + 3, matrix), operators.mesh.owned
    fields = operators.fields(vectors)
    fields[(fields == 0) | ~owned] = np.nan
    given = fields.copy()
    expected = operators.fields(vectors @ matrix) * owned
    np.testing.assert_allclose(operators.solver.multiply(fields), expected, rtol=0, atol=1e-11)
    np.testing.assert_array_equal(fields, given)
    assert operators.solver.multiply(fields[:0]).shape == fields[:0].shape


def test_the_preconditioner_is_symmetric_and_near_the_inverse_for_forces_of_any_size(system):
    operators, matrix = system
    forces = noise(BATCH + 3, matrix)
    fields = operators.solver.precondition(operators.fields(forces))
    moves, exact = operators.vectors(fields), np.linalg.solve(matrix, forces.T).T
    np.testing.assert_allclose(fields, operators.fields(moves), atol=1e-6 * np.abs(moves).max())
    work, errors = forces @ moves.T, moves - exact
    assert np.abs(work - work.T).max() < 1e-4 * work.max()
    # A cycle that converges by itself leaves less energy in the error than the answer has.
    left = ((errors @ matrix) * errors).sum(axis=1) / (exact * forces).sum(axis=1)
    assert left.max() < (1e-16 if operators.solver.name == "direct" else 1)
    sizes = np.array([[0], [2.0**-200], [2.0**200]])
    scaled = operators.precondition(sizes * forces[:3])
    assert np.all(np.abs(scaled - sizes * moves[:3]) <= 1e-4 * sizes * np.abs(moves).max())


def test_a_block_eigensolver_finds_the_softest_modes_with_the_two(system):
    """LOBPCG, which with no preconditioner would need hundreds of steps."""
    operators, matrix = system
    modes = before = np.linalg.qr(noise(4, matrix).T)[0].T
    for _ in range(25):
        products = operators.multiply(modes)
        moves = operators.precondition(products - (products @ modes.T) @ modes)
        basis = np.linalg.qr(np.vstack([modes, moves, before]).T)[0].T
        values, weights = np.linalg.eigh(basis @ operators.multiply(basis).T)
        modes, before = weights[:, :4].T @ basis, modes
    assert values[:3] == pytest.approx(linalg.eigvalsh(matrix, subset_by_index=[0, 2]), rel=1e-6)
