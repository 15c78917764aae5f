"""Peak stresses and displacements, against closed forms, brute force and CalculiX."""

import beam_decks
import meshes
import numpy as np
import pytest
from problems import cantilever, merged, rough_design, write

from hpc_rco import InputError, evaluate, read_result

UNFILTERED = {"design": {"filter": "none"}}


def on_mesh(config, folder, kind, counts):
    path = write(folder / "m.inp", meshes.deck(*meshes.box(kind, counts)))
    return merged(config, mesh={"cells": None, "size": None, "file": path})


@pytest.mark.parametrize("kind", ["grid", *meshes.DECK_TYPES])
def test_peaks_of_uniform_stresses_are_the_closed_form(folder, kind):
    """Pressures on a box that slides on three faces are its principal stresses."""
    dim = 3 if kind == "grid" else meshes.shape(kind).dim
    counts, axes = [3, 2, 2][:dim], "xyz"[:dim]
    config = {
        "mesh": {"cells": counts},
        "supports": [{"where": {axis: 0}, "fix": axis} for axis in axes],
        "loads": [{"where": {axis: n}, "pressure": 1} for axis, n in zip(axes, counts)],
        "continuation": {"penalty": [1], "beta": [0]},
        "design": {"filter": "none", "min_stiffness": 1e-12},
    }
    config = config if kind == "grid" else on_mesh(config, folder, kind, counts)
    pressures = np.random.default_rng(0).normal(1, 1, (500, dim))
    von_mises = np.sqrt(1.5 * (pressures**2).sum(axis=1) - 0.5 * pressures.sum(axis=1) ** 2)
    result = evaluate(config, 0.25, loads={"amplitudes": pressures})
    # Solid material at this strain would have four times the stress, and sqrt(density) is 1/2.
    assert result.peak_stress == pytest.approx(2 * von_mises.max(), rel=1e-7)
    assert set(result.peak_scenario) == {von_mises.argmax()}


def test_a_beam_in_pure_bending_has_the_stress_and_deflection_of_theory():
    ends = [{"name": "end", "where": {"x": 8}, "direction": [0, -3]}]
    config = {
        "mesh": {"cells": [96, 24], "size": [8, 2], "thickness": 0.5},
        "material": {"young": 1000, "poisson": 0, "density": 3},
        "supports": [{"where": {"x": 0}}],
        "loads": [{"where": {"x": 8}, "moment": 1}],
        "problem": {"displacements": ends},
    }
    result = evaluate(config, loads={"amplitudes": [[1], [-3], [2]]})
    inertia, (x, y) = 0.5 * 2**3 / 12, result.centroids.T
    expected = 3 * np.abs(y - 1) / inertia
    assert result.peak_stress[x < 6] == pytest.approx(expected[x < 6], rel=2e-3)
    assert result.summary["displacements"]["end"] == pytest.approx(
        3 * 8**2 / (2 * 1000 * inertia), rel=2e-3
    )
    assert result.summary["mass"] == pytest.approx(3 * 8 * 2 * 0.5)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("kind", "solver"),
    [("grid", {"method": "multigrid"}), ("grid", {"evaluation": "naive"}), ("tetra", {})],
)
def test_peaks_equal_brute_force(folder, kind, solver):
    counts, exempt = (11, 3, 2), [{"x": [0, 2]}]
    tip = [{"name": "tip", "where": {"x": 11}}]
    config = cantilever(counts, problem={"stress_exempt": exempt, "displacements": tip})
    config = config if kind == "grid" else on_mesh(config, folder, kind, counts)
    x = rough_design(66 if kind == "grid" else 6 * 66)
    amplitudes = np.random.default_rng(2).normal(0, 1, (20, 3))
    alone = [evaluate(config, x, loads={"amplitudes": [row]}) for row in amplitudes[-6:]]
    # The first ones are small, and only push the others into a second batch of solves.
    amplitudes[:-6] = amplitudes[-1] * 1e-3
    evaluate(merged(config, solver=solver), x, loads={"amplitudes": amplitudes}, output=folder)
    result, every = read_result(folder), np.array([each.peak_stress for each in alone])
    assert result.peak_stress == pytest.approx(every.max(axis=0), rel=1e-6)
    assert result.peak_scenario.tolist() == (14 + every.argmax(axis=0)).tolist()
    cell = (result.peak_stress * (result.centroids[:, 0] > 2)).argmax()
    assert result.summary["stress"] == result.peak_stress[cell]
    assert result.summary["stress_scenario"] == result.peak_scenario[cell]
    assert result.summary["stress_point"] == result.centroids[cell].tolist()
    assert result.summary["displacements"]["tip"] == pytest.approx(
        max(each.summary["displacements"]["tip"] for each in alone)
    )


@beam_decks.needs_calculix
@pytest.mark.parametrize("kind", ["tetra", "tetra10", "hexahedron"])
def test_peaks_equal_calculixs(folder, kind):
    """In these cells, the mean over its integration points is the stress at the middle."""
    points, blocks = meshes.box(kind, (4, 2, 1))
    steps = [
        beam_decks.step("*CLOAD, OP=NEW", f"RIGHT, {load}", "*EL PRINT, ELSET=EALL", "S")
        for load in ("1, 5.", "2, -1.", "3, 0.6")
    ]
    deck = meshes.deck(points, blocks, beam_decks.HELD + "".join(steps))
    lines = [line.split() for line in beam_decks.run_calculix(folder, deck).splitlines()]
    printed = np.array([line[2:] for line in lines if len(line) == 8], float)
    stresses = printed.reshape(3, len(blocks[0][1]), -1, 6).mean(axis=2)
    normal, shear = stresses[..., :3], stresses[..., 3:]
    squares = 1.5 * (normal**2).sum(-1) - 0.5 * normal.sum(-1) ** 2 + 3 * (shear**2).sum(-1)
    result = evaluate({"mesh": {"file": folder / "job.inp"}, **UNFILTERED})
    assert result.peak_stress == pytest.approx(np.sqrt(squares.max(axis=0)), rel=1e-5)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        ({"stress_exempt": [{"x": [0, 12]}]}, "covers every cell"),
        ({"stress_exempt": [{"x": [20, 30]}]}, r"stress_exempt\[0\]"),
        ({"displacements": [{"name": "a", "where": {"x": 0}}]}, "cannot move"),
        ({"displacements": [{"name": "a", "where": {"x": 30}}]}, r"displacements\[0\]\.where"),
        ({"displacements": [{"name": "a", "where": {"x": 3}}] * 2}, "two displacements"),
        ({"displacements": [{"name": "a", "where": {"x": 3}, "direction": [0, 0]}]}, "be zero"),
        ({"displacements": [{"name": "a", "where": {"x": 3}, "direction": [0, 0, 1]}]}, "is 2D"),
    ],
)
def test_regions_that_cannot_serve_are_refused(problem, message):
    with pytest.raises(InputError, match=message):
        evaluate(cantilever(problem=problem))
