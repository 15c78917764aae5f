"""The element types that are read, and how ours differ from the solvers' of the same name."""

import logging
import re

from hpc_rco.mesh.readers.abaqus.cards import Card
from hpc_rco.mesh.readers.abaqus.dialect import Dialect

log = logging.getLogger(__name__)

_SHAPES = {
    "C3D4": "tetra", "C3D10": "tetra10", "C3D8": "hexahedron", "C3D20": "hexahedron20",
    "C3D6": "wedge", "C3D15": "wedge15", "CP3": "triangle", "CP6": "triangle6", "CP4": "quad",
    "CP8": "quad8", "T3D2": "line", "T2D2": "line", "T3D3": "line3", "T2D3": "line3",
}  # fmt: skip
#: Abaqus and CalculiX under-integrate their wedges too, without an R in the name.
_FEWER_POINTS = {"C3D20R", "CPS8R", "CPE8R", "C3D6", "C3D15"}
_MEAN_VOLUME_IN_ABAQUS = {"C3D8", "CPE4"}


def shape_of(card: Card) -> str:
    """The name of an *ELEMENT card's shape."""
    card.required("TYPE")
    kind = card.option("TYPE")
    if name := _SHAPES.get(re.sub("^CP[SE]", "CP", kind).removesuffix("R")):
        return name
    advice = "use the solids C3D4, 6, 8, 10, 15 and 20, or CPS and CPE with 3, 4, 6 or 8 nodes"
    if kind in ("C3D27", "M3D9"):
        advice += ". In Gmsh, set Mesh.SecondOrderIncomplete = 1"
    elif kind in ("C3D8I", "CPS4I", "CPE4I"):
        advice += f". {kind[:-1]} has the same nodes, but can be several times as stiff in bending"
    raise card.error(f"of type {kind} is not supported; {advice}")


def report_differences(types: set[str], dialect: Dialect) -> None:
    """The figures are those of the table in docs/decks.md."""
    if "C3D8R" in types:
        log.warning(
            "C3D8R is fully integrated here, and so can be several times as stiff in bending as in "
            "the solver: 1.5 times with two cubes through the thickness, 4 times with two slender "
            "cells, and 40 times with one cube. Use C3D20 or C3D10, or a finer mesh"
        )
    if found := sorted(types & {"CPS4R", "CPE4R"}):
        log.warning(
            "%s is fully integrated here, and so is stiffer in bending than in the solver: 1.4 "
            "times with two cells through the depth, and 1.1 times with four. Use 8 nodes, or a "
            "finer mesh",
            ", ".join(found),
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
