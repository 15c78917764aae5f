"""One finite-difference test for every response, through every map, on every kind of mesh."""

from contextlib import closing

import meshes
import numpy as np
import pytest
from problems import cantilever, merged, rough_design, write

from hpc_rco import make_config
from hpc_rco.parallel.collective import total
from hpc_rco.problem.formulation import formulate
from hpc_rco.problem.model import Model
from hpc_rco.problem.terms.user_risk import UserRisk

pytestmark = pytest.mark.mpi

TIP = {"x": 6, "y": [0, 2]}
EVERY_RESPONSE = {
    "minimize": "volume",
    "cvar_level": 0.73,
    "limits": dict.fromkeys(["mean", "mean_std", "cvar", "max", "stress"], 1),
    "displacements": [
        {"name": "length", "where": TIP, "limit": 1},
        {"name": "slanted", "where": TIP, "direction": [1, 2, 0], "limit": 1},
    ],
}
PASSIVE = {"solid": [{"x": [4.5, 6], "y": [0, 1]}], "void": [{"x": [2, 3], "y": [1, 2]}]}
ROUGH = {"radius": 1.2}
EVERY_RULE = {
    "min_size": 2.2,
    "extrude": "z",
    "draw": ["+x", "-x"],
    "print_direction": "+y",
    "solid": [{"x": [5, 6], "y": [3, 4], "z": [0, 1]}],
}
RIGID_END = (
    "*NODE\n900, 7, 1, 1\n901, 0, 0, 0\n*RIGID BODY, NSET=RIGHT, REF NODE=900, ROT NODE=901\n"
)
#: The kind of mesh, the counts of its cells, and tables of the config.
CASES = {
    "no filter": ("grid", (6, 3), {"design": {"filter": "none"}}),
    "cone and passive cells": ("grid", (6, 3), {"design": PASSIVE}),
    "nodal": ("grid", (6, 3, 2), {"design": {"filter": "nodal", "projection": "exponential"}}),
    "helmholtz": ("grid", (6, 3), {"design": {"filter": "helmholtz", "symmetry": ["y"]}}),
    "naive": ("grid", (6, 3), {"solver": {"evaluation": "naive"}, "mesh": {"plane": "strain"}}),
    "multigrid": ("grid", (6, 3, 2), {"solver": {"method": "multigrid", "tolerance": 1e-11}}),
    "cone on a mesh": ("triangle", (6, 3), {"design": {**PASSIVE, "symmetry": ["x"]}}),
    "nodal on a mesh": ("quad", (6, 3), {"design": {"filter": "nodal", "symmetry": ["x", "y"]}}),
    "helmholtz on a mesh": ("tetra10", (6, 2, 1), {"design": {"filter": "helmholtz"}}),
    "min_size": ("grid", (6, 5), {"design": {**PASSIVE, "min_size": 2.5}}),
    "min_size on a mesh": ("triangle", (6, 4), {"design": {"min_size": 2.6, "radius": 3}}),
    "extrude": ("grid", (6, 3, 2), {"design": {"extrude": "z", "draw": ["+y"], "radius": 1.5}}),
    "draw": ("grid", (6, 3, 2), {"design": {**PASSIVE, "draw": ["+y", "-z", "-x"], **ROUGH}}),
    "print": ("grid", (6, 3, 2), {"design": {**PASSIVE, "print_direction": "-y", **ROUGH}}),
    "print after projection": (
        "grid",
        (6, 3),
        {"design": {"print_direction": "+x", "projection": "exponential", "symmetry": ["y"]}},
    ),
    "every rule": ("grid", (6, 4, 3), {"design": EVERY_RULE}),
    "a rigid body": ("hexahedron", (6, 2, 2), {}),
}


def model_of(comm, folder, case):
    kind, counts, tables = CASES[case]
    config = cantilever(counts, problem=EVERY_RESPONSE, material={"young": 70})
    if kind != "grid":
        points, blocks = meshes.box(kind, counts)
        points[:, 0] = points[:, 0] * (points[:, 0] + 6) / 12  # graded
        deck = meshes.deck(points, blocks, RIGID_END if case == "a rigid body" else "")
        mesh = {"cells": None, "size": None, "file": write(folder / "m.inp", deck)}
        config = merged(config, mesh=mesh)
    return closing(Model(comm, make_config(merged(config, **tables))))


@pytest.mark.parametrize("case", CASES)
def test_every_gradient_matches_finite_differences(comm, folder, case):
    with model_of(comm, folder, case) as model:
        mesh, terms = model.mesh, formulate(model).terms
        terms.append(UserRisk(comm, lambda c: (np.log(c).sum(), 1 / c)))
        x, direction, by_peak = (rough_design(mesh.cell_count, n)[mesh.cell_ids] for n in range(3))
        direction -= 0.4
        # All three are alive at once, and the first is asked for its gradients last.
        here, above, below = (
            model.analyse(model.chain.pinned(x + step * direction), 3, 3)
            for step in (0, 1e-5, -1e-5)
        )

        def check(name, value, gradient, field=here.design):
            slope = total(comm, model.by_x(field, gradient) @ direction)
            assert slope == pytest.approx((value(above) - value(below)) / 2e-5, rel=1e-6), name

        for term in terms:
            read = term.response.read
            field = here.design.support if term.name == "print_support" else here.design
            check(term.name, lambda at, read=read: read(at).value, read(here).gradient(), field)
        check(
            "a weighted sum of all peaks",
            lambda at: total(comm, by_peak @ model.stress.peaks(at).values),
            model.stress.gradient(here, model.stress.peaks(here), by_peak),
        )
        if here.design.charged:
            check(
                "the volume that is charged",
                lambda at: model.volume.read(at).charged_value,
                model.volume.shares,
                here.design.charged,
            )
