"""From a config's or a deck's gravity, rotation and body forces to loads. All is collective.

The force on a point mass is the same for every design, so it joins the nodal patterns. The force on
the cells becomes `BodyLoads`.
"""

import logging
from dataclasses import dataclass, field

import numpy as np

from hpc_rco.config.loads import LoadConfig, MassConfig, Rotation
from hpc_rco.config.regions import AXES
from hpc_rco.errors import InputError
from hpc_rco.fem.forces import Forces
from hpc_rco.fem.structure import Structure
from hpc_rco.helpers.arrays import Array
from hpc_rco.loads.body import BodyLoads
from hpc_rco.loads.mass import CellMasses
from hpc_rco.loads.patterns import build_pattern, on_free_dofs
from hpc_rco.mesh.base import DeckStep, Mesh
from hpc_rco.mesh.body_forces import BodyForce
from hpc_rco.mesh.conditions import vector
from hpc_rco.mesh.spreading import spread
from hpc_rco.parallel.collective import largest, total

log = logging.getLogger(__name__)


def _centrifugal(rotation: Rotation, dim: int, key: str) -> tuple[Array, Array]:
    """The constant and the gradient of speed^2 times the offset from the axis."""
    axis = np.zeros(3)
    if isinstance(rotation.axis, str):
        axis[AXES.index(rotation.axis)] = 1
    else:
        given = vector(rotation.axis, 3, f"{key}.axis") if dim == 3 else np.array(rotation.axis)
        axis[: len(given)] = given / np.abs(given).max()
    axis /= np.linalg.norm(axis)
    if dim == 2 and axis[2] and axis[:2].any():
        raise InputError(f"{key}.axis in 2D must be z, or lie in the plane")
    with np.errstate(over="ignore", invalid="ignore"):
        gradient = np.square(rotation.speed) * (np.eye(3) - np.outer(axis, axis))[:dim, :dim]
    if not np.isfinite(gradient).all():
        raise InputError(f"{key}.speed = {rotation.speed:g} is too large to be squared")
    return -gradient @ vector(rotation.center, dim, f"{key}.center"), gradient


def _summed(parts: list[Forces]) -> Forces:
    stacked = Forces.stack(parts)
    return Forces(stacked.dofs, stacked.values.sum(axis=0, keepdims=True))


class AttachedMass:
    """One of [[masses]]: a point mass, whose force a region carries without being stiffened."""

    def __init__(self, mesh: Mesh, config: MassConfig, key: str) -> None:
        self.config, self._key = config, key
        weights = spread(mesh, config.where, f"{key}.where")
        self.slots = np.flatnonzero(weights)
        self.weights = weights[self.slots]
        if config.at is None:
            self.centre = total(mesh.comm, self.weights @ mesh.points()[self.slots])
        else:
            self.centre = vector(config.at, mesh.dim, f"{key}.at")

    def pattern(self, structure: Structure, force: BodyForce, share: float) -> Forces:
        pull = share * self.config.mass * (force.constant + force.gradient @ self.centre)
        return self.under(structure, pull)

    def under(self, structure: Structure, force: Array) -> Forces:
        """The nodal forces that carry this force on it."""
        load = LoadConfig(where=self.config.where, force=force.tolist(), at=self.config.at)
        try:
            return build_pattern(structure, load, 0, 0)
        except InputError as error:
            raise InputError(str(error).replace("loads[0]", self._key)) from None


@dataclass
class _Body:
    """Cells that the same fields act on."""

    weights: Array  # of each local cell: its mass per volume, or 1, times its thickness; or 0
    fields: list[tuple[int, BodyForce]] = field(default_factory=list)  # each with its pattern


