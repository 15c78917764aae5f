"""From the [mesh] table to this rank's part of a grid or mesh."""

from hpc_rco.config.schema import Config
from hpc_rco.mesh.base import Mesh
from hpc_rco.mesh.grid import Grid
from hpc_rco.parallel.collective import Comm
from hpc_rco.problem.memory import Sizes, grid_sizes, mesh_sizes, refuse_too_large


def build_mesh(comm: Comm, config: Config) -> tuple[Mesh, Sizes]:
    """The mesh, and its sizes. One that cannot fit in memory is refused. Collective."""
    if config.mesh.cells is not None:
        refuse_too_large(comm, config, sizes := grid_sizes(config))
        return Grid(comm, config.mesh.cells, config.mesh.size), sizes
    from hpc_rco.mesh.distribution import read_and_distribute

    mesh = read_and_distribute(comm, str(config.mesh.file), config.mesh.dialect)
    refuse_too_large(comm, config, sizes := mesh_sizes(config, mesh))
    return mesh, sizes
