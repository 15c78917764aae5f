import numpy as np
import pytest

from hpc_rco.errors import InputError
from hpc_rco.mesh.grid.box import Grid
from hpc_rco.parallel.canonical import CanonicalOrder
from hpc_rco.parallel.collective import on_root, together, total

pytestmark = pytest.mark.mpi


def test_an_error_on_the_last_rank_is_raised_on_all(comm):
    with pytest.raises(InputError, match=f"rank {comm.size - 1}"), together(comm):
        if comm.rank == comm.size - 1:
            raise InputError(f"rank {comm.rank}")


def test_work_on_the_root_shares_its_result_and_its_exception(comm):
    assert on_root(comm, lambda: comm.rank + 7) == 7
    with pytest.raises(ZeroDivisionError):
        on_root(comm, lambda: 1 / 0)


@pytest.mark.parametrize("count", [1, 2, 23])
def test_slabs_are_in_id_order_and_come_back_unchanged(comm, count):
    ids = np.random.default_rng(0).permutation(count)[comm.rank :: comm.size]
    order, rows = CanonicalOrder(comm, ids, count), np.column_stack([ids, -ids])
    assert order.to_slab(rows)[:, 0].tolist() == list(range(count))[order.slab]
    assert np.array_equal(order.from_slab(order.to_slab(rows)), rows)


@pytest.mark.parametrize("cells", [[1, 1], [5, 7], [2, 1, 9], [30, 2, 2]])
def test_each_node_has_one_owner_and_accumulate_is_the_adjoint_of_update(comm, cells):
    grid = Grid(comm, cells)
    ids = grid.node_ids()
    assert sorted(np.concatenate(comm.allgather(ids[grid.owned]))) == list(range(grid.node_count))
    copied = np.where(grid.owned, ids, -1)
    grid.halo.update(copied)
    assert np.array_equal(copied, ids)
    local = np.random.default_rng(comm.rank).random(grid.slots) * (ids >= 0)
    before = total(comm, local @ ids)
    grid.halo.accumulate(local)
    assert total(comm, local[grid.owned] @ ids[grid.owned]) == pytest.approx(before)
