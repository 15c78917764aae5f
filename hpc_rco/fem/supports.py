"""Fixed degrees of freedom, and the proof that they hold the part still. All collective."""

import numpy as np
from scipy import sparse

from hpc_rco.config.regions import AXES
from hpc_rco.config.supports import SupportConfig
from hpc_rco.errors import InputError
from hpc_rco.fem.rigid import mesh_length, nodal_motions
from hpc_rco.fem.springs import SpringMatrices, elastic_support
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.base import MOST_BODIES, Mesh
from hpc_rco.mesh.conditions import vector
from hpc_rco.mesh.grid.box import Grid
from hpc_rco.mesh.regions import select_nodes
from hpc_rco.parallel.collective import largest, total


def fixed_dofs(mesh: Mesh, supports: list[SupportConfig]) -> Array:
    """A mask (dim, slots) that includes ghosts."""
    fixed = np.zeros((mesh.dim, mesh.slots), bool)
    for index, support in enumerate(supports):
        axes = [AXES.index(letter) for letter in support.fixed_axes]
        if not axes:
            continue
        if min(axes) >= mesh.dim:
            raise InputError(f'supports[{index}].fix = "{support.fix}" fixes nothing in 2D')
        nodes = select_nodes(mesh, support.where, f"supports[{index}].where")
        fixed[[axis for axis in axes if axis < mesh.dim]] |= nodes
    return fixed


def elastic_supports(mesh: Mesh, supports: list[SupportConfig]) -> list[SpringMatrices]:
    found = []
    for index, support in enumerate(supports):
        if support.stiffness is not None:
            key = f"supports[{index}]"
            stiffness = vector(support.stiffness, mesh.dim, f"{key}.stiffness")
            found += elastic_support(mesh, support.where, stiffness, f"{key}.where")
    return found


def with_springs(fixed: Array, elastic: list[SpringMatrices]) -> Array:
    """`fixed`, and the dofs that elastic supports hold."""
    held = fixed.copy()
    for springs in elastic:
        rows, places, axes = np.nonzero(np.einsum("caiai->cai", springs.matrices))
        held[axes, springs.nodes[rows, places]] = True
    return held


def with_dependents(mesh: Mesh, fixed: Array) -> Array:
    """`fixed`, and the dofs that the links take away.

    A deck's supports were solved with its constraints. A config's come later, so they can fix a
    dependent only together with all that it follows.
    """
    links = mesh.links
    if not links.kinds:
        return fixed
    by_dof = fixed.T.flatten()
    broken = by_dof[links.dependents] & (abs(links.matrix) @ ~by_dof > 1e-9)
    slots = links.dependents[broken] // mesh.dim
    if points := mesh.comm.allreduce(mesh.points()[slots[mesh.owned[slots]]].tolist()):
        raise InputError(
            f"a support fixes the node at {_point(np.array(min(points)), mesh_length(mesh))}, "
            "which follows others through a rigid body, coupling, equation or tie; fix those "
            "instead, such as the body's reference node, or give the support in the deck"
        )
    by_dof[np.append(links.dependents, links.loose)] = True
    return np.ascontiguousarray(by_dof.reshape(mesh.slots, mesh.dim).T)


