"""Any other format that meshio reads."""

import io
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import meshio
import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.readers.elements import Elements, collect
from hpc_rco.mesh.whole import Group, WholeMesh

_MOST_TAGS = 200  # an integer field with more values than this is data, and not a set of groups


def _tag_groups(mesh: meshio.Mesh, block: int) -> dict[str, Array | slice]:
    """Groups from integer cell data: by the names that the file gives, or else as `field=value`."""
    groups: dict[str, Array | slice] = {}
    dim = mesh.cells[block].dim
    for field, data in mesh.cell_data.items():
        values = np.asarray(data[block])
        if (
            values.dtype.kind not in "iu"
            or values.ndim != 1
            or len(tags := np.unique(values)) > _MOST_TAGS
        ):
            continue
        for tag in tags.tolist():
            named = [
                n
                for n, v in mesh.field_data.items()
                if np.shape(v) == (2,) and list(v) == [tag, dim]
            ]
            names = (
                getattr(mesh, "cell_tags", {}).get(tag)
                if field == "cell_tags"
                else named * (field == "gmsh:physical")
            )
            for name in names or [f"{field}={tag}"]:
                groups[name] = groups.get(name, False) | (values == tag)
    return groups


def read_with_meshio(path: Path) -> WholeMesh:
    said = io.StringIO()
    try:
        # meshio prints its complaints and exits.
        with redirect_stdout(said), redirect_stderr(said):
            mesh = meshio.read(path)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"meshio cannot read it: {' '.join(said.getvalue().split()) or error}"
        ) from error
    lists, count = [], 1
    for index, block in enumerate(mesh.cells):
        groups = _tag_groups(mesh, index)
        for name, rows in mesh.cell_sets.items():
            if not name.startswith("gmsh:") and rows[index] is not None:
                groups[name] = np.asarray(rows[index], int)
        nodes = np.asarray(block.data, np.int64)
        if nodes.size and not 0 <= nodes.min() <= nodes.max() < len(mesh.points):
            raise InputError("a cell uses a node that is not defined")
        lists.append(Elements(block.type, nodes, count + np.arange(len(nodes)), groups))
        count += len(nodes)
    whole = collect(np.asarray(mesh.points, float), 1 + np.arange(len(mesh.points)), lists)
    sets = {name: np.asarray(nodes, int) for name, nodes in mesh.point_sets.items()}
    for tag, names in getattr(mesh, "point_tags", {}).items():
        for name in names:
            sets[name] = np.union1d(
                sets.get(name, []), np.flatnonzero(mesh.point_data["point_tags"] == tag)
            ).astype(int)
    for name, nodes in sets.items():
        whole.groups.setdefault(name, Group()).nodes = nodes
    return whole
