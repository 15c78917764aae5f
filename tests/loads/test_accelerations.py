"""Gravity, rotation and point masses against closed forms, CalculiX and equal nodal forces."""

from contextlib import closing

import beam_decks
import meshes
import numpy as np
import pytest
import solids
from beam_decks import HELD, step
from problems import merged, rough_design, write

from hpc_rco import InputError, evaluate, make_config
from hpc_rco.problem.model import Model

SEAT = {"where": {"x": 4}, "mass": 3, "at": [5, 2]}


def plate(*loads, **tables):
    config = {
        "mesh": {"cells": [4, 2]},
        "material": {"density": 2},
        "supports": [{"where": {"x": 0}}],
        "loads": list(loads),
    }
    return merged(config, **tables)


def solved(config, design=1.0):
    return evaluate(make_config(config), design)


def heavy_deck(points, blocks, rest):
    return meshes.deck(points, blocks, rest).replace("*ELASTIC", "*DENSITY\n2.\n*ELASTIC")


@pytest.mark.parametrize("kind", ["grid", "quad8"])
def test_a_hanging_bar_has_the_compliance_of_theory(folder, kind):
    """(rho g)^2 A L^3 / 3E. Nodes are exact, so n linear cells miss 1 / 4n^2 of it."""
    config = plate(
        {"acceleration": [5, 0]},
        mesh={"thickness": 0.5},
        material={"young": 7, "poisson": 0},
    )
    if kind != "grid":
        file = write(folder / "m.inp", meshes.deck(*meshes.box(kind, (4, 2))))
        config = merged(config, mesh={"cells": None, "file": file})
    exact = 10**2 * 1 * 4**3 / (3 * 7) * (1 - (kind == "grid") / (4 * 4**2))
    assert solved(config).summary["mean"] == pytest.approx(exact, rel=1e-9)


def test_a_spinning_disc_on_the_grid_widens_as_in_theory(folder):
    """A thin ring's bore grows by rho w^2 a ((3 + nu) b^2 + (1 - nu) a^2) / 4E."""
    a, b, nu = 4, 10, 0.3
    angles, radii = np.meshgrid(np.linspace(0, np.pi / 2, 41), [a, b])
    points = np.column_stack([(radii * np.cos(angles)).ravel(), (radii * np.sin(angles)).ravel()])
    cells = np.arange(40)[:, None] + [0, 41, 42, 1]
    deck = meshes.deck(points.round(12), [("quad", cells)])
    bore = {"name": "bore", "where": {"x": 0, "y": a}, "direction": [0, 1]}
    config = plate(
        {"rotation": {"speed": 3, "center": [0, 0]}},
        mesh={"cells": None, "file": write(folder / "m.inp", deck), "cell_size": 0.25},
        material={"young": 200, "poisson": nu},
        supports=[{"where": {"x": 0}, "fix": "x"}, {"where": {"y": 0}, "fix": "y"}],
        problem={"displacements": [bore]},
    )
    exact = 2 * 3**2 * a * ((3 + nu) * b**2 + (1 - nu) * a**2) / (4 * 200)
    assert solved(config).summary["displacements"]["bore"] == pytest.approx(exact, rel=3e-3)


@pytest.mark.mpi
def test_cut_cells_keep_the_weight_and_its_moment(comm, folder):
    low, high = np.array([0.2, 0.1, 0.3]), np.array([3.5, 1.7, 2.6])
    spin = {"speed": 2, "center": [0, 1, 0], "axis": "x"}
    config = plate(
        {"acceleration": [0, 0, -3]},
        {"rotation": spin},
        mesh={"cells": None, "file": solids.stl(folder, solids.brick(low, high)), "cell_size": 1},
        supports=[{"where": {"x": 0.2}}],
    )
    with closing(Model(comm, make_config(config))) as model:
        mesh = model.mesh
        model.structure.fixed[...] = False  # so that the supported nodes keep their forces
        forces = np.zeros((2, 3, mesh.slots))
        model.scenarios.patterns_on(np.full(len(mesh.cell_ids), 0.25), slice(2)).add_to(forces)
        forces, points = forces[:, :, mesh.owned], mesh.points()[mesh.owned]
    mass, centre = 0.25 * 2 * np.prod(high - low), (low + high) / 2
    expected = mass * np.array([[0, 0, -3], 4 * (centre - [0, 1, 0]) * [0, 1, 1]])
    assert comm.allreduce(forces.sum(axis=2)) == pytest.approx(expected, abs=1e-7)
    assert comm.allreduce(forces[0, 2] @ points) == pytest.approx(-3 * mass * centre)


