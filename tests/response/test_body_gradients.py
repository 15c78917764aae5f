"""Every response's gradient, where the loads change with the design."""

from contextlib import closing

import meshes
import pytest
import solids
from problems import cantilever, merged, write
from response import test_gradients

from hpc_rco import make_config
from hpc_rco.problem.model import Model

pytestmark = pytest.mark.mpi

AMPLITUDE = {"amplitude": {"uniform": [0.2, 2]}}
LOADS = [
    {"acceleration": [0.3, -1, 0], **AMPLITUDE},
    {"rotation": {"speed": 0.4, "center": [1, -1, 0]}, **AMPLITUDE},
    {"where": {"x": 6}, "force": [1, 2, 0], "amplitude": {"normal": [0, 1]}},
]
TWO_BODIES = "*ELSET, ELSET=SOME\n5, 6, 12\n*STEP\n*STATIC\n*DLOAD\nSOME, BZ, 2.\n*END STEP\n"


def model_of(comm, folder, case):
    config = cantilever(
        (6, 3),
        problem=test_gradients.EVERY_RESPONSE,
        material={"young": 70, "density": 0.5},
        loads=LOADS,
        masses=[{"where": {"x": 6}, "mass": 1}],
    )
    if case == "naive":
        config = merged(config, solver={"evaluation": "naive"}, mesh={"thickness": 2})
    elif case == "a part under multigrid":
        file = solids.stl(folder, solids.brick([0, 0, 0], [6, 2.4, 1.3]))
        mesh = {"cells": None, "size": None, "file": file, "cell_size": 1}
        config = merged(config, mesh=mesh, solver={"method": "multigrid", "tolerance": 1e-11})
    else:
        points, blocks = meshes.box("hexahedron", (6, 2, 2), warp=0.1)
        deck = meshes.deck(points, blocks, test_gradients.RIGID_END + TWO_BODIES)
        mesh = {"cells": None, "size": None, "file": write(folder / "m.inp", deck)}
        config = merged(config, mesh=mesh, solver={"method": "gamg", "tolerance": 1e-12})
    return closing(Model(comm, make_config(config)))


@pytest.mark.parametrize("case", ["naive", "a part under multigrid", "a rigid body under gamg"])
def test_gradients_follow_the_designs_own_mass(comm, folder, case, monkeypatch):
    monkeypatch.setattr(test_gradients, "model_of", model_of)
    test_gradients.test_every_gradient_matches_finite_differences(comm, folder, case)
