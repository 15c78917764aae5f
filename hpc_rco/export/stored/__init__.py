"""The grid or mesh that a result.h5 holds, with one class for each kind."""

import h5py

from hpc_rco.export.stored.base import StoredMesh
from hpc_rco.export.stored.grid import StoredGrid
from hpc_rco.export.stored.part import StoredPart
from hpc_rco.export.stored.unstructured import StoredUnstructured


def stored_mesh(result: h5py.File) -> StoredMesh:
    """It reads from `result` as it is asked, so the file must stay open."""
    if "places" in result["mesh"]:
        return StoredPart(result)
    if "grid" in result["mesh"].attrs:
        return StoredGrid(result)
    return StoredUnstructured(result)
