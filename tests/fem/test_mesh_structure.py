"""A mesh's assembly and energies, against the dense matrices of its cells."""

import meshes
import numpy as np
import pytest

from hpc_rco.fem import elements
from hpc_rco.fem.assembly import stiffness_rows
from hpc_rco.fem.mesh_structure import MeshStructure
from hpc_rco.mesh.unstructured.distribution import distribute
from hpc_rco.parallel.petsc import MPI


@pytest.mark.parametrize(
    ("kind", "counts"), [("triangle", [3, 2]), ("tetra", [2, 2, 1]), ("quad", [3, 2])]
)
def test_sums_over_cells_of_many_materials_are_those_of_their_matrices(kind, counts):
    mesh = distribute(MPI.COMM_SELF, meshes.whole_mesh(meshes.box(kind, counts, warp=0.2)))
    [block], random, count = mesh.blocks(), np.random.default_rng(0), mesh.cell_count
    young, poisson, thickness, moduli = random.uniform(0.1, 0.45, (4, count))
    material = elements.Material(young, poisson - 0.2, thickness, (young > 0.3) & (mesh.dim == 2))
    structure = MeshStructure(mesh, material, np.zeros((mesh.dim, mesh.slots), bool))
    dense = elements.stiffness(block.shape, mesh.points()[block.nodes], material.of(block.cells))

    fields, sizes = random.normal(size=(5, mesh.dim, mesh.slots)), random.random(5)
    mixtures = random.normal(size=(3, 5, 5)) * [[[1]], [[0]], [[1]]]
    mixtures = mixtures + mixtures.transpose(0, 2, 1)
    u = (sizes[:, None, None] * fields)[:, :, block.nodes]
    grams = np.einsum("kica,caibj,ljcb->ckl", u, dense, u)[np.argsort(block.cells)]
    found = structure.mixed_energies(fields, sizes, mixtures) * structure.scale
    assert found == pytest.approx(np.einsum("ckl,mkl->mc", grams, mixtures), rel=1e-10)

    rows = stiffness_rows(structure)
    rows.assemble(moduli)
    left, right = fields[0].T[np.repeat(rows.rows, np.diff(rows.starts))], fields[1].T[rows.columns]
    work = np.einsum("ni,nij,nj", left, rows.values, right) * structure.scale
    assert work * sizes[0] * sizes[1] == pytest.approx(moduli @ grams[:, 0, 1], rel=1e-10)
