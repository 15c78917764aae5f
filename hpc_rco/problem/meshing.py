"""From the [mesh] table to this rank's part of a grid or mesh."""

import logging
from collections.abc import Collection
from pathlib import Path

from hpc_rco.config.loading import named_sets
from hpc_rco.config.schema import Config
from hpc_rco.mesh.base import Mesh
from hpc_rco.mesh.grid.box import Grid
from hpc_rco.mesh.part.envelope import Envelope
from hpc_rco.mesh.part.features import warn_of_thin_features
from hpc_rco.mesh.part.frame import Frame, place_grid
from hpc_rco.mesh.part.grid import PartGrid
from hpc_rco.mesh.part.source import carry_over
from hpc_rco.parallel.collective import Comm, together
from hpc_rco.parallel.hosts import once_per_host
from hpc_rco.problem.memory import Sizes, grid_sizes, mesh_sizes, part_sizes, refuse_too_large
from hpc_rco.readers.meshes import read_mesh
from hpc_rco.readers.surfaces.loading import read_envelope, read_solid
from hpc_rco.solvers.flatness import flatness
from hpc_rco.solvers.selection import has_split_equations

log = logging.getLogger(__name__)

Part = tuple[Envelope, Frame]


def _stated(config: Config) -> list[str]:
    """What the config has of its own, and so does not need from the mesh file."""
    return [*config.material.given("young", "poisson"), *(["supports"] if config.supports else [])]


def read_part(config: Config) -> Part | None:
    """The part that goes onto a grid, and that grid's box, unless the config has no such part."""
    envelope = read_envelope(config.mesh, named_sets(config), _stated(config))
    if envelope is None:
        return None
    return envelope, place_grid(envelope, config)


def _build_part(comm: Comm, config: Config, envelope: Envelope, frame: Frame) -> tuple[Mesh, Sizes]:
    if config.mesh.cell_size is None:
        log.info("note: mesh.cell_size is not given, and is taken as %g", frame.size)
    if len(envelope.bodies) > 1 and config.mesh.bodies is None:
        log.info("note: all %d bodies are joined; mesh.bodies chooses some", len(envelope.bodies))
    refuse_too_large(comm, config, sizes := part_sizes(config, envelope, frame))
    grid = PartGrid(comm, envelope, frame)
    warn_of_thin_features(grid)
    carry_over(grid)
    sizes.cells, sizes.nodes = grid.cell_count, grid.node_count
    return grid, sizes


def read_and_distribute(
    comm: Comm, path: str, dialect: str | None = None, stated: Collection[str] = ()
) -> Mesh:
    """Collective."""
    from hpc_rco.mesh.unstructured.distribution import distribute  # which is slow to import

    with together(comm):
        whole = read_mesh(Path(path), dialect, stated) if comm.rank == 0 else None
    return distribute(comm, whole, path)


def _sized(config: Config, mesh: Mesh) -> tuple[Mesh, Sizes]:
    refuse_too_large(mesh.comm, config, sizes := mesh_sizes(config, mesh))
    return mesh, sizes


def _build(comm: Comm, config: Config) -> tuple[Mesh, Sizes]:
    if config.mesh.cells is not None:
        refuse_too_large(comm, config, sizes := grid_sizes(config))
        return Grid(comm, config.mesh.cells, config.mesh.size), sizes
    if part := once_per_host(comm, lambda: read_part(config)):
        return _build_part(comm, config, *part)
    mesh = read_and_distribute(comm, str(config.mesh.file), config.mesh.dialect, _stated(config))
    return _sized(config, mesh)


def build_mesh(comm: Comm, config: Config, given: Mesh | None = None) -> tuple[Mesh, Sizes]:
    """The config's mesh unless one is `given`, and its sizes. Collective.

    One that cannot fit in memory is refused.
    """
    mesh, sizes = _build(comm, config) if given is None else _sized(config, given)
    mesh.read_body = read_solid
    sizes.flatness, sizes.has_split_equations = flatness(mesh), has_split_equations(mesh)
    return mesh, sizes