class Accelerations:
    """Collects the fields of the patterns. Each `add_` returns that pattern's nodal forces."""

    def __init__(self, structure: Structure, masses: list[MassConfig]) -> None:
        self._structure, self._mesh = structure, structure.mesh
        self._attached = [
            AttachedMass(self._mesh, each, f"masses[{index}]") for index, each in enumerate(masses)
        ]
        self._bodies: list[_Body] = []
        self._moves_masses = self._warned = False
        #: The sum of the config's point masses and the deck's.
        self.point_mass: float = sum(each.mass for each in masses) + total(
            self._mesh.comm, self._mesh.point_masses.masses.sum()
        )

    def add_step(self, row: int, step: DeckStep, nodal: Forces) -> Forces:
        """Pattern number `row` is this step, whose other loads are `nodal`."""
        if not step.body_forces:
            return nodal
        for force in step.body_forces:
            if force.per_mass:
                self._warn_if_massless(force.cells, "the deck's acceleration")
        return _summed([nodal, *(self._add(row, force) for force in step.body_forces)])

    def add_load(self, row: int, load: LoadConfig, key: str) -> Forces:
        """Pattern number `row` is this acceleration or rotation."""
        mesh = self._mesh
        if load.rotation is not None:
            constant, gradient = _centrifugal(load.rotation, mesh.dim, f"{key}.rotation")
        else:
            constant = vector(load.acceleration or [], mesh.dim, f"{key}.acceleration")
            gradient = np.zeros((mesh.dim, mesh.dim))
        has_density = np.any(self._structure.material.of(mesh.own_cells()).density)
        if not (largest(mesh.comm, has_density) or self.point_mass):
            raise InputError(f"{key} acts on mass, and there is none; give material.density")
        cells = np.concatenate([np.zeros(0, int), *(block.cells for block in mesh.blocks())])
        self._warn_if_massless(cells, key)
        return self._add(row, BodyForce(constant, gradient, True, cells, mesh.point_masses))

    def _warn_if_massless(self, cells: Array, source: str) -> None:
        """`source` accelerates these local cells."""
        mesh = self._mesh
        own = np.intersect1d(cells, mesh.own_cells())
        density = np.broadcast_to(self._structure.material.of(own).density, len(own))
        massless = total(mesh.comm, int(np.sum(density == 0)))
        if massless and not self._warned:
            self._warned = True
            log.warning(
                "%s of the cells have no density, so %s does not act on them; material.density "
                "gives one to all",
                "all" if massless == mesh.cell_count else f"{massless:,}",
                source,
            )

    def _add(self, row: int, force: BodyForce) -> Forces:
        structure, mesh, masses = self._structure, self._mesh, force.point_masses
        material = structure.material.of(force.cells)
        weights = mesh.with_ghosts(np.zeros(len(mesh.cell_ids)))
        weights[force.cells] = material.thickness * (material.density if force.per_mass else 1)
        if largest(mesh.comm, weights.any()) and (force.constant.any() or force.gradient.any()):
            self._body_with(weights).fields.append((row, force))
        pulls = force.constant + mesh.points()[masses.nodes] @ force.gradient.T
        parts = [on_free_dofs(structure, masses.nodes, (masses.masses[:, None] * pulls)[None])]
        if force.per_mass and self._attached:
            self._moves_masses, covered = True, self._covered(force.cells)
            for each in self._attached:
                share = total(mesh.comm, each.weights @ covered[each.slots])
                parts.append(each.pattern(structure, force, share))
        return _summed(parts)

    def _covered(self, cells: Array) -> Array:
        """The share (slots,) of the cells at each owned node that are among these local `cells`.

        A mass goes with the cells that carry it. For a node in no cell, all cells count.
        """
        mesh = self._mesh
        among, every = np.zeros((2, mesh.slots))
        for block in mesh.blocks():
            among += np.bincount(block.nodes[np.isin(block.cells, cells)].ravel(), None, mesh.slots)
            every += np.bincount(block.nodes.ravel(), None, mesh.slots)
        overall = total(mesh.comm, int(np.isin(mesh.own_cells(), cells).sum())) / mesh.cell_count
        return np.where(every > 0, among / np.maximum(every, 1), overall)

    def _body_with(self, weights: Array) -> _Body:
        for body in self._bodies:
            if not largest(self._mesh.comm, not np.array_equal(body.weights, weights)):
                return body
        self._bodies.append(_Body(weights))
        return self._bodies[-1]

    def body_loads(self, patterns: int) -> BodyLoads | None:
        """One for each of the patterns, or None if nothing acts on the cells."""
        if not self._bodies:
            return None
        mesh, bodies, norms, factors = self._mesh, [], [], []
        origin = mesh.bounds.mean(axis=0)
        for body in self._bodies:
            terms = 1 + mesh.dim * any(force.gradient.any() for _, force in body.fields)
            bodies.append(CellMasses(mesh, body.weights, origin, terms))
            solid = bodies[-1].moments(np.ones(len(body.weights)))[:, mesh.owned]
            norms.append(np.sqrt(total(mesh.comm, np.square(solid).sum(axis=1))))
            factors.append(np.zeros((patterns, mesh.dim, terms)))
            for row, force in body.fields:
                at_origin = force.constant + force.gradient @ origin
                factors[-1][row] += np.column_stack([at_origin, force.gradient])[:, :terms]
        scales = np.concatenate(norms)
        scales[scales == 0] = 1  # as in a lone simplex, whose centroid is the origin
        amplitudes = (np.dstack(factors) * scales).reshape(patterns, -1)
        return BodyLoads(self._structure, bodies, scales, amplitudes)

    def warn_of_idle_masses(self) -> None:
        if self._attached and not self._moves_masses:
            log.warning(
                "no load has an acceleration or a rotation, so [[masses]] put no force on the part"
            )
