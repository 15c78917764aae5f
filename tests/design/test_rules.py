"""The rules of manufacture, against their definitions on whole arrays."""

import meshes
import numpy as np
import pytest
import solids
from problems import cantilever, merged, rough_design, whole, write
from scipy import ndimage

from hpc_rco import InputError, evaluate, make_config, optimize
from hpc_rco.config.design import DesignConfig
from hpc_rco.design.chain import DesignChain
from hpc_rco.manufacture.rules import broken_shares
from hpc_rco.mesh.grid.box import Grid
from hpc_rco.parallel.petsc import MPI
from hpc_rco.problem.meshing import build_mesh

SIDES = ["+x", "-x", "+y", "-y", "+z", "-z"]
QUICK = {"penalty": [1, 3], "beta": [0, 4, 16, 64], "max_iterations": 15}


def density(mesh, x, **design):
    chain = DesignChain(mesh, DesignConfig(**design))
    return chain.forward(chain.pinned(x.ravel()[mesh.cell_ids]), 3, 64).density


def solid_cells(comm, x, **design):
    grid = Grid(comm, list(x.shape[::-1]))
    return whole(grid, density(grid, 1.0 * x, **design)).reshape(x.shape) >= 0.5


def towards(cells, side):
    """A view whose first axis runs towards that side."""
    return np.moveaxis(cells, 2 - "xyz".index(side[1]), 0)[:: 1 if side[0] == "+" else -1]


@pytest.mark.mpi
@pytest.mark.parametrize("side", SIDES)
def test_printing_keeps_the_cells_that_rest_on_printed_ones(comm, side):
    x = rough_design(5 * 6 * 7).reshape(5, 6, 7) > 0.6
    expected = x.copy()
    layers = towards(expected, side)
    for layer in range(1, len(layers)):
        layers[layer] &= ndimage.binary_dilation(layers[layer - 1])
    assert (expected != x).any()
    assert (solid_cells(comm, x, filter="none", print_direction=side) == expected).all()


@pytest.mark.mpi
@pytest.mark.parametrize("sides", [["-y"], ["+z", "-z"], ["+x", "-y", "+z"], SIDES])
def test_drawing_fills_the_cells_that_no_side_sees(comm, sides):
    x = rough_design(5 * 6 * 7).reshape(5, 6, 7) > 0.5
    seen = np.zeros(x.shape, bool)
    for side in sides:
        for layer, cells in enumerate(towards(seen, side)):
            cells |= ~towards(x, side)[layer:].any(axis=0)
    assert (solid_cells(comm, x, filter="none", draw=sides) == ~seen).all()


@pytest.mark.mpi
def test_an_extrusion_takes_each_columns_mean_and_carries_regions_through(comm):
    x = rough_design(5 * 6 * 7).reshape(5, 6, 7)
    expected = np.broadcast_to(x.mean(axis=1, keepdims=True) >= 0.5, x.shape).copy()
    expected[0, :, :2], expected[4, :, 5:] = True, False
    regions = {
        "solid": [{"x": [0, 2], "y": [0, 1], "z": [0, 1]}],
        "void": [{"x": [5, 7], "y": [3, 4], "z": [4, 5]}],
    }
    assert (solid_cells(comm, x, filter="none", extrude="y", **regions) == expected).all()


@pytest.mark.mpi
@pytest.mark.parametrize("start", [0, 9])
def test_a_bar_is_as_thick_as_min_size_or_gone_at_the_edge_too(comm, start):
    found = []
    for width in range(1, 8):
        x = np.zeros((24, 8))
        x[start : start + width] = 1
        found.append(solid_cells(comm, x, min_size=5.0)[:, 4].sum())
    assert found == [0, 0, 0, 0, 5, 6, 7]


@pytest.mark.mpi
def test_a_void_gets_one_way_out_for_the_draw(comm):
    hole = [{"x": [2, 4], "y": [3, 5]}]
    cells = solid_cells(comm, np.ones((9, 6)), filter="none", void=hole, draw=["+y", "-y"])
    assert np.array_equal(np.argwhere(~cells), [[y, x] for y in range(5) for x in (2, 3)])


