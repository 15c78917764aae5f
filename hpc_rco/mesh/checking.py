"""Make a whole mesh fit to solve on, or say why it is not."""

import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array, chunks
from hpc_rco.mesh.faces import Faces
from hpc_rco.mesh.shapes import shape
from hpc_rco.mesh.whole import WholeMesh


def used_nodes(mesh: WholeMesh) -> Array:
    used = np.zeros(len(mesh.points), bool)
    for _, nodes in mesh.blocks:
        used[nodes] = True
    return used


def _flatten(mesh: WholeMesh) -> None:
    dim, points = shape(mesh.blocks[0][0]).dim, mesh.points[used_nodes(mesh)]
    if not np.isfinite(points).all():
        raise InputError("a node's coordinate is not a finite number")
    if np.ptp(points[:, dim:], axis=0).sum() > 1e-7 * np.ptp(points, axis=0).max():
        raise InputError(
            "its cells are 2D but do not lie in a plane of constant z. Shells are not supported: "
            "mesh the volume, and in Gmsh give the volume a physical group so that it is saved"
        )
    mesh.points = np.ascontiguousarray(mesh.points[:, :dim])


def _least_determinants(name: str, nodes: Array, points: Array) -> Array:
    """Each cell's least Jacobian determinant, relative to its size to the power dim."""
    cell, least = shape(name), np.empty(len(nodes))
    for part in chunks(len(nodes), 1 << 14):
        jacobians = cell.jacobians(points[nodes[part]], cell.points)
        size = np.abs(jacobians).max(axis=(1, 2, 3)).clip(1e-100)
        least[part] = np.linalg.det(jacobians / size[:, None, None, None]).min(axis=1)
    return least


def check(mesh: WholeMesh) -> Faces:
    """Drops the third coordinate of a 2D mesh, and turns whole surfaces that face away from +z."""
    _flatten(mesh)
    qualities = []
    for index, (name, nodes) in enumerate(mesh.blocks):
        least = _least_determinants(name, nodes, mesh.points)
        if mesh.any_orientation and (shape(name).dim == 2 or "wedge" in name) and (least < 0).all():
            mesh.blocks[index] = name, nodes[:, shape(name).mirrored()]
            least = _least_determinants(*mesh.blocks[index], mesh.points)
        qualities.append(least)
    quality = np.concatenate(qualities)
    if len(bad := np.flatnonzero(~(quality > 1e-12))):
        fault = (
            "inverted (its nodes run the wrong way round)"
            if quality[bad[0]] < -1e-12
            else "flat (it has no volume)"
        )
        raise InputError(
            f"element {mesh.cell_labels[bad[0]]} is {fault}; {len(bad)} of {len(quality)} are "
            "inverted or flat. Repair the mesh"
        )
    faces = Faces(mesh.blocks)
    for pairs, fault in (
        (faces.overlapping, "overlap: one is inverted or listed twice"),
        (faces.mismatched, "meet with different orders, which would leave a crack"),
    ):
        if len(pairs):
            raise InputError("elements {} and {} {}".format(*mesh.cell_labels[pairs[0]], fault))
    return faces
