"""From a file to an envelope, or to the closed surface that a region's `body` names."""

import functools
import logging
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpc_rco.config.mesh import SURFACE_SUFFIXES, MeshConfig
from hpc_rco.errors import InputError, suggest
from hpc_rco.geometry.contact import overlapping
from hpc_rco.geometry.repair import SheetError, repair
from hpc_rco.geometry.surface import Surface
from hpc_rco.helpers.text import check_file
from hpc_rco.mesh.part.envelope import Envelope
from hpc_rco.mesh.part.from_mesh import envelope_of
from hpc_rco.mesh.unstructured.digests import digests
from hpc_rco.readers.meshes import read_mesh
from hpc_rco.readers.surfaces import read_bodies
from hpc_rco.readers.surfaces.body import Body

log = logging.getLogger(__name__)

#: meshio reads these, so a flat one is a 2D mesh and no solid.
_MAY_BE_FLAT = (".stl", ".obj", ".ply")


def _version(path: Path) -> tuple[int, int, int]:
    """What tells a cache that a file has changed."""
    check_file(path)
    status = path.stat()
    return status.st_mtime_ns, status.st_ctime_ns, status.st_size


@functools.lru_cache(maxsize=1)
def _cached_bodies(path: Path, version: tuple) -> list[Body]:
    return read_bodies(path)


def bodies_in(path: Path) -> list[Body]:
    """The last file read is kept, since `check` lists it before it is put on the grid."""
    return _cached_bodies(path, _version(path))


def is_flat(path: Path, bodies: list[Body]) -> bool:
    extents = np.ptp(np.vstack([body.points[body.triangles.ravel()] for body in bodies]), axis=0)
    return path.suffix.lower() in _MAY_BE_FLAT and extents[2] <= 1e-7 * extents.max()


def _solid(path: Path, bodies: list[Body]) -> Surface:
    """The bodies' union, less a slicer's negative volumes."""
    if len(bodies) == 1 or path.suffix.lower() == ".3mf":
        repaired = [_closed(path, body, len(bodies) > 1) for body in bodies]
        surfaces = [_cut(path, body, surface) for body, (surface, _) in zip(bodies, repaired)]
    else:
        repaired = _closed_together(path, bodies)
        surfaces = [surface for surface, _ in repaired]
    for _, repairs in repaired:
        if repairs:
            log.warning("%s", repairs)
    if not any(surfaces):
        raise InputError(f"{path}: its negative volumes leave nothing of it")
    return overlapping(Surface.join([surface for surface in surfaces if surface]))


def _closed_together(path: Path, bodies: list[Body]) -> list[tuple[Surface, str]]:
    """Each body is closed by itself, or they are patches of one surface, or some are sheets."""
    repaired, sheets, is_broken = [], [], False
    for body in bodies:
        try:
            repaired.append(_closed(path, body, True))
        except SheetError:
            sheets.append(body.name)
        except InputError:
            is_broken = True
    has_failed, has_repairs = is_broken or bool(sheets), any(repairs for _, repairs in repaired)
    if not has_failed and not has_repairs:
        return repaired
    whole = Surface.join([body.surface() for body in bodies])
    try:
        joined = _repair(str(path), whole, bodies[0].is_oriented)
    except InputError as error:
        if not has_failed:
            return repaired
        if is_broken or has_repairs or not repaired:
            raise InputError(f"{error}, or choose mesh.bodies out of {_listed(bodies)}") from None
        names = _listed([body for body in bodies if body.name in sheets])
        log.warning("%s: left out the bodies that are sheets, with no volume: %s", path, names)
        return repaired
    return [joined] if has_failed or not joined[1] else repaired


def _listed(bodies: list[Body]) -> str:
    return ", ".join(body.name for body in bodies[:20])


def _closed(path: Path, body: Body, is_one_of_many: bool) -> tuple[Surface, str]:
    source = f"{path}, body '{body.name}'" if is_one_of_many else str(path)
    return _repair(source, body.surface(), body.is_oriented)


def _repair(source: str, surface: Surface, is_oriented: bool) -> tuple[Surface, str]:
    """The closed surface, and a message if that took repairs."""
    try:
        closed, repairs = repair(surface, is_oriented)
    except InputError as error:
        raise type(error)(f"{source}: {error}") from None
    return closed, f"repaired {source}: {'; '.join(repairs)}" if repairs else ""


def _cut(path: Path, body: Body, surface: Surface) -> Surface | None:
    """What the body's negative volumes leave of its closed surface."""
    if not body.cutters:
        return surface
    from hpc_rco.geometry.booleans import difference

    source, cutters = f"{path}, a negative volume of '{body.name}'", []
    for cutter in body.cutters:
        closed, repairs = _repair(source, cutter.surface(), cutter.is_oriented)
        cutters.append(closed)
        if repairs:
            log.warning("%s", repairs)
    try:
        return difference(surface, cutters)
    except InputError as error:
        raise InputError(f"{source} cannot be cut out: {error}; export the part as STL") from None


def chosen_bodies(config: MeshConfig, bodies: list[Body]) -> list[Body]:
    names = [body.name for body in bodies]
    for name in config.bodies or []:
        if name not in names:
            raise InputError(
                f"mesh.bodies: {config.file} has no body '{name}'; {suggest(name, names)}"
            )
    return [body for body in bodies if body.name in (config.bodies or names)]


def face_numbers(body: Body) -> range:
    return range(0) if body.faces is None else range(body.faces.min(), body.faces.max() + 1)


def read_envelope(
    config: MeshConfig, sets: Collection[str] = (), stated: Collection[str] = ()
) -> Envelope | None:
    """The part in `config.file`, or None if that is a mesh to solve on as it is.

    Of a mesh file's sets, just those named in `sets` are kept.
    """
    if config.file is None:
        return None
    path = Path(config.file)
    if path.suffix.lower() in SURFACE_SUFFIXES:
        bodies = bodies_in(path)
        if not is_flat(path, bodies):
            surface = _solid(path, chosen_bodies(config, bodies))
            numbers = {body.name: face_numbers(body) for body in bodies}
            return Envelope(surface, numbers, unit=bodies[0].unit, metres=bodies[0].metres)
        if config.bodies:
            raise InputError(f"mesh.bodies is for solids, and {path} is a flat mesh")
    if config.cell_size is None:
        return None
    mesh = read_mesh(path, config.dialect, stated)
    try:
        envelope = envelope_of(mesh, config.cell_size, sets)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    envelope.digests = digests(mesh, on_grid=True)
    return envelope


@functools.lru_cache(maxsize=8)
def _cached_solid(path: Path, version: tuple, metres: float | None) -> Surface:
    bodies = read_bodies(path)
    solid, own = _solid(path, bodies), bodies[0].metres
    if metres is None or own is None or own == metres:
        return solid
    return replace(solid, points=solid.points * (own / metres))


def read_solid(name: str, key: str, metres: float | None = None) -> Surface:
    """All the bodies in a surface file. `key` names the region in errors.

    A file that declares its unit is converted to the part's, which is so many `metres`.
    """
    try:
        return _cached_solid(Path(name), _version(Path(name)), metres)
    except InputError as error:
        raise InputError(f"{key}.body: {error}") from None
