"""From a config and its distributed mesh to a SetUp. Everything here is collective.

Each region is found by itself, so that one which is wrong or missing does not hide the others.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hpc_rco.config.regions import Region
from hpc_rco.config.schema import Config
from hpc_rco.config.writing import toml_value
from hpc_rco.errors import InputError
from hpc_rco.export.pictures.marks import LOADS, SUPPORTS, Kind, Mark
from hpc_rco.export.pictures.voxels import Voxels
from hpc_rco.export.set_up import record
from hpc_rco.export.set_up.record import Entry, SetUp
from hpc_rco.fem.forces import Forces
from hpc_rco.geometry.surface import unit
from hpc_rco.helpers.arrays import Array, in_space
from hpc_rco.loads import random
from hpc_rco.loads.patterns import spread
from hpc_rco.mesh.base import DeckStep, Mesh
from hpc_rco.mesh.grid.box import Grid
from hpc_rco.mesh.part.grid import PartGrid
from hpc_rco.mesh.regions import select_cells, select_nodes
from hpc_rco.mesh.shapes import shape
from hpc_rco.parallel.collective import largest, total

_MOST_DOTS = 400  # for each region

Found = tuple[Mark, str]


def _fans(corners: Array) -> Array:
    """Triangles (n, 3, ...) of polygons (count, corners, ...)."""
    return np.concatenate([corners[:, [0, k - 1, k]] for k in range(2, corners.shape[1])])


def _triangles(mesh: Mesh) -> Array:
    """See `SetUp.triangles`. They are whole on process 0 alone."""
    none = np.zeros((0, 3, mesh.dim))
    if isinstance(mesh, Grid) and mesh.dim == 2:
        return none
    if isinstance(mesh, PartGrid):
        return mesh.envelope.surface.corners
    if isinstance(mesh, Grid):
        cube = shape("hexahedron")
        corners = mesh.bounds[0] + cube.nodes * np.ptp(mesh.bounds, axis=0)
        return _fans(corners[np.array([face for _, face in cube.faces])])
    points, own = mesh.points(), mesh.own_cells()
    blocks = mesh.boundary() if mesh.dim == 3 else mesh.blocks()
    parts = [_fans(points[b.nodes[np.isin(b.cells, own), : b.shape.corners]]) for b in blocks]
    whole = np.concatenate(mesh.comm.gather(np.concatenate([none, *parts])) or [none])
    # Sorted, so that the files do not depend on the partition.
    return whole[np.lexsort(whole.reshape(-1, 3 * mesh.dim).T)]


def _direction(values: Any) -> Array | None:
    vector = np.append(values, [0, 0])[:3]
    return unit(vector) if vector.any() else None


def _counted(count: int, what: str) -> str:
    return f"1 {what}" if count == 1 else f"{count:,} {what}s"


class _Finder:
    def __init__(self, mesh: Mesh) -> None:
        self._mesh, self._comm, self._points = mesh, mesh.comm, mesh.points()
        self._cells: dict[Kind, Array] = {}

    def _sample(self, points: Array, ids: Array) -> Array:
        """The points whose ids have the lowest hashes: an even sample, for any partition."""
        rows = np.column_stack([random.uniform((), ids), points])
        rows = np.vstack(self._comm.allgather(rows[rows[:, 0].argsort()[:_MOST_DOTS]]))
        return rows[rows[:, 0].argsort()[:_MOST_DOTS], 1:]

    def _rounded(self, point: Array) -> Array:
        """Without the last digits, which depend on the order of a sum."""
        size = np.ptp(self._mesh.bounds, axis=0).max()
        return np.round(point / size, 9) * size + 0.0

    def on_nodes(self, kind: Kind, slots: Array, name: str = "") -> Found:
        mesh = self._mesh
        slots = np.unique(slots[mesh.owned[slots]])
        dots = self._sample(self._points[slots], mesh.node_ids()[slots])
        if isinstance(mesh, PartGrid) and len(dots):  # a node just inside would be hidden
            nearest = mesh.envelope.surface.nearest(dots, 0.9 * mesh.cell_size)[0]
            dots = np.where(np.isfinite(nearest), nearest, dots)
        anchor = dots.mean(axis=0) if name and len(dots) else None
        return Mark(kind, dots, name, anchor), _counted(total(self._comm, len(slots)), "node")

    def region(self, kind: Kind, where: Region, key: str, name: str, given: dict) -> Found:
        """`given` holds the other keys of the region's table."""
        selected = select_nodes(self._mesh, where, key)
        mark, takes = self.on_nodes(kind, np.flatnonzero(selected), name)
        if list(where.model_dump(exclude_none=True)) == ["faces"]:
            mark.faces = list(where.faces or [])
        if kind is not SUPPORTS:
            weights = spread(self._mesh, where, key)
            slots = np.flatnonzero(weights)
            mark.anchor = self._rounded(total(self._comm, weights[slots] @ self._points[slots]))
            takes = _counted(total(self._comm, len(slots)), "node")
        if len(given.get("at", ())) >= self._mesh.dim:
            mark.anchor = np.array(given["at"][: self._mesh.dim])
        if "moment" in given:
            mark.arrow = _direction(np.append([0, 0], given["moment"])[-3:])
            mark.is_moment = True
        else:
            mark.arrow = _direction(given.get("force") or given.get("direction") or 0)
        return mark, takes

    def step(self, name: str, step: DeckStep) -> Found:
        slots = [step.slots, *(block.nodes.ravel() for block, _ in step.pressures)]
        mark, takes = self.on_nodes(LOADS, np.concatenate(slots), name)
        forces = step.forces[~np.isin(step.slots, self._mesh.links.abstract)]
        resultant, sizes = total(self._comm, [forces.sum(axis=0), np.abs(forces).sum(axis=0)])
        if np.linalg.norm(resultant) > 0.3 * np.linalg.norm(sizes):
            mark.arrow = unit(in_space(resultant)).round(6) + 0.0
        if mark.anchor is None and step.body_forces:
            first = step.body_forces[0]
            return self.whole_part(name, None if first.gradient.any() else first.constant)
        return mark, takes

    def whole_part(self, name: str, acceleration: Any) -> Found:
        """A body force, as an arrow from the middle of the part's box. A spin has no arrow."""
        arrow = None if acceleration is None else _direction(acceleration)
        mark = Mark(LOADS, self._points[:0], name, self._mesh.bounds.mean(axis=0), arrow)
        return mark, "the whole part"

    def cells(self, kind: Kind, where: Region, key: str) -> Found:
        mesh = self._mesh
        selected = select_cells(mesh, where, key)
        self._cells[kind] = selected | self._cells.get(kind, False)
        dots = self._sample(mesh.material_centroids()[selected], mesh.cell_ids[selected])
        return Mark(kind, dots), _counted(total(self._comm, int(selected.sum())), "cell")

    def voxels(self) -> Voxels:
        """Of the regions of cells that have been found."""
        mesh = self._mesh
        codes = np.full(len(mesh.cell_ids), record.FREE, np.uint8)
        codes[self._cells.get(record.KEPT_CELLS, [])] = record.KEPT
        codes[self._cells.get(record.EXEMPT_CELLS, [])] += record.EXEMPT - record.FREE
        codes[self._cells.get(record.VOID_CELLS, [])] = record.VOID
        voxels = Voxels(mesh.bounds, mesh.spacing if isinstance(mesh, Grid) else mesh.cell_size)
        voxels.add(mesh.centroids(), codes)
        voxels.codes = largest(self._comm, voxels.codes)
        return voxels


