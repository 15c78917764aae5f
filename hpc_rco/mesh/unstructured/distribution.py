"""Send each process its portion of a mesh that the first one holds."""

from hpc_rco.errors import InputError
from hpc_rco.mesh.unstructured.checking import check
from hpc_rco.mesh.unstructured.connectivity import Connectivity
from hpc_rco.mesh.unstructured.cracks import warn_of_cracks
from hpc_rco.mesh.unstructured.cutting import Cutter
from hpc_rco.mesh.unstructured.digests import digests
from hpc_rco.mesh.unstructured.mesh import UnstructuredMesh
from hpc_rco.mesh.unstructured.whole import WholeMesh
from hpc_rco.parallel.collective import Comm, together

#: The source of a mesh that is from no file, and so has no cracks to search for.
_MADE_HERE = "the mesh"


def _cutter(mesh: WholeMesh, processes: int, source: str) -> Cutter:
    try:
        faces = check(mesh)
        hashes = digests(mesh)
        connectivity = Connectivity(mesh, faces)
    except InputError as error:
        names_file = str(error).startswith(source)
        raise InputError(str(error) if names_file else f"{source}: {error}") from None
    if source != _MADE_HERE:
        warn_of_cracks(connectivity, source)
    return Cutter(connectivity, processes, hashes)


def distribute(comm: Comm, mesh: WholeMesh | None, source: str = _MADE_HERE) -> UnstructuredMesh:
    """The first process gives the mesh. Collective."""
    with together(comm):
        cutter = None if mesh is None else _cutter(mesh, comm.size, source)
    if cutter is None:
        return UnstructuredMesh(comm, comm.recv(source=0))
    for rank in range(1, comm.size):
        comm.send(cutter.portion(rank), rank)
    return UnstructuredMesh(comm, cutter.portion(0))
