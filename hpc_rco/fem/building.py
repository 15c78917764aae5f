"""From a config to a supported structure, with whatever its deck says."""

import logging

import numpy as np

from hpc_rco.config.schema import Config
from hpc_rco.errors import InputError
from hpc_rco.fem import supports
from hpc_rco.fem.elements import Material
from hpc_rco.fem.mesh_structure import MeshStructure
from hpc_rco.fem.springs import spring_matrices
from hpc_rco.fem.structure import GridStructure, PartStructure, Structure
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.base import Mesh
from hpc_rco.mesh.grid.box import Grid
from hpc_rco.mesh.part.grid import PartGrid

log = logging.getLogger(__name__)

_DEFAULTS = {"young": 1.0, "poisson": 0.3, "thickness": 1.0, "plane_stress": True}


def _refuse_mixed_material(grid: PartGrid, given: set[str]) -> None:
    keys = {"thickness": "mesh.thickness", "plane_stress": "mesh.plane"}
    for name, values in grid.envelope.properties.items():
        if name not in given and not np.allclose(values, values[0], rtol=1e-9, atol=0):
            key = keys.get(name, f"material.{name}")
            raise InputError(
                f"the cells of mesh.file differ in {key.split('.')[1]}, and a grid has one "
                f"material; give {key} for all of them, or leave out mesh.cell_size"
            )


def _material(mesh: Mesh, config: Config) -> Material:
    """The config's values, or else the deck's, or else the defaults."""
    if mesh.dim == 3 and (keys := config.mesh.given("plane", "thickness")):
        raise InputError(f"mesh.{keys[0]} is for 2D meshes, and this one is 3D")
    if config.mesh.thickness and any(step.edge_tractions for step in mesh.deck_steps.values()):
        raise InputError(
            "mesh.thickness would not reach the deck's tractions; give the thickness in its "
            "*SOLID SECTION instead"
        )
    given = config.material.model_dump(exclude_none=True)
    if config.mesh.thickness is not None:
        given["thickness"] = config.mesh.thickness
    if config.mesh.plane is not None or mesh.dim == 3:
        given["plane_stress"] = config.mesh.plane == "stress"
    if replaced := {"young", "poisson"} & set(given) & set(mesh.properties):
        log.info("note: the config's %s replaces the deck's", " and ".join(sorted(replaced)))
    if isinstance(mesh, PartGrid):
        _refuse_mixed_material(mesh, set(given))
    return Material(**{**_DEFAULTS, **mesh.properties, **given})


def _structure(mesh: Mesh, material: Material, fixed: Array) -> Structure:
    if isinstance(mesh, PartGrid):
        return PartStructure(mesh, material, fixed)
    if isinstance(mesh, Grid):
        return GridStructure(mesh, material, fixed)
    return MeshStructure(mesh, material, fixed)


def build_structure(mesh: Mesh, config: Config) -> Structure:
    """Collective."""
    material, fixed = _material(mesh, config), supports.fixed_dofs(mesh, config.supports)
    fixed.reshape(-1)[mesh.deck_supports] = True
    elastic = supports.elastic_supports(mesh, config.supports)
    solved_without = supports.with_dependents(mesh, fixed)
    supports.refuse_free_motion(mesh, supports.with_springs(fixed, elastic))
    structure = _structure(mesh, material, solved_without)
    structure.springs = elastic + [spring_matrices(springs) for springs in mesh.links.springs]
    return structure
