"""Constraints and springs, against a dense solve on the null space of the equations."""

from contextlib import closing

import meshes
import numpy as np
import pytest
from beam_decks import HELD
from joined_decks import TIE, coupling, spring, two_blocks
from problems import cantilever, merged, rough_design, write
from scipy import linalg

from hpc_rco import InputError, evaluate, make_config
from hpc_rco.fem import elements
from hpc_rco.fem.assembly import stiffness_rows
from hpc_rco.fem.building import build_structure
from hpc_rco.fem.rigid import move_members
from hpc_rco.loads.patterns import step_pattern
from hpc_rco.mesh.connections import DistributingCoupling, Equations, Springs
from hpc_rco.mesh.constraints import splitting
from hpc_rco.mesh.shapes import shape
from hpc_rco.mesh.unstructured.distribution import distribute
from hpc_rco.mesh.unstructured.whole import Step
from hpc_rco.parallel.collective import total
from hpc_rco.parallel.timing import Stopwatch
from hpc_rco.problem.formulation import formulate
from hpc_rco.problem.model import Model
from hpc_rco.solvers.selection import CheckedSolver, method_for


def entangled(seed):
    """A bar with chained, repeated and long equations, and springs. Also those as dense rows."""
    random = np.random.default_rng(seed)
    mesh = meshes.whole_mesh(meshes.box("hexahedron", [6, 3, 2], warp=0.1))
    mesh.points = np.vstack([mesh.points, [[7, 1, 1]]])
    count = len(mesh.points)
    mesh.labels = np.arange(count)
    mesh.supports = np.argwhere(np.tile(mesh.points[:, :1] == 0, 3))
    short = np.column_stack([random.choice(count, (12, 2)), [count - 1] * 12])
    short = np.vstack([short, random.choice(count, (6, 3))])
    vectors = random.normal(size=(18, 3, 3)) * (random.random((18, 3, 3)) < 0.7)
    mesh.equations = [Equations.of_vectors(short, vectors, "")] * 2
    long, factors = np.tile(np.arange(count), (2, 1)), random.normal(size=(2, count, 3))
    mesh.equations.append(Equations.of_vectors(long, factors, ""))
    springs = Springs(random.choice(count, (5, 2)), random.normal(size=(5, 2, 3)), random.random(5))
    mesh.springs = [springs]
    forces = random.normal(size=(count, 3))
    mesh.steps["push"] = Step(np.arange(count), forces, np.zeros((0, 2), int), np.zeros(0))

    def dense(nodes, vectors):
        rows = np.zeros((len(nodes), count, 3))
        np.add.at(rows, (np.arange(len(nodes))[:, None], nodes), vectors)
        return rows.reshape(len(nodes), -1)

    fixed = np.eye(3 * count)[mesh.supports @ [3, 1]]
    equations = np.vstack([fixed, dense(short, vectors), dense(long, factors)])
    stretches = dense(springs.nodes, springs.directions) * np.sqrt(springs.stiffness)[:, None]
    return mesh, equations, stretches


def dense_solution(mesh, equations, stretches, moduli):
    [(name, cells)], matrix = mesh.blocks, stretches.T @ stretches
    each = elements.stiffness(shape(name), mesh.points[cells], elements.Material(1.0, 0.3))
    for nodes, cell, modulus in zip(cells, each, moduli):
        dofs = (3 * nodes[:, None] + np.arange(3)).ravel()
        matrix[np.ix_(dofs, dofs)] += modulus * cell.reshape(24, 24)
    free = linalg.null_space(equations)
    reduced = np.linalg.solve(free.T @ matrix @ free, free.T @ mesh.steps["push"].forces.ravel())
    return (free @ reduced).reshape(-1, 3)


def structure_of(comm, whole, method="direct"):
    config = make_config({"mesh": {"file": "unread.inp"}, "solver": {"method": method}})
    return build_structure(distribute(comm, whole if comm.rank == 0 else None), config), config


@pytest.mark.mpi
@pytest.mark.parametrize(("method", "seed"), [("direct", 0), ("gamg", 1), ("multigrid", 2)])
def test_any_equations_and_springs_give_the_dense_solution(comm, monkeypatch, method, seed):
    monkeypatch.setattr(splitting, "LONGEST", 8)
    monkeypatch.setattr(splitting, "_CLUSTER", 5)
    whole, equations, stretches = entangled(seed)
    moduli = rough_design(36)
    expected = dense_solution(whole, equations, stretches, moduli)
    structure, config = structure_of(comm, whole, method)
    mesh, fields = structure.mesh, np.zeros((1, 3, structure.mesh.slots))
    assert mesh.node_count > len(expected)  # the long equations were split
    with closing(CheckedSolver(structure, config.solver, 1, Stopwatch())) as solver:
        for each in (np.ones(36), moduli):
            solver.update(each[mesh.cell_ids])
        solver.solve(step_pattern(structure, mesh.deck_steps["push"]), fields, 1e-11)
        assert solver.name == method
    move_members(mesh, fields[0])
    mine = mesh.owned & (mesh.node_ids() < len(expected))
    found = fields[0].T[mine] / structure.scale
    assert found == pytest.approx(expected[mesh.node_ids()[mine]], abs=1e-7 * abs(expected).max())


