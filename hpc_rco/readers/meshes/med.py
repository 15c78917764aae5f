"""Salome's and Code_Aster's MED format, which is stored in HDF5.

A node or a cell has the number of one *family*, and a family lists the groups that it belongs to.
meshio's reader drops the ids, and fails on a family that has no group and on several cell types.
"""

from pathlib import Path

import h5py
import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.shapes import shape
from hpc_rco.mesh.unstructured.whole import Group, WholeMesh
from hpc_rco.readers.meshes.elements import Elements, collect, unsupported
from hpc_rco.readers.meshes.stored_arrays import ids, load, positions, text

_TYPES = {
    "PO1": "vertex", "SE2": "line", "SE3": "line3", "TR3": "triangle", "TR6": "triangle6",
    "QU4": "quad", "QU8": "quad8", "QU9": "quad9", "TE4": "tetra", "T10": "tetra10",
    "PE6": "wedge", "P15": "wedge15", "P18": "wedge18", "PY5": "pyramid", "P13": "pyramid13",
    "HE8": "hexahedron", "H20": "hexahedron20", "H27": "hexahedron27",
}  # fmt: skip
_OTHER_TYPES = {"POG": "polygon", "POE": "polyhedron"}
#: Which of MED's nodes each of ours is. Apart from this, MED's solids are the mirror images of
#: ours, but meshio writes them unmirrored. So their sense is left to the check of the mesh.
_HEXAHEDRON_27 = [*range(20), 24, 22, 21, 23, 20, 25, 26]
_NAME_LENGTH = 80


def _only(group: h5py.Group, what: str) -> str:
    names = list(group)
    if len(names) != 1:
        listed = f" ({', '.join(map(str, names[:10]))})" if names else ""
        raise InputError(f"it holds {len(names)} {what}{listed}; export exactly one")
    return names[0]


def _family_groups(families: h5py.Group | None) -> dict[int, list[str]]:
    groups = {}
    for name in [] if families is None else families:
        assert families is not None
        family = families[name]
        names = load(family["GRO/NOM"]).tobytes() if "GRO" in family else b""
        starts = range(0, len(names), _NAME_LENGTH)
        groups[int(family.attrs["NUM"])] = [text(names[n : n + _NAME_LENGTH]) for n in starts]
    return groups


def _elements(
    kind: str, stored: h5py.Group, node_count: int, first: int, groups: dict[int, list[str]]
) -> Elements:
    if kind not in _TYPES:
        raise unsupported(_OTHER_TYPES.get(kind, kind))
    name = _TYPES[kind]
    width = 1 if name == "vertex" else len(shape(name).nodes)
    nodes = positions(load(stored["NOD"]).reshape(width, -1).T, node_count, "a cell uses a node")
    if name == "hexahedron27":
        nodes = nodes[:, _HEXAHEDRON_27]
    elements = Elements(name, nodes, ids(stored.get("NUM"), first, len(nodes)), {})
    if "FAM" in stored:
        families = load(stored["FAM"]).reshape(len(nodes))
        for family in np.unique(families).tolist():
            for group in groups.get(family) or [f"cell_tags={family}"]:
                elements.groups[group] = elements.groups.get(group, False) | (families == family)
    return elements


def _node_sets(families: Array, groups: dict[int, list[str]]) -> dict[str, Array]:
    wanted: dict[str, list[int]] = {}
    for family, names in groups.items():
        for name in names:
            wanted.setdefault(name, []).append(family)
    return {name: np.flatnonzero(np.isin(families, numbers)) for name, numbers in wanted.items()}


def _read(file: h5py.File) -> WholeMesh:
    if "ENS_MAA" not in file:
        raise InputError("it holds no MED mesh")
    name = _only(file["ENS_MAA"], "meshes")
    mesh = file["ENS_MAA"][name]
    dim = int(mesh.attrs["ESP"] if "ESP" in mesh.attrs else mesh.attrs["DIM"])
    if "NOE" not in mesh:
        mesh = mesh[_only(mesh, "time steps of its mesh")]
    if "COO" not in mesh["NOE"] or "MAI" not in mesh:
        raise InputError("it holds no unstructured mesh with cells")
    families = mesh["FAS"] if "FAS" in mesh else file.get(f"FAS/{name}", {})

    points = load(mesh["NOE/COO"]).astype(float).reshape(dim, -1).T
    lists, first, groups = [], 1, _family_groups(families.get("ELEME"))
    for kind in mesh["MAI"]:
        lists.append(_elements(kind, mesh["MAI"][kind], len(points), first, groups))
        first += len(lists[-1].nodes)
    whole = collect(points, ids(mesh["NOE"].get("NUM"), 1, len(points)), lists)
    if "FAM" in mesh["NOE"]:
        numbers = load(mesh["NOE/FAM"]).reshape(len(points))
        for group, nodes in _node_sets(numbers, _family_groups(families.get("NOEUD"))).items():
            whole.groups.setdefault(group, Group()).nodes = nodes
    return whole


def read_med(path: Path) -> WholeMesh:
    with h5py.File(path, "r") as file:
        return _read(file)
