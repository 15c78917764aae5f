"""What a `where` takes of a part's true shape, carried to the grid. Everything is collective."""

from collections.abc import Callable
from typing import NoReturn

import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.conditions import Conditions, describe, describe_span
from hpc_rco.mesh.part.envelope import Subset
from hpc_rco.mesh.part.grid import PartGrid
from hpc_rco.mesh.part.sampling import (
    Sampler,
    Samples,
    carrying_cells,
    corner_weights,
    nearest_slots,
    on_grid,
    to_nodes,
)
from hpc_rco.mesh.part.selection import Selection, subset_of
from hpc_rco.parallel.collective import total


def _refuse_empty(grid: PartGrid, conditions: Conditions) -> NoReturn:
    raise InputError(
        f"{conditions.key} = {describe(conditions.region)} holds none of the part, which spans "
        f"{describe_span(grid.envelope.surface.bounds)}"
    )


def _subset(grid: PartGrid, conditions: Conditions) -> Subset:
    return subset_of(grid.envelope, conditions.region, conditions.key)


def _any(grid: PartGrid, samples: Samples) -> bool:
    return total(grid.comm, len(samples.points)) > 0


def _one_point(grid: PartGrid, conditions: Conditions, point: Array) -> Samples:
    """The point of the part that is nearest to the one named."""
    rest, surface = conditions.without_point(), grid.envelope.surface
    nearest = Selection(_subset(grid, conditions)).nearest(point[None])
    gap = float(np.linalg.norm(nearest - point))
    if not np.isfinite(gap):
        _refuse_empty(grid, conditions)
    if gap > grid.cell_size * (1 + 1e-9):
        raise InputError(
            f"{conditions.key}: the point {point.tolist()} is {gap:.4g} from what the region "
            f"allows of the part, more than a cell; the part spans {describe_span(surface.bounds)}"
        )
    nearest = point[None] if gap <= conditions.slack.max() else nearest
    samples = on_grid(grid, Samples.of(grid.frame.to_grid(nearest[rest.meet(nearest)])))
    if not _any(grid, samples):
        _refuse_empty(grid, conditions)
    return samples


def _marked(grid: PartGrid, slots: list[Array]) -> Array:
    """A mask (slots,) of what any process marks, ghosts included."""
    counts = np.zeros(grid.slots)
    counts[np.concatenate(slots)] = 1
    grid.halo.accumulate(counts)
    grid.halo.update(counts)
    return counts > 0


def nodes_of(grid: PartGrid, sampler: Sampler) -> Array:
    """A mask (slots,) of the nodes nearest to all that is sampled, ghosts included."""
    samples = sampler.surface()
    if not _any(grid, samples):
        samples = sampler.rims()
    slots = [nearest_slots(grid, part) for part in sampler.inside()]
    return _marked(grid, [nearest_slots(grid, samples), *slots])


def surface_nodes(grid: PartGrid) -> Array:
    return nodes_of(grid, Sampler(grid, Subset.of(grid.envelope.surface.corners, None)))


def select_nodes(grid: PartGrid, conditions: Conditions) -> Array:
    if (point := conditions.point) is not None:
        return _marked(grid, [nearest_slots(grid, _one_point(grid, conditions, point))])
    selected = nodes_of(grid, Sampler(grid, _subset(grid, conditions), conditions))
    if conditions.region.surface is False:
        selected &= ~surface_nodes(grid)
    if not total(grid.comm, selected.any()):
        _refuse_empty(grid, conditions)
    return selected


def _touching(grid: PartGrid, nodes: Array) -> Array:
    return nodes[grid.corners(grid.own_cells())].any(axis=1)


def member_cells(grid: PartGrid, conditions: Conditions) -> Array:
    """A mask of the owned cells that the region's `faces`, `set` and `surface` allow.

    A set of elements takes the cells whose material has its centroid in one. All else takes the
    cells at its nearest nodes: a layer of half a cell to one and a half, and never just a sliver.
    """
    region, selected = conditions.region, np.ones(len(grid.cell_ids), bool)
    if region.given("faces", "set"):
        subset = subset_of(
            grid.envelope, region.model_copy(update={"surface": None}), conditions.key
        )
        if subset.is_of_cells and subset.solid is not None:
            selected = subset.solid.windings(grid.material_centroids()) > 0
        else:
            selected = _touching(grid, nodes_of(grid, Sampler(grid, subset)))
    if region.surface is not None:
        selected &= _touching(grid, surface_nodes(grid)) == region.surface
    return selected


def loaded_samples(grid: PartGrid, conditions: Conditions) -> Samples:
    """What carries a force: the region's surface, or else the first other thing that it has."""
    if (point := conditions.point) is not None:
        return _one_point(grid, conditions, point)
    sampler, none = Sampler(grid, _subset(grid, conditions), conditions), np.zeros((0, grid.dim))
    carriers: list[Callable[[], Samples]] = [
        sampler.surface,
        sampler.interfaces,
        lambda: Samples.join([Samples.of(none), *sampler.volume()]),
        sampler.edges,
        sampler.rims,
        sampler.points,
    ]
    for carrier in carriers:
        if _any(grid, samples := carrier()):
            return samples
    _refuse_empty(grid, conditions)


def nodal_sums(grid: PartGrid, samples: Samples, values: Array) -> Array:
    """`values` (n, k) at the samples, as sums (slots, k) on owned nodes with the same moments."""
    sums = to_nodes(grid, samples, values)
    grid.halo.accumulate(sums)
    return (sums * grid.owned).T


def point_weights(grid: PartGrid, points: Array, source: str) -> tuple[Array, Array, Array]:
    """How forces at `points` (n, dim), which every process gives, reach this one's nodes.

    Returns entries of a row of `points`, an owned slot and a weight. `source` is who asks.
    """
    samples = Samples.of(grid.frame.to_grid(points))
    samples.facets = np.arange(len(points))
    samples = on_grid(grid, samples)
    samples = samples.where(
        grid.envelope.surface.contains(points[samples.facets], grid.cell_size / 2)
    )
    gathered = grid.comm.allgather((samples.facets, carrying_cells(grid, samples)))
    rows, cells = map(np.concatenate, zip(*gathered))
    if len(lost := np.setdiff1d(np.arange(len(points)), rows)):
        raise InputError(
            f"{source}: points[{lost[0]}] = {points[lost[0]].tolist()} is not in or on the part "
            f"({len(lost)} of {len(points)} are amiss)"
        )
    weights = corner_weights(grid, grid.frame.to_grid(points[rows]) - cells)
    nodes = cells[:, None] + grid.shape.nodes.astype(int)
    mine = ((nodes >= grid.lattice.low) & (nodes < grid.lattice.high)).all(axis=2) & (weights != 0)
    return rows[np.nonzero(mine)[0]], grid.packing.slots_at(nodes[mine]), weights[mine]


def pressure_forces(grid: PartGrid, samples: Samples, pressures: Array | float) -> Array:
    """Forces (slots, dim) on owned nodes, of a pressure that pushes into the material."""
    areas = samples.weights * grid.cell_size ** (grid.dim - 1)
    return nodal_sums(grid, samples, -(pressures * areas)[:, None] * samples.normals)