@beam_decks.needs_calculix
@pytest.mark.parametrize("kind", ["hexahedron", "tetra10"])
def test_a_decks_body_loads_match_calculix(folder, kind):
    points, blocks = meshes.box(kind, (4, 2, 2), warp=0.1)
    extras = f"*ELSET, ELSET=SOME\n5, 6, 7\n*ELEMENT, TYPE=MASS, ELSET=M\n900, {len(points)}\n"
    steps = [
        step("*CLOAD", "RIGHT, 2, 1.", "*DLOAD", "EALL, GRAV, 3., 0., 0.6, -0.8"),
        step("*DLOAD, OP=NEW", "EALL, CENTRIF, 2., 1., 0., 0., 0., 0.6, 0.8"),
        step("*CLOAD, OP=NEW", "*DLOAD, OP=NEW", "SOME, GRAV, 2, 0, 0, 1", "M, GRAV, 2, 0, 0, 1"),
    ]
    text = heavy_deck(points, blocks, extras + "*MASS, ELSET=M\n1.5\n" + HELD + "".join(steps))
    result = solved({"mesh": {"file": write(folder / "m.inp", text)}})
    assert result.compliances == pytest.approx(
        beam_decks.calculix_compliances(folder, text), rel=1e-5
    )
    assert result.summary["mass"] == pytest.approx(2 * 16 + 1.5)


def test_a_config_and_a_deck_say_the_same_on_a_grid_and_on_its_mesh(folder):
    points, blocks = meshes.box("hexahedron", (4, 2, 2))
    steps = [
        step("*DLOAD", "EALL, GRAV, 3., 0., 0., -1."),
        step("*DLOAD, OP=NEW", "EALL, CENTRIF, 4., 1., 0., 0., 0., 3., 4."),
    ]
    file = write(folder / "m.inp", heavy_deck(points, blocks, HELD + "".join(steps)))
    shared = {"masses": [{**SEAT, "at": [5, 2, 0]}], "design": {"filter": "none"}}
    config = plate(
        {"acceleration": [0, 0, -3]},
        {"rotation": {"speed": 2, "center": [1, 0, 0], "axis": [0, 3, 4]}},
        mesh={"cells": [4, 2, 2]},
        material={"young": 200, "poisson": 0.25},
        **shared,
    )
    design = rough_design(16)
    expected = solved({"mesh": {"file": file}, **shared}, design).compliances
    assert solved(config, design).compliances == pytest.approx(expected, rel=1e-9)


@pytest.mark.mpi
def test_a_decks_body_loads_and_masses_go_onto_the_grid(folder):
    points, blocks = meshes.box("hexahedron", (4, 2, 2))
    sets = "*ELSET, ELSET=A, GENERATE\n1, 5\n*ELSET, ELSET=B, GENERATE\n6, 16\n"
    mass = f"*ELEMENT, TYPE=MASS, ELSET=M\n900, {len(points)}\n*MASS, ELSET=M\n1.5\n"
    steps = [
        step("*DLOAD", *(f"{name}, GRAV, 3., 0., 0., -1." for name in "ABM")),
        step("*DLOAD, OP=NEW", "EALL, CENTRIF, 4., 1., 0., 0., 0., 3., 4."),
    ]
    text = heavy_deck(points, blocks, sets + mass + HELD + "".join(steps))
    mesh, loads = {"file": write(folder / "m.inp", text)}, [{"acceleration": [1, 2, 0]}]
    expected = solved({"mesh": mesh, "loads": loads})
    on_grid = solved({"mesh": {**mesh, "cell_size": 1}, "loads": loads})
    assert on_grid.compliances == pytest.approx(expected.compliances, rel=1e-8)
    assert on_grid.summary["mass"] == pytest.approx(2 * 16 + 1.5)
    write(folder / "m.inp", text.replace("B, GRAV, 3.", "B, GRAV, 4."))
    with pytest.raises(InputError, match="only some of its elements"):
        solved({"mesh": {**mesh, "cell_size": 1}})


