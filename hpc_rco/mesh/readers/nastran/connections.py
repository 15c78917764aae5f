"""Rigid and interpolating elements, and point masses, as plain records."""

from dataclasses import dataclass

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.readers.nastran.cards import Bulk, Fields
from hpc_rco.mesh.readers.nastran.nodes import Nodes

CARDS = ("RBE2", "RBE3", "CONM2")


@dataclass
class Rigid:
    """RBE2: these components of the `dependents` follow the `reference` node as a rigid body."""

    fields: Fields
    reference: int
    components: set[int]
    dependents: list[int]


@dataclass
class Average:
    """RBE3: these components of the `reference` node are the weighted best fit to other nodes."""

    fields: Fields
    reference: int
    components: set[int]
    groups: list[tuple[float, set[int], list[int]]]  # a weight, its components and its nodes


@dataclass
class PointMass:
    """CONM2."""

    fields: Fields
    node: int
    mass: float
    centre: Array


def _is_real(fields: Fields, index: int) -> bool:
    return any(sign in fields.text(index)[1:] for sign in "+-") or "." in fields.text(index)


def rigid_elements(bulk: Bulk, grid: Nodes) -> list[Rigid]:
    elements = []
    for fields in bulk.each("RBE2"):
        # The list may end with a coefficient of expansion and its temperature.
        listed = fields.filled(3)
        end = next((n for n, index in enumerate(listed) if _is_real(fields, index)), len(listed))
        if not end or not all(_is_real(fields, index) for index in listed[end:]):
            raise fields.error("needs a list of dependent nodes")
        dependents = grid.listed(fields, listed[:end])
        elements.append(Rigid(fields, grid.at(fields, 1), fields.components(2), dependents))
    return elements


def averages(bulk: Bulk, grid: Nodes) -> list[Average]:
    elements = []
    for fields in bulk.each("RBE3"):
        lists: list[list[int]] = []
        for index in fields.filled(4):
            if fields.text(index) == "UM":
                raise fields.error(
                    "chooses its dependent components with UM, which is not supported"
                )
            if fields.text(index) in ("ALPHA", "TREF"):
                break
            if _is_real(fields, index) or not lists:
                lists.append([])
            lists[-1].append(index)
        if not lists or min(map(len, lists)) < 3:
            raise fields.error("needs a weight, components and nodes for each of its groups")
        groups = [
            (fields.real(weight), fields.components(components), grid.listed(fields, nodes))
            for weight, components, *nodes in lists
        ]
        elements.append(Average(fields, grid.at(fields, 2), fields.components(3), groups))
    return elements


def point_masses(bulk: Bulk, grid: Nodes) -> list[PointMass]:
    masses = []
    for fields in bulk.each("CONM2"):
        node, system, centre = grid.at(fields, 1), fields.integer(2, 0), fields.vector(4)
        if system != -1:  # else the vector is the centre itself, and no offset
            at = grid.points[node]
            centre = at + centre @ grid.systems.get(system, fields).directions(at)
        masses.append(PointMass(fields, node, fields.real(3), np.asarray(centre)))
    return masses