@pytest.mark.mpi
@pytest.mark.parametrize(
    "design",
    [
        {"min_size": 2.0, "radius": 2.0, "symmetry": ["y"], "print_direction": "+z"},
        {"extrude": "z", "draw": ["+x"], "void": [{"x": [2, 4], "y": [-1, 1]}]},
        {"draw": ["+y", "-y"], "radius": 1.5},
    ],
)
def test_rules_hold_on_a_part_and_on_any_partition(comm, folder, design):
    file = solids.stl(folder, solids.tube(1.6, 4.8, 5, 24), solids.brick([0, -2, 4], [7, 2, 7]))
    grid, alone = (solids.grid_of(file, comm=each) for each in (comm, MPI.COMM_SELF))
    x = 0.1 + rough_design(grid.cell_count)
    shared = density(grid, x, **design)
    assert shared == pytest.approx(density(alone, x, **design)[grid.cell_ids], abs=1e-9)
    assert 0.1 < whole(grid, shared).mean() < 0.98
    shares = broken_shares(grid, DesignConfig(**design), shared >= 0.5)
    assert all(share <= 0.005 for rule, share in shares.items() if rule != "min_size")


def test_a_run_holds_up_an_unloaded_solid_region_and_meets_its_volume():
    design = {"print_direction": "+y", "solid": [{"x": [20, 24], "y": [6, 7]}], "radius": 2}
    load = {"where": {"x": 24, "y": 0}, "force": [0, -1]}
    config = cantilever((24, 10), design=design, continuation=QUICK)
    summary = optimize(config | {"loads": [load], "scenarios": {}}).summary
    assert summary["manufacture"] == {"print_direction": 0}
    assert summary["status"] != "infeasible" and summary["volume_fraction"] < 0.5005


def test_a_limit_is_met_by_the_design_whose_members_are_thick_enough():
    problem = {"minimize": "volume", "volume_fraction": None, "limits": {"mean": 400}}
    stages = QUICK | {"max_iterations": 25}
    config = cantilever((30, 14), design={"min_size": 4}, problem=problem, continuation=stages)
    result = optimize(config)
    assert result.summary["manufacture"]["min_size"] <= 0.005
    plain = merged(config, design={"min_size": None, "filter": "none"}, continuation={"beta": [0]})
    assert 380 < evaluate(plain, result.density).summary["mean"] <= 400.4


def tip_loaded(cells, volume, **design):
    tip = {"x": cells[0], "y": [cells[1] / 2 - 1, cells[1] / 2 + 1]}
    load = {"where": tip, "force": [0, -1, 0][: len(cells)]}
    config = cantilever(cells, design=design, problem={"volume_fraction": volume})
    return config | {"loads": [load], "scenarios": {}, "continuation": {}}


def test_a_volume_that_just_allows_a_truss_gives_one_as_stiff_as_two_bars(caplog):
    summary = optimize(tip_loaded((48, 20), 0.4, min_size=3)).summary
    length = np.hypot(48, 8.5)  # of bars 3 thick, from the tip to the clamp's ends
    assert summary["thresholded"]["mean"] < 2 * (length / 17) ** 2 * length / 3
    assert summary["manufacture"]["min_size"] <= 0.005 and not caplog.text


@pytest.mark.parametrize(("kind", "cells"), [("triangle", (30, 14)), ("tetra", (16, 8, 6))])
def test_members_are_thick_enough_on_simplices(folder, kind, cells):
    """The box is over two sizes thick. In a thinner wall, the rule holds less well."""
    file = write(folder / "m.inp", meshes.deck(*meshes.box(kind, cells, warp=0.2)))
    mesh = {"cells": None, "size": None, "file": file}
    summary = optimize(merged(tip_loaded(cells, 0.5, min_size=2.5), mesh=mesh)).summary
    assert summary["manufacture"]["min_size"] <= 0.005 and summary["greyness"] < 0.05
    assert summary["thresholded"]["mean"] == pytest.approx(summary["mean"], rel=0.05)


