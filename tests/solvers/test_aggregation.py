"""The coarse levels only steer CG, so a wrong one would pass every test of the answers."""

import meshes
import pytest
from problems import cantilever, rough_design, write
from scipy import sparse

from hpc_rco import make_config
from hpc_rco.fem.assembly import stiffness_rows
from hpc_rco.problem.model import Model
from hpc_rco.solvers.multigrid.aggregation import CoarseSpace, Numbering, interpolations
from hpc_rco.solvers.multigrid.block_sparse import BlockMatrix

pytestmark = pytest.mark.mpi


def gathered(comm, matrix, nodes):
    size, rows = matrix.blocks.shape[1], len(matrix.starts) - 1
    entries = matrix.blocks, nodes.local[matrix.columns], matrix.starts
    own = sparse.bsr_matrix(entries, (size * rows, size * nodes.bounds[-1])).tocsr()
    return sparse.vstack(comm.allgather(own))


@pytest.mark.parametrize(("kind", "counts"), [("tetra", [24, 12, 9]), ("triangle", [90, 50])])
def test_each_coarse_matrix_is_scipys_galerkin_product(comm, folder, kind, counts):
    text = meshes.deck(*meshes.box(kind, counts, warp=0.2))
    mesh = {"cells": None, "size": None, "file": write(folder / "m.inp", text)}
    model = Model(comm, make_config(cantilever(counts, mesh=mesh)))
    rows = stiffness_rows(model.structure)
    rows.assemble(rough_design(model.mesh.cell_count)[model.mesh.cell_ids] ** 3)
    nodes, matrix = Numbering.of(rows), BlockMatrix(rows.starts, rows.columns, rows.values)
    expected, levels = gathered(comm, matrix, nodes), interpolations(model.structure, rows)
    assert len(levels) >= 2
    for interpolation, bounds in levels:
        space = CoarseSpace(comm, nodes, matrix, interpolation, bounds)
        nodes, matrix = space.nodes, space.galerkin(matrix)
        whole = sparse.vstack(comm.allgather(interpolation)).astype(float)
        expected = whole.T @ expected @ whole
        assert abs(gathered(comm, matrix, nodes) - expected).max() <= 1e-12 * abs(expected).max()
    model.close()
