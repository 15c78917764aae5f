import meshes
import numpy as np
import pytest

from hpc_rco.mesh.unstructured import partitioning
from hpc_rco.mesh.unstructured.checking import check
from hpc_rco.mesh.unstructured.connectivity import Connectivity
from hpc_rco.mesh.unstructured.cutting import Cutter
from hpc_rco.mesh.unstructured.whole import Group, Step
from hpc_rco.parallel.petsc import PETSc


@pytest.mark.parametrize("processes", [4, 8, 100])
def test_portions_cover_the_mesh_once_and_complete_the_nodes_that_they_own(processes):
    points, blocks = meshes.box(["wedge", "hexahedron"], [6, 4, 4])
    mesh = meshes.whole_mesh((points, blocks))
    faces, left = check(mesh), np.flatnonzero(points[:, 0] == 0)
    mesh.groups["left"] = Group(nodes=left)
    mesh.steps["push"] = Step(left, np.ones((25, 3)), faces.boundary, np.ones(len(faces.boundary)))
    cutter = Cutter(Connectivity(mesh, faces), processes, "")
    portions = [cutter.portion(rank) for rank in range(processes)]

    for kind, count in (("cells", 144), ("nodes", len(points))):
        lists = [getattr(portion, kind) for portion in portions]
        assert sorted(np.concatenate([each.ids[: each.owned] for each in lists])) == [*range(count)]
        for each in lists:
            for ghost, owner in zip(each.ids[each.owned :], each.ghost_owners):
                assert ghost in lists[owner].ids[: lists[owner].owned]
    cells_at = np.bincount(np.concatenate([cells.ravel() for _, cells in blocks]))
    for portion in portions:
        nodes = portion.nodes
        used = np.concatenate([np.zeros(0, int), *(b.nodes.ravel() for b in portion.blocks)])
        assert (np.bincount(used)[: nodes.owned] == cells_at[nodes.ids[: nodes.owned]]).all()
        assert sorted(portion.sets["left"].nodes) == [*np.flatnonzero(portion.points[:, 0] == 0)]
        pressed = sum(len(values) for _, values in portion.steps["push"].pressures)
        assert pressed == sum(len(block.cells) for block in portion.boundary)
    assert sum(portion.steps["push"].forces.sum() for portion in portions) == 75


def test_a_scotch_whose_indices_differ_from_petscs_is_not_used(monkeypatch):
    other = 12 - np.dtype(PETSc.IntType).itemsize
    monkeypatch.setattr(partitioning, "_scotch_index_bytes", lambda: other)
    assert partitioning.graph_partitioner() != "ptscotch"
