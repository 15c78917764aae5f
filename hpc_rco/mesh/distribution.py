"""Read a mesh on the first process, send each process its portion, and let go of it."""

import hashlib
from collections.abc import Collection
from dataclasses import is_dataclass
from pathlib import Path

import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.checking import check
from hpc_rco.mesh.connectivity import Connectivity
from hpc_rco.mesh.cracks import warn_of_cracks
from hpc_rco.mesh.cutting import Cutter
from hpc_rco.mesh.readers import read_mesh
from hpc_rco.mesh.unstructured import UnstructuredMesh
from hpc_rco.mesh.whole import WholeMesh
from hpc_rco.parallel.collective import Comm, together


def _numbers(records: list) -> list[Array]:
    """What these records hold, but for text."""
    found = []
    for value in (value for record in records for value in vars(record).values()):
        if is_dataclass(value):
            found += _numbers([value])
        elif value is not None and not isinstance(value, str):
            found.append(value)
    return found


def _digest(mesh: WholeMesh) -> str:
    """A hash of all that was read. Checkpoints store it, so the arrays' order must stay."""
    arrays = [mesh.points, mesh.supports]
    arrays += [nodes for _, nodes in mesh.blocks]
    body_forces = [force for step in mesh.steps.values() for force in step.body_forces]
    # These were not always read, and runs that were stored without them must resume.
    left_out = ["formulation"] if body_forces else ["formulation", "density"]
    arrays += [array for key, array in mesh.properties.items() if key not in left_out]
    for step in mesh.steps.values():
        arrays += [step.nodes, step.forces, step.sides, step.pressures]
        arrays += _numbers(step.body_forces)
    arrays += _numbers([mesh.point_masses, *mesh.couplings, *mesh.equations, *mesh.springs])
    arrays += [members for members, _, _ in mesh.rigid_bodies]
    for group in (group for group in mesh.groups.values() if group.in_digest):
        arrays += [array for array in (group.nodes, group.cells, group.sides) if array is not None]
        arrays += [nodes for _, nodes in group.parts]
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.asarray(array, float).tobytes())
    return digest.hexdigest()


def _cutter(mesh: WholeMesh, processes: int, source: str) -> Cutter:
    try:
        faces = check(mesh)
        digest = _digest(mesh)
        connectivity = Connectivity(mesh, faces)
    except InputError as error:
        names_file = str(error).startswith(source)
        raise InputError(str(error) if names_file else f"{source}: {error}") from None
    warn_of_cracks(connectivity, source)
    return Cutter(connectivity, processes, digest)


def distribute(comm: Comm, mesh: WholeMesh | None, source: str = "the mesh") -> UnstructuredMesh:
    """The first process gives the mesh. Collective."""
    with together(comm):
        cutter = None if mesh is None else _cutter(mesh, comm.size, source)
    if cutter is None:
        return UnstructuredMesh(comm, comm.recv(source=0))
    for rank in range(1, comm.size):
        comm.send(cutter.portion(rank), rank)
    return UnstructuredMesh(comm, cutter.portion(0))


def read_and_distribute(
    comm: Comm, path: str, dialect: str | None = None, stated: Collection[str] = ()
) -> UnstructuredMesh:
    """Collective."""
    with together(comm):
        mesh = read_mesh(Path(path), dialect, stated) if comm.rank == 0 else None
    return distribute(comm, mesh, path)
