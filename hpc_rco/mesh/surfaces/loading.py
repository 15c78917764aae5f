"""From a file to an envelope, or to the closed surface that a region's `body` names."""

import functools
import logging
from collections.abc import Collection
from pathlib import Path

import numpy as np

from hpc_rco.config.mesh import SURFACE_SUFFIXES, MeshConfig
from hpc_rco.errors import InputError, suggest
from hpc_rco.helpers.text import check_file
from hpc_rco.mesh.readers import read_mesh
from hpc_rco.mesh.surfaces.envelope import Envelope
from hpc_rco.mesh.surfaces.from_mesh import envelope_of
from hpc_rco.mesh.surfaces.readers import read_bodies
from hpc_rco.mesh.surfaces.readers.body import Body
from hpc_rco.mesh.surfaces.repair import repair
from hpc_rco.mesh.surfaces.surface import Surface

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
    """The bodies' union. Each is closed by itself, or else they are patches of one surface."""
    try:
        repaired = [_repair(path, body.surface(), body.name, len(bodies) > 1) for body in bodies]
        is_whole = len(bodies) == 1 or not any(repairs for _, repairs in repaired)
    except InputError:
        if len(bodies) == 1 or path.suffix.lower() == ".3mf":
            raise
        repaired, is_whole = [], False
    if not is_whole:
        try:
            joined = _repair(path, Surface.join([body.surface() for body in bodies]), "", False)
        except InputError as error:
            if not repaired:
                names = ", ".join(body.name for body in bodies[:20])
                raise InputError(f"{error}, or choose mesh.bodies out of {names}") from None
        else:
            if not repaired or not joined[1]:
                repaired = [joined]
    for _, repairs in repaired:
        if repairs:
            log.warning("%s", repairs)
    return Surface.join([surface for surface, _ in repaired])


def _repair(path: Path, surface: Surface, name: str, is_one_of_many: bool) -> tuple[Surface, str]:
    """The closed surface, and a message if that took repairs."""
    source = f"{path}, body '{name}'" if is_one_of_many else str(path)
    try:
        closed, repairs = repair(surface)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return closed, f"repaired {source}: {'; '.join(repairs)}" if repairs else ""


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
            return Envelope(surface, numbers, unit=bodies[0].unit)
        if config.bodies:
            raise InputError(f"mesh.bodies is for solids, and {path} is a flat mesh")
    if config.cell_size is None:
        return None
    mesh = read_mesh(path, config.dialect, stated)
    try:
        return envelope_of(mesh, config.cell_size, sets)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


@functools.lru_cache(maxsize=8)
def _cached_solid(path: Path, version: tuple) -> Surface:
    return _solid(path, read_bodies(path))


def read_solid(name: str, key: str) -> Surface:
    """All the bodies in a surface file. `key` names the region in errors."""
    try:
        return _cached_solid(Path(name), _version(Path(name)))
    except InputError as error:
        raise InputError(f"{key}.body: {error}") from None
