"""What result.h5 holds of the mesh, its supports and its loads. All is collective."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpc_rco.fem.structure import Structure
from hpc_rco.helpers.arrays import Array
from hpc_rco.loads import random
from hpc_rco.loads.scenarios import Scenarios
from hpc_rco.mesh import shapes
from hpc_rco.mesh.base import Mesh
from hpc_rco.mesh.grid.box import Grid
from hpc_rco.mesh.part.grid import PartGrid
from hpc_rco.parallel.canonical import CanonicalOrder
from hpc_rco.parallel.collective import largest, total

_MARKED_NODES, _MARKED_PATTERNS = 250, 24


@dataclass
class MeshRecord:
    """Entries of result.h5, by their paths in it."""

    attributes: dict[str, Any]  # of the group `mesh`
    small: dict[str, Array]  # whole, on rank 0 at least
    large: dict[str, tuple[CanonicalOrder, Array]]  # distributed
    node_order: CanonicalOrder  # of the owned nodes


def _some_points(mesh: Mesh, points: Array, slots: Array) -> Array:
    """An even sample of these owned nodes, the same for any partition."""
    chance = _MARKED_NODES / max(total(mesh.comm, len(slots)), 1)
    ids = mesh.node_ids()[slots]
    chosen = random.uniform((), ids) < chance
    ids, points = (np.concatenate(mesh.comm.allgather(a[chosen])) for a in (ids, points[slots]))
    return points[np.argsort(ids)]


def _markers(structure: Structure, scenarios: Scenarios) -> dict[str, Array]:
    """Supported nodes, an arrow for each pattern with a direction, and other loaded nodes."""
    mesh, points = structure.mesh, structure.mesh.points()
    # Spread over all of them, so that a load at many places shows along its whole track.
    count = len(scenarios.patterns)
    marked = np.linspace(0, count - 1, min(count, _MARKED_PATTERNS)).round().astype(int)
    patterns = scenarios.patterns_on(np.ones(len(mesh.cell_ids)), marked)
    axes, slots = np.divmod(patterns.dofs, mesh.slots)
    held = structure.supported_nodes() & mesh.owned
    turning = np.isin(slots, mesh.links.abstract)
    values = patterns.values * ~turning
    sizes = total(mesh.comm, np.abs(values).sum(axis=1))[:, None]
    centres, resultants = total(
        mesh.comm, [np.abs(values) @ points[slots], values @ np.eye(mesh.dim)[axes]]
    )
    directed = np.linalg.norm(resultants, axis=1) > 0.3 * sizes[:, 0]
    others = np.unique(slots[patterns.values[~directed].any(axis=0)])
    return {
        "supports": _some_points(mesh, points, np.flatnonzero(held)),
        "loaded": _some_points(mesh, points, others),
        "arrow_points": centres[directed] / sizes[directed],
        "arrow_forces": resultants[directed],
    }


def _connectivity(mesh: Mesh) -> tuple[Array, Array]:
    """Each owned cell's index in `shapes.NAMES`, and its node ids, padded with -1."""
    own, ids, blocks = mesh.own_cells(), mesh.node_ids(), mesh.own_blocks()
    width = largest(mesh.comm, max((block.nodes.shape[1] for block in blocks), default=0))
    kinds, nodes = np.zeros(len(own), np.int32), np.full((len(own), width), -1)
    for block in blocks:
        kinds[block.cells] = shapes.NAMES.index(block.shape.name)
        nodes[block.cells, : block.nodes.shape[1]] = ids[block.nodes]
    return kinds, nodes


def _thicknesses(structure: Structure) -> tuple[float, Array | None]:
    """The mean thickness, and that of each owned cell if they differ."""
    mesh = structure.mesh
    each = np.array(structure.material.of(mesh.own_cells()).thickness, float)
    volume, area = total(mesh.comm, [each @ mesh.volumes(), mesh.volumes().sum()])
    mean = float(f"{volume / area:.12g}")
    differ = largest(mesh.comm, not np.allclose(each, mean, rtol=1e-9, atol=0))
    return mean, each if differ else None


def _record_part(record: MeshRecord, grid: PartGrid) -> None:
    """In 2D the surface is an outline, and its `triangles` are segments."""
    surface = grid.envelope.surface
    if grid.envelope.unit is not None:
        record.attributes["unit"] = np.bytes_(grid.envelope.unit)
    record.large["mesh/places"] = grid.cell_order, grid.places()
    record.large["mesh/shares"] = grid.cell_order, grid.shares
    record.large["mesh/node_places"] = record.node_order, grid.node_places()
    record.small["mesh/surface/points"] = surface.points
    record.small["mesh/surface/triangles"] = surface.facets
    record.small["mesh/surface/faces"] = surface.faces
    record.small["mesh/surface/shells"] = surface.shells


def record_mesh(structure: Structure, scenarios: Scenarios) -> MeshRecord:
    mesh, markers = structure.mesh, _markers(structure, scenarios)
    thickness, thicknesses = _thicknesses(structure)
    record = MeshRecord(
        attributes={"bounds": mesh.bounds, "thickness": thickness},
        small={f"markers/{name}": points for name, points in markers.items()},
        large={},
        node_order=CanonicalOrder(mesh.comm, mesh.node_ids()[mesh.owned], mesh.node_count),
    )
    if thicknesses is not None:
        record.large["mesh/thicknesses"] = mesh.cell_order, thicknesses
    if isinstance(mesh, PartGrid):
        _record_part(record, mesh)
    if isinstance(mesh, Grid):
        record.attributes["grid"] = mesh.cells
        return record
    kinds, nodes = _connectivity(mesh)
    record.attributes["shape_names"] = np.array(shapes.NAMES, "S")
    record.large["mesh/points"] = record.node_order, mesh.points()[mesh.owned]
    record.large["mesh/volumes"] = mesh.cell_order, mesh.volumes()
    record.large["mesh/shapes"] = mesh.cell_order, kinds
    record.large["mesh/cells"] = mesh.cell_order, nodes
    return record
