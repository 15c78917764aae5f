"""The element types that are read, and how ours differ from the solvers' of the same name."""

import logging
import re

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.formulations import Formulation
from hpc_rco.readers.abaqus.cards import Card
from hpc_rco.readers.abaqus.dialect import Dialect

log = logging.getLogger(__name__)

_SHAPES = {
    "C3D4": "tetra", "C3D10": "tetra10", "C3D8": "hexahedron", "C3D20": "hexahedron20",
    "C3D6": "wedge", "C3D15": "wedge15", "CP3": "triangle", "CP6": "triangle6", "CP4": "quad",
    "CP8": "quad8", "T3D2": "line", "T2D2": "line", "T3D3": "line3", "T2D3": "line3",
    "C3D5": "pyramid",
}  # fmt: skip
#: Abaqus and CalculiX under-integrate their wedges too, without an R in the name.
_FEWER_POINTS = {"C3D6", "C3D15"}
_INCOMPATIBLE = {"C3D8I", "CPS4I", "CPE4I"}
#: One point leaves bending to an hourglass control, which differs from solver to solver.
_ONE_POINT = {"C3D8R", "CPS4R", "CPE4R"}
_REDUCED = {"C3D20R", "CPS8R", "CPE8R"}
_MEAN_VOLUME_IN_ABAQUS = {"C3D8", "CPE4"}


def shape_of(card: Card) -> str:
    """The name of an *ELEMENT card's shape."""
    card.required("TYPE")
    kind = card.option("TYPE")
    plain = kind.removesuffix("I" if kind in _INCOMPATIBLE else "R")
    if name := _SHAPES.get(re.sub("^CP[SE]", "CP", plain)):
        return name
    advice = "use the solids C3D4, 5, 6, 8, 10, 15 and 20, or CPS and CPE with 3, 4, 6 or 8 nodes"
    if kind in ("C3D27", "M3D9"):
        advice += ". In Gmsh, set Mesh.SecondOrderIncomplete = 1"
    raise card.error(f"of type {kind} is not supported; {advice}")


def formulations(types: list[str], counts: list[int]) -> dict[str, Array]:
    """The cells' property "formulation", from each card's type and its count of cells."""
    of_type = dict.fromkeys(_INCOMPATIBLE | _ONE_POINT, Formulation.INCOMPATIBLE)
    of_type |= dict.fromkeys(_REDUCED, Formulation.REDUCED)
    of_card = np.array([of_type.get(kind, Formulation.FULL) for kind in types], np.int8)
    return {"formulation": of_card.repeat(counts)} if of_card.any() else {}


def report_differences(types: set[str], dialect: Dialect) -> None:
    """The figures are those of the table in docs/decks.md."""
    if found := sorted(types & _ONE_POINT):
        log.info(
            "note: %s has another formulation here: incompatible modes, which bend as beam theory "
            "says. The solver's one point is softer on a coarse mesh, by 20 to 30%% with two cubes "
            "through the thickness and 6%% with four",
            ", ".join(found),
        )
    if found := sorted(types & _REDUCED):
        log.info(
            "note: %s has another formulation here: a little stiffness against hourglass modes, "
            "which mostly changes the answer by less than 0.5%%",
            ", ".join(found),
        )
    if dialect.is_calculix and "C3D8I" in types:
        log.info(
            "note: C3D8I has another formulation here, which passes the patch test. On distorted "
            "cells, CalculiX's can differ by a percent"
        )
    if found := sorted(types & _FEWER_POINTS):
        log.info(
            "note: %s is fully integrated here, and so is stiffer than in the solver: by a few "
            "percent in bending on a coarse mesh, and by more under a point load",
            ", ".join(found),
        )
    if dialect.name == "abaqus" and (found := sorted(types & _MEAN_VOLUME_IN_ABAQUS)):
        log.info(
            "note: %s is fully integrated here, as in CalculiX. Abaqus averages its change of "
            "volume, which makes it softer, most of all for a Poisson's ratio near 0.5",
            ", ".join(found),
        )
    if dialect.is_calculix and (found := sorted(kind for kind in types if kind.startswith("CPS"))):
        log.info(
            "note: %s is in exact plane stress here. CalculiX expands it into a layer of solids, "
            "which can differ by a few percent on a coarse mesh",
            ", ".join(found),
        )
