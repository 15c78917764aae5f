"""From lists of elements of any dimension, with their groups, to a mesh of the highest."""

from dataclasses import dataclass

import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.shapes import NAMES, shape
from hpc_rco.mesh.unstructured.whole import Group, WholeMesh


@dataclass
class Elements:
    shape: str
    nodes: Array  # indices into the points
    labels: Array
    groups: dict[str, Array | slice]  # the rows that belong to each named group

    @property
    def dim(self) -> int:
        return 0 if self.shape == "vertex" else shape(self.shape).dim


def unsupported(name: str) -> InputError:
    return InputError(
        f"it has cells of type {name}; the supported ones are linear and quadratic triangles, "
        "quadrilaterals, tetrahedra, hexahedra, wedges and pyramids"
    )


def collect(points: Array, labels: Array, lists: list[Elements]) -> WholeMesh:
    for elements in lists:
        if elements.shape not in (*NAMES, "vertex"):
            raise unsupported(elements.shape)
    lists = [elements for elements in lists if len(elements.nodes)]
    dim = max((elements.dim for elements in lists), default=0)
    if dim < 2:
        raise InputError(
            "it has no 2D or 3D cells. Gmsh saves only the elements of physical groups, so give "
            "the body one too"
        )
    mesh = WholeMesh(points, labels, [], np.concatenate([e.labels for e in lists if e.dim == dim]))
    count = 0
    cells: dict[str, list[Array]] = {}
    for elements in lists:
        for name, rows in elements.groups.items():
            if len(members := np.arange(len(elements.nodes))[rows]):
                group = mesh.groups.setdefault(name, Group())
                if elements.dim == dim:
                    cells.setdefault(name, []).append(count + members)
                else:
                    group.parts.append((elements.shape, elements.nodes[members]))
        if elements.dim == dim:
            mesh.blocks.append((elements.shape, elements.nodes))
            count += len(elements.nodes)
    for name, parts in cells.items():
        mesh.groups[name].cells = np.concatenate(parts)
    return mesh
