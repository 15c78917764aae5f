"""Hashes of what was read of a mesh file and all that it includes. Runs store them."""

import hashlib
from dataclasses import is_dataclass

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.unstructured.whole import WholeMesh


def _numbers(records: list) -> list[Array]:
    """What these records hold, but for text."""
    found = []
    for value in (value for record in records for value in vars(record).values()):
        if is_dataclass(value):
            found += _numbers([value])
        elif value is not None and not isinstance(value, str):
            found.append(value)
    return found


def _hashed(arrays: list[Array]) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.asarray(array, float).tobytes())
    return digest.hexdigest()


def _of_the_first_release(mesh: WholeMesh) -> list[Array]:
    """Stored runs must resume, so neither these arrays nor their order may change."""
    arrays = [mesh.points, mesh.supports]
    arrays += [nodes for _, nodes in mesh.blocks]
    body_forces = [force for step in mesh.steps.values() for force in step.body_forces]
    left_out = ["formulation"] if body_forces else ["formulation", "density"]
    arrays += [array for key, array in mesh.properties.items() if key not in left_out]
    for step in mesh.steps.values():
        arrays += [step.nodes, step.forces, step.sides, step.pressures]
        arrays += _numbers(step.body_forces)
    arrays += _numbers([mesh.point_masses, *mesh.couplings, *mesh.equations, *mesh.springs])
    arrays += [members for members, _, _ in mesh.rigid_bodies]
    return arrays + _of_groups(mesh, True)


def _of_groups(mesh: WholeMesh, in_digest: bool) -> list[Array]:
    arrays = []
    for group in (group for group in mesh.groups.values() if group.in_digest == in_digest):
        arrays += [array for array in (group.nodes, group.cells, group.sides) if array is not None]
        arrays += [nodes for _, nodes in group.parts]
    return arrays


def digests(mesh: WholeMesh, on_grid: bool = False) -> dict[str, str]:
    """By what an error says has changed. A stored run that lacks one is not held to it."""
    # A release stored an empty hash under the plain name, for a mesh that went onto the grid.
    whole = f"the mesh{' for the grid' * on_grid}, or a file that it includes,"
    return {
        whole: _hashed(_of_the_first_release(mesh)),
        "a material or an element type of the mesh": _hashed(list(mesh.properties.values())),
        "a set of the mesh": _hashed(_of_groups(mesh, False)),
    }
