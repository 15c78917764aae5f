"""Make a whole mesh fit to solve on, or say why it is not."""

import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array, chunks
from hpc_rco.mesh.faces import Faces
from hpc_rco.mesh.shapes import shape
from hpc_rco.mesh.unstructured.whole import Group, Step, WholeMesh

_FLAT = 1e-12  # a Jacobian determinant, over the cell's size to the power dim


def used_nodes(mesh: WholeMesh) -> Array:
    used = np.zeros(len(mesh.points), bool)
    for _, nodes in mesh.blocks:
        used[nodes] = True
    return used


def _flatten(mesh: WholeMesh) -> None:
    dim, points = shape(mesh.blocks[0][0]).dim, mesh.points[used_nodes(mesh)]
    if not (np.abs(points) < 1e30).all():
        raise InputError("a node's coordinate is not a finite number below 1e30")
    if points.shape[1] < dim:
        raise InputError(f"its cells are {dim}D, but its nodes have {points.shape[1]} coordinates")
    if np.ptp(points[:, dim:], axis=0).sum() > 1e-7 * np.ptp(points, axis=0).max():
        raise InputError(
            "its cells are 2D but do not lie in a plane of constant z. Shells are not supported: "
            "mesh the volume, and in Gmsh give the volume a physical group so that it is saved"
        )
    mesh.points = np.ascontiguousarray(mesh.points[:, :dim])


def _determinant_ranges(name: str, nodes: Array, points: Array) -> Array:
    """Each cell's least and greatest Jacobian determinant (cells, 2), over its size**dim."""
    cell, ranges = shape(name), np.empty((len(nodes), 2))
    for part in chunks(len(nodes), 1 << 14):
        jacobians = cell.jacobians(points[nodes[part]], cell.points)
        size = np.abs(jacobians).max(axis=(1, 2, 3)).clip(1e-100)
        determinants = np.linalg.det(jacobians / size[:, None, None, None])
        ranges[part] = np.column_stack([determinants.min(axis=1), determinants.max(axis=1)])
    return ranges


def _may_turn(mesh: WholeMesh, name: str, backward: Array) -> bool:
    """Whether the `backward` cells of a block may be a matter of numbering, and not a fault."""
    if shape(name).dim == 2:
        return True
    # Some programs sort a tetrahedron's nodes. Other solids follow one rule throughout a block.
    return mesh.any_orientation and (shape(name).family == "tetra" or bool(backward.all()))


def _mirrored_faces(name: str) -> Array:
    """The number that each face has once its cell is mirrored."""
    order, faces = shape(name).mirrored(), [local for _, local in shape(name).faces]
    afterwards = [{order[node] for node in local} for local in faces]
    return np.array([afterwards.index(set(local)) for local in faces])


def _renumber_sides(mesh: WholeMesh, turned: Array) -> None:
    """Keep the sets' and the pressures' sides on the faces that the file meant."""
    numbers = np.tile(np.arange(6, dtype=np.int8), (len(turned), 1))
    start = 0
    for name, nodes in mesh.blocks:
        mirrored = _mirrored_faces(name)
        cells = start + np.flatnonzero(turned[start : start + len(nodes)])
        numbers[cells, : len(mirrored)] = mirrored
        start += len(nodes)
    owners: list[Group | Step] = [*mesh.groups.values(), *mesh.steps.values()]
    for owner in owners:
        if owner.sides is not None:
            cells, faces = owner.sides.T
            owner.sides = np.column_stack([cells, numbers[cells, faces]])


def _orient(mesh: WholeMesh) -> tuple[Array, Array]:
    """Mirror the cells that are numbered backward. Gives each cell's quality, and which turned."""
    qualities, turns = [], []
    for index, (name, nodes) in enumerate(mesh.blocks):
        least, greatest = _determinant_ranges(name, nodes, mesh.points).T
        turn = greatest < 0
        turn &= _may_turn(mesh, name, turn)
        if turn.any():
            mirrored = nodes[:, shape(name).mirrored()]
            mesh.blocks[index] = name, np.where(turn[:, None], mirrored, nodes)
        qualities.append(np.where(turn, -greatest, least))
        turns.append(turn)
    turned = np.concatenate(turns)
    if turned.any():
        _renumber_sides(mesh, turned)
    return np.concatenate(qualities), turned


def _refuse_bad_cells(mesh: WholeMesh, quality: Array) -> None:
    if len(bad := np.flatnonzero(~(quality > _FLAT))):
        if quality[bad[0]] < -_FLAT:
            fault = "inverted (its nodes run the wrong way round)"
        else:
            fault = "flat (it has no volume)"
        raise InputError(
            f"element {mesh.cell_labels[bad[0]]} is {fault}; {len(bad)} of {len(quality)} are "
            "inverted or flat. Repair the mesh"
        )


def _refuse_bad_joints(mesh: WholeMesh, faces: Faces, turned: Array) -> None:
    folded = faces.folded
    if mesh.points.shape[1] == 3:
        # Solids that all have a positive volume as the file gives them pass, as in other solvers.
        folded = folded[turned[folded].any(axis=1)]
    for pairs, fault in (
        (faces.crowded, "overlap: one is inverted or listed twice"),
        (folded, "overlap: one is inverted, so that the mesh folds over, or is listed twice"),
        (faces.mismatched, "meet with different orders, which would leave a crack"),
    ):
        if len(pairs):
            first, second = mesh.cell_labels[pairs[0]]
            raise InputError(f"elements {first} and {second} {fault}")


def check(mesh: WholeMesh) -> Faces:
    """Drops the third coordinate of a 2D mesh, and mirrors cells that are numbered backward.

    Such a cell differs from a fold in that its neighbours lie on the other side of its faces.
    """
    _flatten(mesh)
    quality, turned = _orient(mesh)
    _refuse_bad_cells(mesh, quality)
    faces = Faces(mesh.blocks)
    _refuse_bad_joints(mesh, faces, turned)
    return faces
