"""The nodes and cells that a `where` selects. Everything here is collective."""

from typing import TypeGuard

import numpy as np

from hpc_rco.config.regions import Region
from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.base import Mesh, NamedSet
from hpc_rco.mesh.conditions import (
    Conditions,
    describe,
    describe_span,
    find_set,
    refuse_faces,
)
from hpc_rco.mesh.part import regions as on_part
from hpc_rco.mesh.part.grid import PartGrid
from hpc_rco.parallel.collective import largest, on_root, total


def has_true_surface(mesh: Mesh) -> TypeGuard[PartGrid]:
    """Whether regions are of another shape than that of the mesh's own cells."""
    return isinstance(mesh, PartGrid) and not mesh.is_conforming


def named_set(mesh: Mesh, name: str, key: str) -> NamedSet:
    return mesh.sets[find_set(name, mesh.sets, key)]


def conditions_of(mesh: Mesh, region: Region, key: str) -> Conditions:
    """Which hold give or take the rounding in a mesh file."""
    if region.faces is not None and not has_true_surface(mesh):
        refuse_faces(key)
    extent = np.ptp(mesh.bounds, axis=0)
    slack = np.minimum(1e-6 * np.maximum(np.abs(mesh.bounds).max(0), extent), 1e-2 * mesh.cell_size)
    if has_true_surface(mesh):  # whose surface has been moved onto the grid's planes by as much
        slack = np.maximum(slack, 2 * mesh.frame.rounding * mesh.cell_size)
    if (name := region.body) is None:
        return Conditions(region, key, slack)
    metres = mesh.envelope.metres if isinstance(mesh, PartGrid) else None
    return Conditions(
        region, key, slack, on_root(mesh.comm, lambda: mesh.read_body(name, key, metres))
    )


def _nearest_node(mesh: Mesh, point: Array, candidates: Array, key: str) -> Array:
    distance = np.where(candidates, np.linalg.norm(mesh.points() - point, axis=1), np.inf)
    least = -largest(mesh.comm, -distance.min(initial=np.inf))
    # The lowest id settles a tie, so that the partition does not.
    ids = mesh.node_ids()
    tied = ids[distance <= least + 1e-9 * mesh.cell_size] if np.isfinite(least) else ids[:0]
    chosen = ids == -largest(mesh.comm, -tied.min(initial=mesh.node_count))
    if least > 1e-3 * mesh.cell_size and np.isfinite(least):
        gap, reach = _gap_to_cells(mesh, point, chosen)
        if gap > reach * (1 + 1e-9):
            raise InputError(
                f"{key}: the point {point.tolist()} is {least:.4g} from the nearest node, more "
                f"than a cell outside the mesh, which spans {_span(mesh)}"
            )
    return chosen


def _gap_to_cells(mesh: Mesh, point: Array, node: Array) -> tuple[float, float]:
    """The distance from `point` to the box around the cells at `node`, and their longest side."""
    points, gap, reach = mesh.points(), np.inf, 0.0
    for block in mesh.blocks():
        for corners in points[block.nodes[node[block.nodes].any(axis=1)]]:
            low, high = corners.min(axis=0), corners.max(axis=0)
            gap = min(gap, float(np.linalg.norm(point - np.clip(point, low, high))))
            reach = max(reach, (high - low).max())
    closest, reach = largest(mesh.comm, [-gap, reach])
    return -closest, reach


def _span(mesh: Mesh) -> str:
    return describe_span(mesh.envelope.surface.bounds if has_true_surface(mesh) else mesh.bounds)


def _refuse_empty(mesh: Mesh, region: Region, selected: Array, what: str, key: str) -> None:
    if not total(mesh.comm, int(selected.sum())):
        raise InputError(
            f"{key} = {describe(region)} holds no {what}; the mesh spans {_span(mesh)}"
        )


def select_nodes(mesh: Mesh, region: Region, key: str) -> Array:
    """A mask (slots,) that includes ghosts. `key` names the region in errors."""
    conditions = conditions_of(mesh, region, key)
    if has_true_surface(mesh):
        return on_part.select_nodes(mesh, conditions)
    point = conditions.point
    selected = (conditions if point is None else conditions.without_point()).meet(mesh.points())
    if region.set is not None:
        member = np.zeros(mesh.slots, bool)
        member[named_set(mesh, region.set, key).nodes] = True
        selected &= member
    if region.surface is not None:
        surface = np.zeros(mesh.slots, bool)
        for block in mesh.boundary():
            surface[block.nodes] = True
        mesh.halo.update(surface)
        selected &= surface == region.surface
    if region.set is None:  # nodes in no cell are no part of the material
        selected[mesh.links.carriers] = False
    if point is not None:
        selected = _nearest_node(mesh, point, selected, key)
    _refuse_empty(mesh, region, selected, "node", key)
    return selected


def _member_cells(mesh: Mesh, region: Region, key: str) -> Array:
    """A mask of the owned cells that the region's `set` and `surface` allow."""
    selected, own = np.ones(len(mesh.cell_ids), bool), mesh.own_cells()
    if region.set is not None:
        named = named_set(mesh, region.set, key)
        touching = [b.cells[np.isin(b.nodes, named.nodes).any(axis=1)] for b in mesh.blocks()]
        members = named.cells if named.cells is not None else np.concatenate([own[:0], *touching])
        selected &= np.isin(own, members)
    if region.surface is not None:
        exposed = np.concatenate([own[:0]] + [block.cells for block in mesh.boundary()])
        selected &= np.isin(own, exposed) == region.surface
    return selected


def select_cells(mesh: Mesh, region: Region, key: str) -> Array:
    """A mask of the owned cells, by centroid.

    A set of nodes or faces takes the cells it touches.
    """
    conditions = conditions_of(mesh, region, key)
    selected = conditions.meet(mesh.material_centroids())
    if has_true_surface(mesh):
        selected &= on_part.member_cells(mesh, conditions)
    elif region.given("set", "surface"):
        selected &= _member_cells(mesh, region, key)
    _refuse_empty(mesh, region, selected, "cell's centroid", key)
    return selected
