"""A Nastran or OptiStruct file. What would change the answer is read or refused, and never dropped.

To read a new card, list it in `coverage.py` and take it from the `Bulk` where it belongs.
"""

from collections.abc import Collection
from pathlib import Path

from hpc_rco.mesh.readers.elements import collect
from hpc_rco.mesh.readers.nastran import coverage, sets
from hpc_rco.mesh.readers.nastran.cards import Bulk
from hpc_rco.mesh.readers.nastran.cells import Cells
from hpc_rco.mesh.readers.nastran.control import read_subcases
from hpc_rco.mesh.readers.nastran.dofs import Dofs
from hpc_rco.mesh.readers.nastran.lines import read_sections
from hpc_rco.mesh.readers.nastran.loads import Loads
from hpc_rco.mesh.readers.nastran.materials import Materials
from hpc_rco.mesh.readers.nastran.nodes import Nodes
from hpc_rco.mesh.readers.nastran.supports import Supports
from hpc_rco.mesh.whole import WholeMesh


def read_nastran(path: Path, stated: Collection[str] = ()) -> WholeMesh:
    """`stated` is what the config has of its own, out of "supports", "young" and "poisson".

    Under a config with supports, the file gives only its mesh, sets and materials.
    """
    sections = read_sections(path)
    bulk = Bulk(sections.bulk)
    grid = Nodes(bulk)
    cells = Cells(bulk, grid)
    materials = Materials(bulk, cells)
    sets.mark_properties(cells)
    mesh = collect(grid.points, grid.labels, list(cells.runs))
    mesh.groups |= sets.further_groups(mesh.groups, bulk, sections.comments, grid, cells)
    if "supports" in stated:
        coverage.report_unread(bulk, cells, materials)
        mesh.properties = materials.of_mesh(stated)
        return mesh

    subcases = read_subcases(sections.control)
    coverage.refuse_unsupported(bulk, sections.control, subcases, cells, materials)
    mesh.properties = materials.of_deck()
    dofs = Dofs(bulk, grid, cells)
    mesh.supports = Supports(bulk, grid, dofs).of(subcases)
    mesh.steps = Loads(bulk, grid, cells, dofs).steps(subcases)
    mesh.points, mesh.labels = dofs.points_and_labels()
    mesh.rigid_bodies = dofs.rigid_bodies
    for group in mesh.groups.values():
        if group.nodes is not None:
            group.nodes = dofs.carriers_of(group.nodes)
    return mesh
