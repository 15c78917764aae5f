"""Exodus II, as Cubit, MOOSE and ParaView write it: in classic netCDF, or in netCDF-4 (HDF5).

meshio's reader needs a further compiled library, drops the side sets, and keeps Exodus's node
order for quadratic cells.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.io import netcdf_file

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.shapes import NAMES, shape
from hpc_rco.mesh.unstructured.whole import Group, WholeMesh
from hpc_rco.readers.meshes.elements import Elements, collect, unsupported
from hpc_rco.readers.meshes.stored_arrays import ids, load, positions, text

Variables = Mapping[str, Any]

#: By the first three letters of a block's type.
_FAMILIES = {
    "SPH": "vertex", "CIR": "vertex", "BAR": "line", "BEA": "line", "TRU": "line", "EDG": "line",
    "TRI": "triangle", "QUA": "quad", "SHE": "quad", "TET": "tetra", "WED": "wedge",
    "HEX": "hexahedron", "PYR": "pyramid",
}  # fmt: skip
#: Which of Exodus's nodes each of ours is. It lists the upright edges before the top ones.
_ORDERS = {
    "wedge": [*range(9), 12, 13, 14, 9, 10, 11, 15, 16, 17],
    "hexahedron": [*range(12), *range(16, 20), *range(12, 16), 23, 24, 25, 26, 21, 22, 20],
}
#: Which of our faces each of a solid's sides is.
_SIDES = {
    "tetra": [1, 2, 3, 0],
    "wedge": [2, 3, 4, 0, 1],
    "hexahedron": [2, 3, 4, 5, 0, 1],
    "pyramid": [1, 2, 3, 4, 0],
}


def _named(variables: Variables, prefix: str, stem: str, noun: str) -> list[tuple[int, str]]:
    """The number and name of each block or set. One that has no name goes by its id."""
    numbers = [int(key[len(stem) :]) for key in variables if _is_numbered(key, stem)]
    names = load(variables[f"{prefix}_names"]) if f"{prefix}_names" in variables else None
    own_ids = load(variables[f"{prefix}_prop1"]) if f"{prefix}_prop1" in variables else None
    named = []
    for number in sorted(numbers):
        name = "" if names is None else text(names[number - 1])
        named.append(
            (number, name or f"{noun}{number if own_ids is None else own_ids[number - 1]}")
        )
    return named


def _is_numbered(key: str, stem: str) -> bool:
    return isinstance(key, str) and key.startswith(stem) and key[len(stem) :].isdecimal()


def _points(variables: Variables) -> Array:
    if "coord" in variables:
        return load(variables["coord"]).astype(float).T
    if "coordx" not in variables:
        raise InputError("it holds no Exodus mesh")
    keys = [key for key in ("coordx", "coordy", "coordz") if key in variables]
    return np.column_stack([load(variables[key]).astype(float) for key in keys])


def _block(stored: Any, node_count: int) -> tuple[str, str, Array]:
    """The file's name for its type, its shape and its nodes."""
    attributes = stored.attrs if isinstance(stored, h5py.Dataset) else vars(stored)
    kind = text(attributes["elem_type"]).upper()
    nodes = positions(load(stored), node_count, "a cell uses a node")
    family, width = _FAMILIES.get(kind[:3]), nodes.shape[1]
    if family == "vertex" and width == 1:
        return kind, family, nodes
    for name in NAMES:
        if shape(name).family == family and len(shape(name).nodes) == width:
            order = _ORDERS.get(shape(name).family, list(range(width)))
            return kind, name, nodes[:, order[:width]]
    raise unsupported(f"{kind} with {width} nodes")


def _sides(kind: str, name: str, space: int) -> list[tuple[str, list[int]]]:
    """The shape and the nodes of each side, in Exodus's order."""
    if name == "vertex" or shape(name).dim == 1:
        return []
    cell = shape(name)
    if cell.dim == 3:
        return [cell.faces[face] for face in _SIDES[cell.family]]
    # A shell's first two sides are its top and its bottom. A triangle in space counts as one.
    if "SHELL" in kind or (cell.family == "triangle" and space == 3):
        return [(name, list(range(len(cell.nodes))))] * 2 + cell.faces
    return cell.faces


def _side_set(
    name: str, cells: Array, sides: Array, blocks: list[tuple[str, str, Array]], space: int
) -> list[Elements]:
    """Its faces, as elements."""
    lists, start = [], 0
    for kind, shape_name, nodes in blocks:
        here = (cells >= start) & (cells < start + len(nodes))
        if choices := _sides(kind, shape_name, space):
            numbers = positions(sides[here], len(choices), f"the side set {name} has a side")
            for number in np.unique(numbers):
                face, local = choices[number]
                chosen = cells[here][numbers == number] - start
                if face != shape_name:  # the top of a shell is no boundary of anything
                    lists.append(
                        Elements(face, nodes[chosen][:, local], chosen, {name: slice(None)})
                    )
        start += len(nodes)
    return lists


def _read(variables: Variables) -> WholeMesh:
    points = _points(variables)
    named_blocks = _named(variables, "eb", "connect", "block")
    blocks = [_block(variables[f"connect{number}"], len(points)) for number, _ in named_blocks]
    counts = [len(nodes) for _, _, nodes in blocks]
    labels = np.split(ids(variables.get("elem_num_map"), 1, sum(counts)), np.cumsum(counts))
    lists = [
        Elements(shape_name, nodes, block_labels, {name: slice(None)})
        for (_, name), (_, shape_name, nodes), block_labels in zip(named_blocks, blocks, labels)
    ]
    for number, name in _named(variables, "ss", "elem_ss", "sideset"):
        cells = load(variables[f"elem_ss{number}"])
        cells = positions(cells, sum(counts), f"the side set {name} has a cell")
        lists += _side_set(
            name, cells, load(variables[f"side_ss{number}"]), blocks, points.shape[1]
        )

    whole = collect(points, ids(variables.get("node_num_map"), 1, len(points)), lists)
    for number, name in _named(variables, "ns", "node_ns", "nodeset"):
        nodes = load(variables[f"node_ns{number}"])
        nodes = positions(nodes, len(points), f"the node set {name} has a node")
        whole.groups.setdefault(name, Group()).nodes = np.unique(nodes)
    return whole


def _mark(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4)


def is_hdf5(path: Path) -> bool:
    return _mark(path) == b"\x89HDF"


def read_exodus(path: Path) -> WholeMesh:
    if is_hdf5(path):
        with h5py.File(path, "r") as file:
            return _read({name: file[name] for name in file})
    if _mark(path) == b"CDF\x05":
        raise InputError("it is stored as CDF-5; convert it with `nccopy -k netCDF-4 OLD NEW`")
    if _mark(path) not in (b"CDF\x01", b"CDF\x02"):
        raise InputError("it is not an Exodus file")
    with path.open("rb") as stream, netcdf_file(stream, mmap=False) as classic:
        return _read(classic.variables)