def test_a_point_mass_acts_as_a_force_at_its_centre(caplog):
    spin = {"speed": 2, "center": [1, 0]}
    config = plate({"acceleration": [1, -2]}, {"rotation": spin}, masses=[SEAT])
    result = solved(merged(config, material={"density": None}))
    assert "all of the cells have no density" in caplog.text
    forces = [{"where": {"x": 4}, "at": [5, 2], "force": f} for f in ([3, -6], [48, 24])]
    assert result.compliances == pytest.approx(solved(plate(*forces)).compliances, rel=1e-10)
    assert solved(config).summary["mass"] == pytest.approx(2 * 8 + 3)


def test_a_table_of_accelerations_costs_a_solve_per_load_rank(folder):
    rows = np.random.default_rng(0).normal(size=(12, 4))
    table = "ax,ay,slanted,push\n" + "\n".join(",".join(map(str, row)) for row in rows)
    config = plate(
        {"name": "ax", "acceleration": [1, 0]},
        {"name": "ay", "acceleration": [0, 1]},
        {"name": "slanted", "acceleration": [1, 2]},
        {"name": "push", "where": {"x": 4}, "force": [0, 9]},
        masses=[SEAT],
        scenarios={"table": write(folder / "t.csv", table)},
    )
    design = rough_design(8)
    result = solved(config, design)
    assert result.summary["load_rank"] == 3
    naive = solved(merged(config, solver={"evaluation": "naive"}), design)
    assert result.compliances == pytest.approx(naive.compliances, rel=1e-9)
    cut = solved(merged(config, scenarios={"max_rank": 2}), design)
    error = np.abs(cut.compliances / result.compliances - 1).max()
    assert cut.summary["cut_error"]["max"] == pytest.approx(error, rel=1e-6)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"material": {"density": None}}, "loads.0. acts on mass, .* give material.density"),
        ({"loads": [{"acceleration": [0, 1], "where": {"x": 4}}]}, "leave out where"),
        ({"loads": [{"acceleration": [0, 1], "force": [0, 1]}]}, "exactly one of"),
        ({"loads": [{"acceleration": [0, 0, 1]}]}, "acceleration = .* needs 2 components"),
        ({"loads": [{"acceleration": [0, 0]}]}, "the loads are all zero"),
        ({"loads": [{"rotation": {"speed": 1, "center": [0, 0], "axis": [1, 0, 1]}}]}, "in 2D"),
        ({"masses": [{**SEAT, "where": {"x": 9}}]}, r"masses\[0\].where"),
        ({"masses": [{**SEAT, "where": {"x": 4, "y": 0}}]}, r"masses\[0\].where is a point"),
    ],
)
def test_bad_input_is_refused_by_its_key(tables, message):
    with pytest.raises(InputError, match=message):
        solved(plate({"acceleration": [0, 1]}, **tables))


def test_what_is_probably_not_meant_gets_a_warning(caplog):
    solved(plate({"where": {"x": 4}, "force": [0, 1]}, masses=[SEAT]))
    assert "[[masses]] put no force" in caplog.text
    solved(plate({"rotation": {"speed": 1, "center": [0, 0]}, "amplitude": -2}))
    assert "the square of the speed" in caplog.text