def refuse_free_motion(mesh: Mesh, fixed: Array) -> None:
    """Refuse supports under which the part, or any body of it, can move without straining.

    Cells joined by faces move as one body. Each body gets rigid-motion unknowns, and each fixed
    dof, each node shared by bodies, each constraint and each spring gives equations. The part is
    held if only 0 solves them. Here `fixed` includes the dofs of elastic supports.
    """
    if not total(mesh.comm, fixed.any()) and not {"equations", "springs"} & {*mesh.links.kinds}:
        raise InputError("nothing supports the part; add [[supports]] with a where")
    if mesh.body_count > MOST_BODIES:
        remedy = "join them" if isinstance(mesh, Grid) else "merge its coincident nodes"
        raise InputError(
            f"the mesh falls into {mesh.body_count} bodies that share no face, and the limit is "
            f"{MOST_BODIES}; {remedy}"
        )
    slots, bodies = mesh.node_bodies(fixed.any(axis=0))
    motions = nodal_motions(mesh, slots)
    size = motions.shape[2]

    def equations(pair: Array, axis: Array, body: Array) -> sparse.csr_matrix:
        columns = body[:, None] * size + np.arange(size)
        entries = motions[pair, axis].ravel(), columns.ravel(), size * np.arange(len(pair) + 1)
        return sparse.csr_matrix(entries, shape=(len(pair), size * mesh.body_count))

    axis, pair = np.nonzero(fixed[:, slots])
    held = equations(pair, axis, bodies[pair])
    axis, pair = np.nonzero(np.tile(slots[1:] == slots[:-1], (mesh.dim, 1)))
    joined = equations(pair, axis, bodies[pair]) - equations(pair, axis, bodies[pair + 1])
    gram = _with_links(mesh, fixed, total(mesh.comm, (held.T @ held + joined.T @ joined).toarray()))
    values, vectors = np.linalg.eigh(gram)
    if largest(mesh.comm, values[0] <= 1e-13 * values[-1]):
        free = vectors[:, values <= max(1e-13 * values[-1], values[0])]
        of_bodies = free[: size * mesh.body_count].reshape(mesh.body_count, size, -1)
        if largest(mesh.comm, np.abs(of_bodies).max() < 1e-6):
            raise InputError(_describe_carrier(mesh, free))
        raise InputError(_describe(mesh, of_bodies / np.linalg.norm(of_bodies, axis=(0, 1)).max()))


def _with_links(mesh: Mesh, fixed: Array, gram: Array) -> Array:
    """`gram`, with the unknowns of the nodes that are in no cell, and the links' equations."""
    links = mesh.links
    if links.joints is None:
        return gram
    whole = links.joints.toarray()
    whole[: len(gram), : len(gram)] += gram
    is_held = fixed.T[links.carriers] & mesh.owned[links.carriers, None] & (links.unknowns >= 0)
    held = total(mesh.comm, np.bincount(links.unknowns[is_held], minlength=len(whole)))
    return whole + np.diag(held)


def _describe_carrier(mesh: Mesh, free: Array) -> str:
    """Name a node in no cell that can move while the part stands still."""
    links, unknown = mesh.links, mesh.comm.bcast(np.square(free).sum(axis=1).argmax())
    slots = links.carriers[(links.unknowns == unknown).any(axis=1)]
    found = [(mesh.points()[slot], slot in links.abstract) for slot in slots]
    point, turns = mesh.comm.allreduce(found)[0]
    state = "in no element, and is free to move"
    if turns:
        state = "free to rotate, which no solid element resists"
    return (
        f"the node at {_point(point, mesh_length(mesh))} is {state}; fix it in the "
        "directions that nothing else holds"
    )


def _describe(mesh: Mesh, free: Array) -> str:
    """Name one free motion, out of a basis (bodies, unknowns, motions) of them."""
    body = int(np.square(free).sum(axis=(1, 2)).argmax())
    basis, strengths, _ = np.linalg.svd(free[body], full_matrices=False)
    basis = basis[:, strengths > 1e-6]
    slides = [AXES[axis] for axis in range(mesh.dim) if np.square(basis[axis]).sum() > 1 - 1e-6]
    if slides:
        motion = f"slide along {' and '.join(slides)}"
    else:
        mode = np.zeros(6)
        mode[[0, 1, 5] if mesh.dim == 2 else slice(None)] = basis[:, 0]
        shift, turn = mode[:3], mode[3:]
        if np.linalg.norm(turn) < 1e-6:
            motion = f"slide along {_point(shift[: mesh.dim], 1)}"
        else:
            length = mesh_length(mesh)
            pivot = (
                mesh.bounds.mean(0) + (np.cross(turn, shift) / (turn @ turn))[: mesh.dim] * length
            )
            about = _point(pivot, length)
            if mesh.dim == 3:
                about = f"the axis {_point(turn / np.linalg.norm(turn), 1)} through {about}"
            motion = f"rotate about {about}"
    what = "the part" if mesh.body_count == 1 else mesh.describe_body(body)
    return f"the supports leave {what} free to {motion}, a rigid motion; add a support against it"


def _point(values: Array, scale: float) -> str:
    return "(" + ", ".join(f"{v:.6g}" for v in np.round(values / scale, 7) * scale + 0.0) + ")"
