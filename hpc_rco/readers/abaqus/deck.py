"""Abaqus and CalculiX decks. What would change the answer is read or refused, and never dropped.

To read a new keyword, list it in `keywords.py` and take its cards in `read_deck`. A new kind of
load also needs its lines in `conditions.py`, and its way from step to step in `history.py`.
"""

import logging
from pathlib import Path

import numpy as np

from hpc_rco.mesh.body_forces import PointMasses
from hpc_rco.mesh.unstructured.whole import Group, WholeMesh
from hpc_rco.readers.abaqus.axes import Orientations
from hpc_rco.readers.abaqus.body_loads import BodyLoads
from hpc_rco.readers.abaqus.cards import read_cards
from hpc_rco.readers.abaqus.conditions import ConditionReader
from hpc_rco.readers.abaqus.couplings import CouplingReader
from hpc_rco.readers.abaqus.dialect import Dialect
from hpc_rco.readers.abaqus.dofs import Dofs
from hpc_rco.readers.abaqus.element_types import formulations, report_differences
from hpc_rco.readers.abaqus.equations import read_equations
from hpc_rco.readers.abaqus.geometry import DeckMesh
from hpc_rco.readers.abaqus.instances import ID_SPAN, expand_instances
from hpc_rco.readers.abaqus.keywords import acting_cards
from hpc_rco.readers.abaqus.materials import cell_properties
from hpc_rco.readers.abaqus.point_elements import SpringReader, element_masses
from hpc_rco.readers.abaqus.sets import Sets
from hpc_rco.readers.abaqus.steps import read_steps
from hpc_rco.readers.abaqus.surfaces import Surfaces
from hpc_rco.readers.abaqus.ties import Ties
from hpc_rco.readers.rigid_bodies import find_rigid_bodies

log = logging.getLogger(__name__)


def _groups(mesh: DeckMesh, sets: Sets, surfaces: Surfaces, dofs: Dofs) -> dict[str, Group]:
    """An element set is one group with the node set or surface of its name."""
    groups = surfaces.groups()
    spelled = {name.upper(): name for name in groups}
    surface_names = set(spelled)

    def group(name: str) -> Group:
        return groups.setdefault(spelled.setdefault(name.upper(), str(name)), Group())

    for kind, spellings, members in sets.usable():
        for name in spellings:
            if kind == "NSET":
                if name.upper() in surface_names:
                    log.info("note: %s names a surface, so its node set is %s_nodes", name, name)
                    name += "_nodes"
                group(name).nodes = dofs.carriers_of(members)
                continue
            is_cell = mesh.is_cell[members]
            if is_cell.any():
                group(name).cells = mesh.cell_of[members[is_cell]]
            others = mesh.by_card(members[~is_cell])
            group(name).parts = [
                ("vertex", dofs.carriers_of(each.nodes[rows].ravel())[:, None])
                if each.is_point_element
                else (each.shape, each.nodes[rows])
                for each, rows in others
            ]
    return groups


def read_deck(path: Path, dialect: str | None = None) -> WholeMesh:
    """`dialect` is "abaqus" or "calculix", or None to find it from the deck."""
    written, comments = read_cards(path)
    reading = Dialect(dialect, written, comments)
    cards, scopes = expand_instances(written)
    cards = acting_cards(cards)
    mesh = DeckMesh(cards)
    sets = Sets(cards, scopes, mesh, reading)
    surfaces = Surfaces(cards, mesh, sets, reading)
    dofs = Dofs(cards, mesh, sets, reading)
    orientations = Orientations(cards, reading)
    properties, densities = cell_properties(cards, mesh, sets, reading)
    ties = Ties(cards, mesh, surfaces, dofs, reading)
    coupled = CouplingReader(mesh, sets, surfaces, dofs, orientations, reading)
    coupled.read(cards)
    equations = read_equations(cards, sets, dofs, mesh.dim)
    springs = SpringReader(mesh, dofs, orientations, reading).read(cards, sets)
    masses = element_masses(cards, mesh, sets, dofs)
    body_loads = BodyLoads(mesh, sets, densities, masses, reading)
    conditions = ConditionReader(mesh, sets, surfaces, dofs, orientations, body_loads, reading)
    thickness = properties.get("thickness", np.ones(mesh.is_cell.sum()))
    supports, slanted, steps = read_steps(cards, conditions, thickness)

    types = [each.card.option("TYPE") for each in mesh.cell_cards]
    counts = [len(each.keys) for each in mesh.cell_cards]
    properties |= formulations(types, counts)
    if mesh.dim == 2:
        properties["plane_stress"] = np.repeat([kind.startswith("CPS") for kind in types], counts)
    report_differences(set(types), reading)
    marking = sum(len(each.keys) for each in mesh.elements if not each.is_point_element)
    if lower := marking - int(mesh.is_cell.sum()):
        log.info(
            "note: %d elements of lower dimension have no section, so they only mark sets", lower
        )
    points, labels = dofs.points_and_labels()
    heavy = masses.masses > 0
    whole = WholeMesh(
        points,
        labels,
        [(each.shape, each.nodes) for each in mesh.cell_cards],
        mesh.element_keys[mesh.is_cell] % ID_SPAN,
        _groups(mesh, sets, surfaces, dofs),
        any_orientation=False,
        properties=properties | densities.properties(),
        supports=supports,
        steps=steps,
        rigid_bodies=dofs.rigid_bodies,
        couplings=[*coupled.couplings, *dofs.couplings()],
        equations=coupled.equations + equations + slanted,
        springs=springs,
        point_masses=PointMasses(masses.nodes[heavy], masses.masses[heavy]),
    )
    whole.equations += ties.equations(whole)
    find_rigid_bodies(whole, mesh.is_used)
    return whole
