"""Give a part on the grid the sets, supports, steps and material of its mesh file."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.base import DeckStep, NamedSet
from hpc_rco.mesh.body_forces import BodyForce, PointMasses
from hpc_rco.mesh.part.envelope import SourceStep, Subset
from hpc_rco.mesh.part.grid import PartGrid
from hpc_rco.mesh.part.regions import nodal_sums, nodes_of, pressure_forces
from hpc_rco.mesh.part.sampling import Sampler, Samples, on_grid
from hpc_rco.mesh.part.selection import loose
from hpc_rco.parallel.collective import total


def _same_nodes(grid: PartGrid, points: Array) -> Array:
    """The slots, ghosts included, of those nodes of a conforming mesh that are here."""
    slots = np.flatnonzero(grid.node_ids() >= 0)
    reach = 0.1 * grid.cell_size
    return slots[np.isfinite(cKDTree(points).query(grid.points()[slots], 1, 0, 2, reach)[0])]


def _same_set(grid: PartGrid, subset: Subset) -> NamedSet:
    named, points = NamedSet(_same_nodes(grid, subset.nodes)), grid.points()
    if subset.is_of_cells and subset.solid is not None:
        named.cells = grid.own_cells()[subset.solid.windings(grid.centroids()) > 0]
    named.faces = []
    if len(subset.outer):
        skin, reach = loose(subset.outer), 0.1 * grid.cell_size
        for block in grid.boundary():
            named.faces.append(block.where(skin.touches(points[block.nodes].mean(axis=1), reach)))
    return named


def _masses(grid: PartGrid, masses: PointMasses) -> PointMasses:
    """Each is shared among the nodes around it, which keeps its centre."""
    if not len(masses):
        return PointMasses()
    points = np.array([grid.envelope.mass_points[node] for node in masses.nodes.tolist()])
    samples = Samples.of(grid.frame.to_grid(points))
    samples.facets = np.arange(len(points))
    samples = on_grid(grid, samples)
    if total(grid.comm, len(samples.points)) < len(points):
        raise InputError("the deck has masses where the grid has no cell; lower mesh.cell_size")
    shared = nodal_sums(grid, samples, masses.masses[samples.facets, None])[:, 0]
    slots = np.flatnonzero(shared * grid.owned)
    return PointMasses(slots, shared[slots])


def _body_force(grid: PartGrid, force: BodyForce) -> BodyForce:
    cells = grid.blocks()[0].cells if len(force.cells) else force.cells
    return replace(force, cells=cells, point_masses=_masses(grid, force.point_masses))


def _step(grid: PartGrid, name: str, step: SourceStep) -> DeckStep:
    """Nodal forces act where their nodes were, and pressures on the faces that they were on."""
    samples = Samples.of(grid.frame.to_grid(step.points))
    samples.facets = np.arange(len(step.points))
    samples = on_grid(grid, samples)
    if total(grid.comm, len(samples.points)) < len(step.points):
        raise InputError(
            f"step '{name}' has forces where the grid has no cell; lower mesh.cell_size"
        )
    forces = nodal_sums(grid, samples, step.forces[samples.facets])
    samples = Sampler(grid, Subset.of(step.facets, None)).surface()
    pressed = pressure_forces(grid, samples, step.pressures[samples.facets])
    slots = np.flatnonzero(forces.any(axis=1) | pressed.any(axis=1))
    fields = [_body_force(grid, force) for force in step.body_forces]
    return DeckStep(slots, forces[slots], [], pressed[slots], fields)


def carry_over(grid: PartGrid) -> None:
    """Collective."""
    envelope, held = grid.envelope, np.zeros((grid.dim, grid.slots), bool)
    for axes, subset in envelope.supports:
        if grid.is_conforming:
            held[np.array(axes)[:, None], _same_nodes(grid, subset.nodes)] = True
        else:
            held[axes] |= nodes_of(grid, Sampler(grid, subset))
    grid.deck_supports, grid.digests = np.flatnonzero(held), envelope.digests
    grid.deck_steps = {name: _step(grid, name, step) for name, step in envelope.steps.items()}
    grid.point_masses = _masses(grid, envelope.point_masses)
    grid.properties = {name: values[0] for name, values in envelope.properties.items()}
    for name, named in envelope.sets.items():
        # Other sets serve only to be listed: regions go to the envelope for theirs.
        is_used = grid.is_conforming and named is not None
        grid.sets[name] = (
            _same_set(grid, named) if named and is_used else NamedSet(np.zeros(0, int))
        )
