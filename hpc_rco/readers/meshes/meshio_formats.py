"""From what meshio reads to a whole mesh."""

from pathlib import Path

import meshio
import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.shapes import NAMES, shape
from hpc_rco.mesh.unstructured.whole import Group, WholeMesh
from hpc_rco.readers.meshes.elements import Elements, collect, unsupported
from hpc_rco.readers.meshes.meshio_files import format_of, read_guarded

_MOST_TAGS = 200  # an integer field with more values than this is data, and not a set of groups


def _tag_names(mesh: meshio.Mesh, field: str, tag: int, dim: int) -> list[str]:
    """A mesh that was converted from Gmsh's format may have kept its groups' names."""
    names = []
    if field == "gmsh:physical":
        for name, value in mesh.field_data.items():
            if np.shape(value) == (2,) and list(value) == [tag, dim]:
                names.append(name)
    return names or [f"{field}={tag}"]


def _tag_groups(mesh: meshio.Mesh, block: int) -> dict[str, Array | slice]:
    """Groups from integer cell data."""
    groups: dict[str, Array | slice] = {}
    cells = mesh.cells[block]
    for field, data in mesh.cell_data.items():
        values = np.asarray(data[block])
        if values.dtype.kind not in "iu" or values.shape not in ((len(cells),), (len(cells), 1)):
            continue
        tags = np.unique(values)
        for tag in tags.tolist() if len(tags) <= _MOST_TAGS else []:
            for name in _tag_names(mesh, field, tag, cells.dim):
                groups[name] = groups.get(name, False) | (values.ravel() == tag)
    return groups


def _indices(values: Array, count: int, what: str) -> Array:
    indices = np.asarray(values, np.int64)
    if indices.size and not 0 <= indices.min() <= indices.max() < count:
        raise InputError(f"{what} that is not defined")
    return indices


def _elements(mesh: meshio.Mesh, index: int, first_label: int) -> Elements:
    block = mesh.cells[index]
    if block.type not in (*NAMES, "vertex"):
        raise unsupported(block.type)
    nodes = _indices(block.data, len(mesh.points), "a cell uses a node")
    width = 1 if block.type == "vertex" else len(shape(block.type).nodes)
    if nodes.size and nodes.shape[1:] != (width,):
        raise InputError(f"a cell of type {block.type} does not have {width} nodes")
    groups = _tag_groups(mesh, index)
    for name, rows in mesh.cell_sets.items():
        if not name.startswith("gmsh:") and rows[index] is not None:
            groups[name] = _indices(rows[index], len(nodes), f"the set {name} has a cell")
    return Elements(block.type, nodes, first_label + np.arange(len(nodes)), groups)


def read_with_meshio(path: Path) -> WholeMesh:
    form = format_of(path)
    mesh = read_guarded(path, form)
    points = np.asarray(mesh.points, float)
    if points.ndim != 2 or not len(points):
        raise InputError(f"it holds no nodes in the {form.title} format")
    lists, count = [], 0
    for index in range(len(mesh.cells)):
        lists.append(_elements(mesh, index, count + 1))
        count += len(lists[-1].nodes)
    whole = collect(points, 1 + np.arange(len(points)), lists)
    # Checkpoints of format 1 hold a digest without the sets of fields that are stored as a column.
    # The file's own hash shows a change to those.
    columns = {field for field, data in mesh.cell_data.items() if data and np.ndim(data[0]) == 2}
    for name, group in whole.groups.items():
        group.in_digest = name.rpartition("=")[0] not in columns
    for name, nodes in mesh.point_sets.items():
        members = _indices(nodes, len(points), f"the set {name} has a node")
        whole.groups.setdefault(name, Group()).nodes = members
    return whole
