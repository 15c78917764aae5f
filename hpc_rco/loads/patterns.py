"""From a [[loads]] table to nodal forces. Everything here is collective."""

import numpy as np

from hpc_rco.config.regions import Region
from hpc_rco.config.schema import LoadConfig
from hpc_rco.errors import InputError
from hpc_rco.fem.forces import Forces
from hpc_rco.fem.rigid import condense_forces
from hpc_rco.fem.structure import Structure
from hpc_rco.helpers.arrays import Array
from hpc_rco.loads import random
from hpc_rco.mesh.base import Block, DeckStep, Mesh
from hpc_rco.mesh.conditions import vector
from hpc_rco.mesh.face_integrals import pressure_forces
from hpc_rco.mesh.motions import rigid_motions
from hpc_rco.mesh.part import regions as on_part
from hpc_rco.mesh.regions import conditions_of, has_true_surface, select_nodes
from hpc_rco.mesh.spreading import faces_within, spread
from hpc_rco.parallel.collective import total


def on_free_dofs(structure: Structure, slots: Array, forces: Array) -> Forces:
    """Forces (patterns, n, dim) on owned `slots`, which may repeat, less those that do no work."""
    mesh = structure.mesh
    slots, forces = condense_forces(mesh, slots, forces)
    dofs = (slots[:, None] + mesh.slots * np.arange(mesh.dim)).reshape(-1)
    values = forces.reshape(len(forces), len(dofs))
    kept = ~structure.fixed.reshape(-1)[dofs] & values.any(axis=0)
    distinct, place = np.unique(dofs[kept], return_inverse=True)
    summed = np.zeros((len(values), len(distinct)))
    for row, source in zip(summed, values):
        row[:] = np.bincount(place, source[kept], len(distinct))
    return Forces(distinct, summed)


def _couple(mesh: Mesh, points: Array, weights: Array, moment: Array, key: str) -> Array:
    """Forces with no resultant and this moment, which grow linearly from the centre."""
    centre = total(mesh.comm, weights @ points) / total(mesh.comm, weights.sum())
    turns = rigid_motions(points - centre)[:, :, mesh.dim :]
    weights = weights / total(mesh.comm, weights.sum())
    inertia = total(mesh.comm, np.einsum("n,nia,nib->ab", weights, turns, turns))
    tiny = 1e-12 * np.trace(inertia) + (1e-9 * mesh.cell_size) ** 2
    values, axes = np.linalg.eigh(inertia)
    axes, values = axes[:, values > tiny], values[values > tiny]
    if np.linalg.norm(moment - axes @ (axes.T @ moment)) > 1e-6 * np.linalg.norm(moment):
        raise InputError(
            f"{key}.where is a point, or a line along the moment's axis, so it cannot carry the "
            "moment; choose a face"
        )
    return weights[:, None] * (turns @ (axes @ (axes.T @ moment / values)))


def _moment(load: LoadConfig, dim: int, key: str) -> Array:
    moment = np.atleast_1d(load.moment or 0.0)
    if dim == 3 and load.moment is not None and len(moment) != 3:
        raise InputError(f"{key}.moment needs three components, [mx, my, mz]")
    if dim == 2 and (len(moment) == 2 or moment[:-1].any()):
        raise InputError(f"{key}.moment in 2D is about z: give one number, or [0, 0, mz]")
    return np.broadcast_to(moment, 3)[0 if dim == 3 else 2 :]


def _pressed(structure: Structure, pressures: list[tuple[Block, Array]], points: Array) -> Array:
    """Forces (slots, dim) of a pressure on each face. They are complete on owned nodes."""
    forces = np.zeros(points.shape)
    for block, pressure in pressures:
        load = np.reshape(pressure * structure.material.of(block.cells).thickness, (-1, 1, 1))
        np.add.at(forces, block.nodes, load * pressure_forces(block, points))
    return forces


def step_pattern(structure: Structure, step: DeckStep) -> Forces:
    """The pattern of one step of a deck."""
    forces = _pressed(structure, step.pressures, structure.mesh.points())
    np.add.at(forces, step.slots, step.forces)
    if step.pressed is not None:
        forces[step.slots] += structure.material.thickness * step.pressed
    slots = np.flatnonzero(structure.mesh.owned & forces.any(axis=1))
    return on_free_dofs(structure, slots, forces[None, slots])


def _pressure(structure: Structure, region: Region, pressure: float, key: str) -> Array:
    """Forces (slots, dim), which are complete on owned nodes."""
    mesh = structure.mesh
    if has_true_surface(mesh):
        samples = on_part.loaded_samples(mesh, conditions_of(mesh, region, key))
        if total(mesh.comm, samples.normals.any()):
            return structure.material.thickness * on_part.pressure_forces(mesh, samples, pressure)
        raise InputError(f"{key} holds no area of the surface, which a pressure needs")
    faces = faces_within(mesh, region, select_nodes(mesh, region, key))
    if not total(mesh.comm, sum(len(block.nodes) for block in faces)):
        raise InputError(f"{key} holds no whole face of the surface, which a pressure needs")
    return _pressed(structure, [(block, np.array(pressure)) for block in faces], mesh.points())


def _resultant(mesh: Mesh, load: LoadConfig, region: Region, key: str) -> tuple[Array, Array]:
    """The owned slots, and forces (slots, dim) on them that add up to a force or a moment."""
    weights = spread(mesh, region, f"{key}.where")
    slots = np.flatnonzero(weights)
    weights, points = weights[slots], mesh.points_at(slots)
    force = vector(load.force, mesh.dim, f"{key}.force") if load.force else np.zeros(mesh.dim)
    moment, forces = _moment(load, mesh.dim, key), np.outer(weights, force)
    if load.at is not None:
        arm = vector(load.at, mesh.dim, f"{key}.at") - total(mesh.comm, weights @ points)
        arm[np.abs(arm) < 1e-9 * mesh.cell_size] = 0
        moment = force @ rigid_motions(arm[None])[0, :, mesh.dim :]
    if not moment.any():
        return slots, forces
    if has_true_surface(mesh):
        # The nodes around a point or a line could carry a moment that the true shape cannot.
        samples = on_part.loaded_samples(mesh, conditions_of(mesh, region, f"{key}.where"))
        _couple(mesh, mesh.frame.to_part(samples.points), samples.weights, moment, key)
        weights = weights.clip(0)
    return slots, forces + _couple(mesh, points, weights, moment, key)


def build_pattern(structure: Structure, load: LoadConfig, index: int, seed: int) -> Forces:
    """The pattern of `loads[index]`, or its several random ones."""
    mesh, key, region = structure.mesh, f"loads[{index}]", load.where
    assert region is not None
    if load.random is not None:
        slots = np.flatnonzero(select_nodes(mesh, region, f"{key}.where") & mesh.owned)
        counters = 3 * mesh.node_ids()[slots, None] + np.arange(mesh.dim)
        draws = [random.normal((seed, 1, index, n), counters) for n in range(load.random.count)]
        return on_free_dofs(structure, slots, load.random.scale * np.array(draws))
    if load.pressure is not None:
        forces = _pressure(structure, region, load.pressure, f"{key}.where")
        slots = np.flatnonzero(mesh.owned & forces.any(axis=1))
        return on_free_dofs(structure, slots, forces[None, slots])
    slots, forces = _resultant(mesh, load, region, key)
    return on_free_dofs(structure, slots, forces[None])
