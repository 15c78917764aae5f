"""A Nastran or OptiStruct file. What would change the answer is read or refused, and never dropped.

To read a new card, list it in `coverage.py` and take it from the `Bulk` where it belongs.
The commands and parameters that cannot act are listed in `commands.py` and `parameters.py`.
"""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from hpc_rco.mesh.unstructured.whole import WholeMesh
from hpc_rco.readers.meshes.elements import collect
from hpc_rco.readers.nastran import coverage, sets
from hpc_rco.readers.nastran.cards import Bulk
from hpc_rco.readers.nastran.cells import Cells
from hpc_rco.readers.nastran.commands import read_commands
from hpc_rco.readers.nastran.connections import Connections
from hpc_rco.readers.nastran.control import read_subcases
from hpc_rco.readers.nastran.dofs import Dofs
from hpc_rco.readers.nastran.equations import MultipointConstraints
from hpc_rco.readers.nastran.lines import read_sections
from hpc_rco.readers.nastran.loads import Loads
from hpc_rco.readers.nastran.materials import Materials
from hpc_rco.readers.nastran.nodes import Nodes
from hpc_rco.readers.nastran.parameters import Parameters
from hpc_rco.readers.nastran.springs import read_springs
from hpc_rco.readers.nastran.supports import Supports
from hpc_rco.readers.rigid_bodies import find_rigid_bodies


def read_nastran(path: Path, stated: Collection[str] = ()) -> WholeMesh:
    """`stated` is what the config has of its own, out of "supports", "young" and "poisson".

    Under a config with supports, the file gives only its mesh, sets and materials.
    """
    sections = read_sections(path)
    bulk = Bulk(sections.bulk)
    grid = Nodes(bulk)
    cells = Cells(bulk, grid)
    commands = read_commands(sections.control)
    parameters = Parameters(bulk, commands)
    mass_scale = parameters.mass_scale()
    materials = Materials(bulk, cells, mass_scale)
    sets.mark_properties(cells)
    mesh = collect(grid.points, grid.labels, list(cells.runs))
    mesh.groups |= sets.further_groups(mesh.groups, bulk, sections.comments, grid, cells)
    if "supports" in stated:
        coverage.report_unread(bulk, cells, materials)
        mesh.properties = materials.of_mesh(stated)
        return mesh

    subcases = read_subcases(commands)
    coverage.refuse_unsupported(bulk, commands, cells, materials)
    parameters.refuse_unsupported()
    mesh.properties = materials.of_deck() | materials.formulations()
    dofs = Dofs(grid, cells.uses)
    mesh.springs = read_springs(bulk, grid, dofs)
    constraints = MultipointConstraints(bulk, grid, dofs, subcases)
    connections = Connections(bulk, grid, dofs, mass_scale, constraints.keeps)
    held = Supports(bulk, grid, dofs).of(subcases)
    mesh.supports = np.array(held.axes, int).reshape(-1, 2)
    mesh.equations = held.oblique + constraints.equations()
    mesh.steps = Loads(bulk, grid, cells, dofs, connections.masses).steps(subcases)
    connections.add_to(mesh)
    mesh.reference_points = list(dofs.rotations.items())
    mesh.autospc = True
    mesh.points, mesh.labels = dofs.points_and_labels()
    find_rigid_bodies(mesh, cells.uses)
    return mesh