def _entry(key: str, name: str, given: dict[str, Any], find: Callable[[], Found]) -> Entry:
    settings = ", ".join(f"{k} = {toml_value(v)}" for k, v in given.items() if k != "name")
    try:
        mark, takes = find()
    except InputError as error:
        return Entry(key, name, settings, str(error), has_failed=True)
    return Entry(key, name, settings, takes, mark)


def _of_the_file(finder: _Finder, mesh: Mesh, config: Config) -> list[Entry]:
    """A deck's own supports and steps."""
    entries = []
    if total(mesh.comm, len(mesh.deck_supports)):
        find = partial(finder.on_nodes, SUPPORTS, mesh.deck_supports % mesh.slots)
        entries.append(_entry("supports of mesh.file", "", {}, find))
    if not config.scenarios.file:
        for name, step in mesh.deck_steps.items():
            entries.append(_entry("step of mesh.file", name, {}, partial(finder.step, name, step)))
    return entries


def _of_the_config(finder: _Finder, config: Config) -> list[Entry]:
    entries = []
    tables: dict[str, tuple[Kind, list[Any]]] = {
        "supports": (SUPPORTS, config.supports),
        "loads": (LOADS, [] if config.scenarios.file else config.loads),
        "masses": (record.MASSES, config.masses),
        "problem.displacements": (record.DISPLACEMENTS, config.problem.displacements),
    }
    for group, (kind, members) in tables.items():
        for index, table in enumerate(members):
            key, given = f"{group}[{index}]", table.model_dump(exclude_defaults=True)
            unnamed = {LOADS: f"load{index + 1}", record.MASSES: f"mass {given.get('mass')}"}
            name = given.get("name") or unnamed.get(kind, "")
            if table.where is not None:
                find = partial(finder.region, kind, table.where, f"{key}.where", name, given)
            elif given.keys() - {"name", "amplitude"}:
                find = partial(finder.whole_part, name, given.get("acceleration"))
            else:  # it gives an amplitude to a step of the deck
                continue
            entries.append(_entry(key, name, given, find))
    for group, kind, regions in (
        ("design.solid", record.KEPT_CELLS, config.design.solid),
        ("design.void", record.VOID_CELLS, config.design.void),
        ("problem.stress_exempt", record.EXEMPT_CELLS, config.problem.stress_exempt),
    ):
        for index, where in enumerate(regions):
            key, given = f"{group}[{index}]", where.model_dump(exclude_defaults=True)
            entries.append(_entry(key, "", given, partial(finder.cells, kind, where, key)))
    return entries


def gather_set_up(mesh: Mesh, config: Config, forces: Forces | None = None) -> SetUp:
    """It is whole on process 0. `forces` are those of scenarios.file, if it has been read."""
    finder = _Finder(mesh)
    entries = _of_the_file(finder, mesh, config) + _of_the_config(finder, config)
    if forces is not None:
        find = partial(finder.on_nodes, LOADS, forces.dofs % mesh.slots)
        entries.append(_entry("scenarios.file", "", {}, find))
    surface = mesh.envelope.surface if isinstance(mesh, PartGrid) else None
    return SetUp(
        bounds=surface.bounds if surface else mesh.bounds,
        from_cad=surface is not None or not isinstance(mesh, Grid),
        triangles=_triangles(mesh),
        faces=surface.faces if surface and surface.faces.any() else None,
        voxels=finder.voxels(),
        entries=entries,
    )
