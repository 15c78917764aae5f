"""Read a mesh on the first process, send each process its portion, and let go of it."""

import hashlib
from collections.abc import Collection
from pathlib import Path

import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.mesh.checking import check
from hpc_rco.mesh.connectivity import Connectivity
from hpc_rco.mesh.cracks import warn_of_cracks
from hpc_rco.mesh.cutting import Cutter
from hpc_rco.mesh.readers import read_mesh
from hpc_rco.mesh.unstructured import UnstructuredMesh
from hpc_rco.mesh.whole import WholeMesh
from hpc_rco.parallel.collective import Comm, together


def _digest(mesh: WholeMesh) -> str:
    """A hash of all that was read. Checkpoints store it, so the arrays' order must stay."""
    arrays = [mesh.points, mesh.supports]
    arrays += [nodes for _, nodes in mesh.blocks]
    arrays += mesh.properties.values()
    arrays += [array for step in mesh.steps.values() for array in vars(step).values()]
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
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    connectivity = Connectivity(mesh, faces)
    warn_of_cracks(connectivity, source)
    return Cutter(connectivity, processes, _digest(mesh))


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
