"""A part's boxes: equal in work, and with the same answers although they do not line up."""

import numpy as np
import pytest
from problems import rough_design, whole
from scipy import ndimage
from solids import brick, grid_of, stl

import hpc_rco
from hpc_rco.mesh.grid.columns import Box, Columns
from hpc_rco.mesh.grid.lattice import owners_among
from hpc_rco.mesh.part import balancing
from hpc_rco.mesh.part.balancing import bisected
from hpc_rco.parallel.petsc import MPI


def owners_of_nodes(boxes, cells):
    """Painted box by box, each node just once."""
    owners = np.full(np.add(cells, 1), -1)
    for rank, (low, high) in enumerate(boxes):
        box = owners[tuple(map(slice, low, high))]
        assert (box == -1).all()
        box[...] = rank
    assert (owners >= 0).all()
    return owners


def shell_on(ranks, scale=1):
    """A slanted shell of 58,731 cells at scale 1: its cells' owners, and which are present."""
    x, y, z = np.indices(cells := [round(scale * n) for n in (70, 60, 50)])
    present = np.abs(np.hypot(x - 0.4 * z, y - 10 * scale) - 40 * scale) < int(7 * scale)
    boxes = bisected(MPI.COMM_SELF, cells, np.array(np.nonzero(present)), ranks)
    owners = owners_of_nodes(boxes, cells)
    assert all((np.diff(owners, axis=axis) >= 0).all() for axis in range(3))
    assert (owners_among(boxes, [x, y, z]) == owners[:-1, :-1, :-1]).all()
    return owners[:-1, :-1, :-1], present


@pytest.mark.parametrize(("ranks", "scale"), [(7, 1), (32, 1), (7, 1.5), (32, 1.5), (64, 1.5)])
def test_many_ranks_share_a_slanted_shell_equally(ranks, scale):
    owners, present = shell_on(ranks, scale)
    assert np.bincount(owners[present]).max() < 1.1 * present.sum() / ranks


def test_small_shares_are_less_equal_only_where_that_saves_ghosts(monkeypatch):
    """A rank works on its ghosts too, so to count only its own cells is wrong for small shares.

    At 918 cells each, the largest share is 11.5% over, against 9.8% if cuts cost nothing. But with
    ghosts, the busiest rank has 1,647 cells against 1,938.
    """

    def most_with_ghosts(owners, present):
        shares = ((owners == rank) & present for rank in range(64))
        return max((ndimage.maximum_filter(share, 3) & present).sum() for share in shares)

    chosen = shell_on(64)
    monkeypatch.setattr(balancing, "_CUT_WORK", (0, 0, 0))
    owners, present = shell_on(64)
    assert np.bincount(owners[present]).max() < 1.1 * present.sum() / 64
    assert most_with_ghosts(*chosen) < most_with_ghosts(owners, present)


def test_ranks_beyond_the_cells_are_idle():
    boxes = bisected(MPI.COMM_SELF, [2, 1], np.array([[0, 1], [0, 0]]), 5)
    assert len(np.unique(owners_of_nodes(boxes, [2, 1]))) == boxes.any(axis=(1, 2)).sum() == 2


@pytest.fixture
def tee(folder):
    """On three ranks, one has the foot, and the other two share the beam across it."""
    return stl(folder, brick([0, 5, 0], [9.4, 8, 3]), brick([9.4, 0, 0], [12, 21, 3]))


@pytest.mark.mpi
def test_columns_are_whole_across_boxes_that_do_not_line_up(tee, comm):
    grid = grid_of(tee)
    if comm.size == 3:
        assert (grid.lattice.boxes[:, 0].any(axis=0)).sum() == 2
    places, box = whole(grid, grid.places()), Box(grid)
    assert (np.diff(places) > 0).all()
    field = np.zeros(grid.cells[::-1])
    field.flat[places] = values = rough_design(grid.cell_count)
    for axis in range(3):
        columns = Columns(grid, axis)
        sums = columns.to_box(columns.of_box(box.fill(values[grid.cell_ids])).cumsum(axis=0))
        assert (box.pick(sums) == field.cumsum(axis=2 - axis).flat[grid.places()]).all()


@pytest.mark.mpi
def test_a_printed_part_has_the_answer_of_one_process(tee, comm):
    config = {
        "mesh": {"file": tee, "cell_size": 1},
        "supports": [{"where": {"x": 0}}],
        "loads": [{"where": {"y": 21}, "force": [1, 0, 1]}],
        "design": {"print_direction": "+z"},
    }
    design = rough_design(grid_of(tee, supports=config["supports"]).cell_count)
    alone, found = (
        hpc_rco.evaluate(
            hpc_rco.make_config({**config, "solver": {"method": method}}), design, comm=group
        )
        for group, method in ((MPI.COMM_SELF, "direct"), (comm, "multigrid"))
    )
    assert found.compliances == pytest.approx(alone.compliances, rel=1e-8)
    if comm.rank == 0:
        assert found.gradient == pytest.approx(alone.gradient, abs=1e-6 * np.ptp(alone.gradient))