def test_a_large_distributing_coupling_keeps_the_matrix_sparse(comm):
    """It adds nothing if it only carries loads. A dense block would have 26 times the entries."""
    counts = []
    for held in (None, [], [0, 1]):
        mesh = meshes.whole_mesh(meshes.box("quad", [1, 600]))
        count, end = len(mesh.points), np.flatnonzero(mesh.points[:, 0] == 1)
        mesh.points, mesh.labels = np.vstack([mesh.points, [[2, 0]] * 2]), np.arange(count + 2)
        mesh.supports = np.argwhere(np.tile(mesh.points[:, :1] == 0, 2))
        if held is not None:
            mesh.couplings = [DistributingCoupling(end, count, count + 1, np.ones(len(end)))]
            mesh.supports = np.array([*mesh.supports, *([count, axis] for axis in held)])
        counts.append(total(comm, len(stiffness_rows(structure_of(comm, mesh)[0]).columns)))
    assert counts[1] == counts[0] + 2
    assert counts[2] < 6 * counts[0]


@pytest.mark.mpi
@pytest.mark.parametrize(("is_held", "method"), [(False, "multigrid"), (True, "direct")])
def test_auto_factors_a_mesh_that_a_distributing_coupling_holds(comm, is_held, method):
    whole = meshes.whole_mesh(meshes.box("hexahedron", [48, 5, 5]))
    count, end = len(whole.points), np.flatnonzero(whole.points[:, 0] == 48)
    whole.points, whole.labels = np.vstack([whole.points, [[49, 2, 2]] * 2]), np.arange(count + 2)
    whole.couplings = [DistributingCoupling(end, count, count + 1, np.ones(len(end)))]
    whole.supports = np.array([[count, axis] for axis in range(3 * is_held)], int).reshape(-1, 2)
    assert method_for(distribute(comm, whole if comm.rank == 0 else None), "auto", 1) == method


@pytest.mark.mpi
def test_gradients_follow_the_links_and_leave_out_the_springs(comm, folder):
    rest = "*NODE, NSET=REF\n900, 5, 0.5, 1\n" + coupling("DISTRIBUTING", "") + TIE + HELD
    rest += spring("SPRING2", "900, 30", "2, 1", "3.")
    problem = {
        "minimize": "volume",
        "limits": {"mean": 1, "stress": 1},
        "displacements": [{"name": "pin", "where": {"set": "REF"}, "limit": 1}],
    }
    config = {
        "mesh": {"file": write(folder / "m.inp", two_blocks(rest)), "dialect": "abaqus"},
        "supports": [{"where": {"x": [2, 4], "z": 0}, "stiffness": [0, 4, 9]}],
        "loads": [{"where": {"set": "REF"}, "force": [1, 2, 3]}],
        "problem": problem,
        "design": {"filter": "none"},
    }
    with closing(Model(comm, make_config(config))) as model:
        x, direction = (rough_design(17, seed)[model.mesh.cell_ids] for seed in range(2))
        here, above, below = (model.analyse(x + h * direction, 3, 0) for h in (0, 1e-5, -1e-5))
        for term in formulate(model).terms:
            read = term.response.read
            slope = total(comm, model.by_x(here.design, read(here).gradient()) @ direction)
            difference = (read(above).value - read(below).value) / 2e-5
            assert slope == pytest.approx(difference, rel=1e-6), term.name


def test_a_tied_bar_has_the_stress_and_the_stretch_of_a_whole_one(folder):
    text = two_blocks(TIE + HELD, ("hexahedron", [1, 4, 4]))
    config = {
        "mesh": {"file": write(folder / "m.inp", text)},
        "material": {"poisson": 0},
        "supports": [{"where": {"y": 0}, "fix": "y"}],  # which takes both sides of the tie
        "loads": [{"where": {"x": 4}, "force": [12, 0, 0]}],
        "problem": {"displacements": [{"name": "tie", "where": {"set": "FINE"}, "limit": 1}]},
    }
    result = evaluate(config)
    assert result.peak_stress == pytest.approx(3)
    assert result.summary["displacements"]["tie"] == pytest.approx(3 * 2 / 200)


def on_springs(mesh, method="direct"):
    return {
        "mesh": mesh,
        "material": {"young": 50, "poisson": 0.3},
        "supports": [{"where": {"x": 0}, "stiffness": [8, 1e-7, 1e-7]}],
        "loads": [{"where": {"x": 6}, "force": [2, 0, 0]}],
        "solver": {"method": method},
        "design": {"filter": "none"},
    }


@pytest.mark.parametrize("kind", ["box", "part", "tetra10", "hexahedron20"])
def test_an_elastic_support_is_a_spring_in_series(folder, kind):
    """C = F**2 (1 / k + L / (E A)), since it is spread as the force is."""
    mesh = {"cells": [6, 2, 2]}
    if kind != "box":
        cells = meshes.box("tetra" if kind == "part" else kind, [6, 2, 2])
        mesh = {"file": write(folder / "m.inp", meshes.deck(*cells))}
        mesh["cell_size"] = 0.75 if kind == "part" else None
    expected, tolerance = 4 * (1 / 8 + 6 / 200), 1e-2 if kind == "part" else 1e-7
    assert evaluate(on_springs(mesh)).compliances == pytest.approx([expected], rel=tolerance)


@pytest.mark.parametrize(
    ("support", "message"),
    [
        ({"stiffness": [1, 0]}, "free to slide along y"),
        ({"stiffness": [0, 0]}, "supports nothing"),
        ({"stiffness": [1, -1]}, "greater than or equal to 0"),
        ({"stiffness": [1, 1], "fix": "y"}, "y is fixed"),
        ({"stiffness": [1, 1, 1]}, r"supports\[0\].stiffness"),
    ],
)
def test_a_faulty_elastic_support_is_refused(support, message):
    supports = [{"where": {"x": 0}, **support}]
    with pytest.raises(InputError, match=message):
        evaluate(merged(cantilever(), supports=supports, solver={"method": "direct"}))
