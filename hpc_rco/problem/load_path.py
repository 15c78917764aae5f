"""How much of the loads a design of solid and void leaves to the void. All is collective.

A gap is found in two ways. Near the tip of a slender part it holds little strain energy, but it
parts the load from the supports. A missing member parts nothing, but the void then does its work.
"""

import numpy as np

from hpc_rco.fem.structure import Structure
from hpc_rco.helpers.arrays import Array, chunks
from hpc_rco.loads.scenarios import Scenarios
from hpc_rco.mesh.bodies import Bodies
from hpc_rco.parallel.collective import largest, total
from hpc_rco.response.analysis import Analysis
from hpc_rco.response.compliance import strain_energies

_PATTERNS_AT_ONCE = 16


def _linked_nodes(structure: Structure) -> Array:
    """Pairs of slots (2, n) that a constraint or a spring joins."""
    mesh = structure.mesh
    rows, dofs = mesh.links.matrix.nonzero()
    pairs = [np.array([mesh.links.dependents[rows], dofs], int) // mesh.dim]
    for nodes in (springs.nodes for springs in structure.springs if not springs.is_support):
        pairs += [np.array([nodes[:, 0], others]) for others in nodes.T[1:]]
    return np.hstack(pairs)


def supported_material(structure: Structure, solid: Array) -> tuple[Array, Array]:
    """Masks of the slots, and of the `solid` owned cells, that material joins to a support.

    Cells that share only a node count as joined, as they are in the design's surface.
    """
    mesh, bodies = structure.mesh, Bodies(structure.mesh, solid)
    at_nodes, blocks = np.zeros(mesh.slots, np.int64), mesh.blocks()
    blocks = [block.where(bodies.labels[block.cells] > 0) for block in blocks]
    for block in blocks:
        at_nodes[block.nodes] = bodies.labels[block.cells, None]
    pairs, held = _linked_nodes(structure), structure.supported_nodes()
    # Reference nodes, and whatever else is linked, pass a load on though they have no material.
    is_linked = np.isin(np.arange(mesh.slots), np.append(pairs, mesh.links.carriers))
    bare = np.flatnonzero(is_linked & (at_nodes == 0) & mesh.owned)
    at_nodes[bare] = bodies.new_labels(len(bare))
    mesh.halo.update(at_nodes)
    for block in blocks:
        for corner in block.nodes.T:
            bodies.join(at_nodes[corner], bodies.labels[block.cells])
    bodies.join(*at_nodes[pairs[:, (at_nodes[pairs] > 0).all(axis=0)]])
    body = bodies.of_labels()
    is_held = np.zeros(len(body), bool)
    is_held[body[at_nodes[held & (at_nodes > 0)]]] = True
    is_held = largest(mesh.comm, is_held) > 0
    return is_held[body[at_nodes]], is_held[body[bodies.labels[mesh.own_cells()]]]


def unsupported_share(structure: Structure, scenarios: Scenarios, solid: Array) -> float:
    """The largest share of a load pattern that acts where no material leads to a support."""
    mesh, share = structure.mesh, 0.0
    if not total(mesh.comm, solid.any()):
        return 1.0
    is_supported = supported_material(structure, solid)[0]
    for part in chunks(len(scenarios.patterns), _PATTERNS_AT_ONCE):
        patterns = scenarios.patterns_on(1.0 * solid, part)
        sizes, is_lost = np.abs(patterns.values), ~is_supported[patterns.dofs % mesh.slots]
        lost, whole = total(mesh.comm, [sizes @ is_lost, sizes.sum(axis=1)])
        share = max(share, (lost / np.where(whole > 0, whole, 1)).max())
    return float(share)


def energy_share_of_void(rounded: Analysis, probabilities: Array) -> float:
    """On average or in the scenario of the largest compliance, whichever is more."""
    worst = np.arange(len(probabilities)) == rounded.comm.bcast(rounded.compliances.argmax())
    energies = strain_energies(rounded, np.array([probabilities, worst]))
    in_void = total(rounded.comm, energies @ (rounded.design.density < 0.5))
    # Springs hold the rest.
    wholes = np.array([probabilities, worst]) @ rounded.compliances
    return float((in_void / np.where(wholes > 0, wholes, 1)).max())
