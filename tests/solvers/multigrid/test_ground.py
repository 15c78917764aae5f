import meshes
import pytest
from problems import cantilever, merged, rough_design, write

from hpc_rco import evaluate

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("kind", ["plane", "box", "part"])
def test_the_multigrid_of_a_grid_agrees_with_a_factorization_on_elastic_supports(folder, kind):
    """Soft ones alone hold the part, and stiff ones lie within the coarse cells."""
    cells = (44, 30) if kind == "plane" else (12, 4, 4)
    supports = [
        {"where": {"x": 0}, "stiffness": [0.1, 0.02, 0.3][: len(cells)]},
        {"where": {"x": [2.5, 5.5], "y": 0}, "stiffness": [0, 1e7, 0][: len(cells)]},
    ]
    config = cantilever(cells, supports=supports, design={"filter": "none"})
    if kind == "part":
        points, blocks = meshes.box("hexahedron", [3, 1, 1])
        points = 4 * points + 0.4 * (3 - points[:, :1]) * points * [0, 1, 0]  # a tapered bar
        file = write(folder / "m.inp", meshes.deck(points, blocks))
        config = merged(config, mesh={"cells": None, "size": None, "file": file, "cell_size": 1})
        config = merged(config, material={"young": 1})
    design = rough_design(len(evaluate(merged(config, solver={"method": "direct"})).density))
    direct, multigrid = (
        evaluate(merged(config, solver={"method": method, "max_iterations": 60}), design)
        for method in ("direct", "multigrid")
    )
    assert multigrid.summary["solver"] == "multigrid"
    assert multigrid.compliances == pytest.approx(direct.compliances, rel=1e-8)