def test_a_slab_two_sizes_thick_keeps_the_rule_as_far_as_its_cells_can_show(folder, caplog):
    """Twelve tetrahedra, 0.7% of the design, are too thin. That is within the mesh's resolution.

    Two round bars of just the right size have 5.7% once they are rounded to these cells, so a
    bound of 0.5% would refuse a faultless design. Whatever is over 0.5% must be warned of.
    """
    file = write(folder / "m.inp", meshes.deck(*meshes.box("tetra", (14, 8, 5), warp=0.2)))
    config = tip_loaded((14, 8, 5), 0.5, min_size=2.5)
    config = make_config(merged(config, mesh={"cells": None, "size": None, "file": file}))
    summary = optimize(config).summary
    thin = summary["manufacture"]["min_size"]
    assert thin < 0.01 and summary["greyness"] < 0.05
    assert ("breaks design.min_size" in caplog.text) == (thin > 0.005)
    assert summary["thresholded"]["mean"] == pytest.approx(summary["mean"], rel=0.05)

    mesh, _ = build_mesh(MPI.COMM_SELF, config)
    x, y, z = mesh.centroids().T
    across = (abs(y - 4) - 2.75 * (1 - x / 14)) / np.hypot(1, 2.75 / 14)
    bars = np.hypot(across, z - 2.5) < 1.25  # from the clamp's ends to the tip
    assert broken_shares(mesh, config.design, bars)["min_size"] > max(thin, 0.005)


def test_a_volume_that_allows_no_truss_is_warned_of(caplog):
    optimize(tip_loaded((30, 14), 0.25, min_size=4))
    assert "too small for members of design.min_size = 4" in caplog.text


def test_two_opposite_sides_in_2d_give_a_crisp_beam_that_beats_a_prismatic_one():
    summary = optimize(tip_loaded((40, 16), 0.4, draw=["+y", "-y"])).summary
    assert summary["greyness"] < 0.05 and summary["manufacture"] == {"draw": 0}
    assert summary["thresholded"]["mean"] < 4 * (40 / 6.4) ** 3


def test_a_finished_run_warns_of_a_closed_cavity(caplog):
    design = {"void": [{"x": [2, 3], "y": [1, 2], "z": [1, 2]}], "filter": "none"}
    settings = {"problem": {"volume_fraction": 1}, "continuation": {"max_iterations": 1}}
    summary = optimize(cantilever((6, 3, 3), design=design, **settings)).summary
    assert summary["cavities"] == {"count": 1, "volume": 1}
    assert "a closed cavity" in caplog.text


ROOF = {"solid": [{"y": [3, 4]}], "void": [{"x": [2, 9], "y": [2, 3]}]}


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"min_size": 1.5}, "use cells of 0.75 or less"),
        ({"min_size": 5}, "4 thick along y"),
        ({"min_size": 3, "radius": 2}, "leave out radius"),
        ({"min_size": 3, "filter": "helmholtz"}, "leave out filter"),
        ({"extrude": "z"}, "the mesh is 2D"),
        ({"draw": ["+y"], "symmetry": ["y"]}, "give both"),
        ({"print_direction": "+y", "symmetry": ["y"]}, "another axis"),
        ({"draw": ["+y"], **ROOF}, "hides design.void from every side .* in 7 cells"),
        ({"print_direction": "+y", **ROOF}, "nothing to print on .* in 5 cells"),
        ({"extrude": "y", **ROOF}, "once both are extruded"),
    ],
)
def test_what_cannot_be_made_is_refused_with_the_reason(design, message):
    with pytest.raises(InputError, match=message):
        evaluate(cantilever(design=design), 0.5)


def test_a_rule_that_needs_rows_or_cubes_says_how_to_get_them(folder):
    with pytest.raises(InputError, match="cubes, or taller"):
        evaluate(cantilever(size=(24, 4), design={"print_direction": "+y"}), 0.5)
    file = write(folder / "m.inp", meshes.deck(*meshes.box("triangle", (12, 4))))
    config = cantilever(design={"draw": "+y"}, mesh={"cells": None, "size": None, "file": file})
    with pytest.raises(InputError, match=r"mesh\.cell_size"):
        evaluate(config, 0.5)
