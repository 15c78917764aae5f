"""The nodes and cells that a `where` selects. Everything here is collective."""

import numpy as np

from hpc_rco.config.regions import AXES, Region
from hpc_rco.errors import InputError, suggest
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.base import Mesh, NamedSet
from hpc_rco.parallel.collective import largest, total


def describe(region: Region) -> str:
    conditions = region.model_dump(exclude_none=True).items()
    return "{ " + ", ".join(f"{key} = {value!r}" for key, value in conditions) + " }"


def vector(values: list[float], dim: int, key: str) -> Array:
    """`values` as a point or direction of the mesh. In 2D, a third entry of 0 is let through."""
    if len(values) < dim or any(values[dim:]):
        raise InputError(f"{key} = {values} needs {dim} components, as the mesh is {dim}D")
    return np.array(values[:dim], float)


def named_set(mesh: Mesh, name: str, key: str) -> NamedSet:
    alike = [known for known in mesh.sets if known.casefold() == name.casefold()]
    # A part's set is called instance.name in a deck, and needs no prefix if it is the only one.
    alike = alike or [
        known for known in mesh.sets if known.casefold().endswith(f".{name.casefold()}")
    ]
    if name not in mesh.sets and len(alike) != 1:
        raise InputError(f"{key}: the mesh has no set '{name}'; {suggest(name, mesh.sets)}")
    return mesh.sets[name if name in mesh.sets else alike[0]]


def _inside(mesh: Mesh, region: Region, points: Array, key: str) -> Array:
    """Which points meet the geometric conditions, give or take the rounding in a mesh file."""
    if region.z is not None and mesh.dim == 2:
        raise InputError(f"{key} has a condition on z, but the mesh is 2D")
    extent = np.ptp(mesh.bounds, axis=0)
    slack = np.minimum(1e-6 * np.maximum(np.abs(mesh.bounds).max(0), extent), 1e-2 * mesh.cell_size)
    inside = ~np.isnan(points[:, 0])
    for axis in range(mesh.dim):
        if (span := getattr(region, AXES[axis])) is not None:
            low, high = np.broadcast_to(span, 2)
            inside &= (points[:, axis] >= low - slack[axis]) & (
                points[:, axis] <= high + slack[axis]
            )
    for name in region.given("sphere", "cylinder"):
        round_shape = getattr(region, name)
        offsets = points - vector(round_shape.center, mesh.dim, f"{key}.{name}.center")
        if name == "cylinder":
            axis = round_shape.axis
            along = (
                np.eye(3)[AXES.index(axis)] if isinstance(axis, str) else np.array([*axis, 0])[:3]
            )
            along = along[: mesh.dim] / np.linalg.norm(along)
            offsets -= np.outer(offsets @ along, along)
        inside &= np.linalg.norm(offsets, axis=1) <= round_shape.radius + slack.max()
    return inside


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
    return ", ".join(
        f"{AXES[a]} = [{low:g}, {high:g}]" for a, (low, high) in enumerate(mesh.bounds.T)
    )


def _refuse_empty(mesh: Mesh, region: Region, selected: Array, what: str, key: str) -> None:
    if not total(mesh.comm, int(selected.sum())):
        raise InputError(
            f"{key} = {describe(region)} holds no {what}; the mesh spans {_span(mesh)}"
        )


def select_nodes(mesh: Mesh, region: Region, key: str) -> Array:
    """A mask (slots,) that includes ghosts. `key` names the region in errors."""
    point = [getattr(region, axis) for axis in AXES[: mesh.dim]]
    is_point = all(isinstance(value, float) for value in point)
    rest = region.model_copy(update=dict.fromkeys(AXES[: mesh.dim])) if is_point else region
    selected = _inside(mesh, rest, mesh.points(), key)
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
    if region.set is None:  # a rigid body's reference nodes are no part of the material
        for body in mesh.rigid_bodies:
            selected[[body.translation, body.rotation]] = False
    if is_point:
        selected = _nearest_node(mesh, np.array(point), selected, key)
    _refuse_empty(mesh, region, selected, "node", key)
    return selected


def select_cells(mesh: Mesh, region: Region, key: str) -> Array:
    """A mask of the owned cells, by centroid.

    A set of nodes or faces takes the cells it touches.
    """
    selected, own = _inside(mesh, region, mesh.centroids(), key), mesh.own_cells()
    if region.set is not None:
        named = named_set(mesh, region.set, key)
        touching = [b.cells[np.isin(b.nodes, named.nodes).any(axis=1)] for b in mesh.blocks()]
        members = named.cells if named.cells is not None else np.concatenate([own[:0], *touching])
        selected &= np.isin(own, members)
    if region.surface is not None:
        exposed = np.concatenate([own[:0]] + [block.cells for block in mesh.boundary()])
        selected &= np.isin(own, exposed) == region.surface
    _refuse_empty(mesh, region, selected, "cell's centroid", key)
    return selected
