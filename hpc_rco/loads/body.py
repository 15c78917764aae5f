"""Loads on the design's own material, which are linear in its density. All is collective."""

from dataclasses import dataclass, replace

import numpy as np

from hpc_rco.fem.forces import Forces
from hpc_rco.fem.rigid import move_members
from hpc_rco.fem.structure import Structure
from hpc_rco.helpers.arrays import Array, as_rows, chunks
from hpc_rco.loads.mass import CellMasses
from hpc_rco.loads.patterns import on_free_dofs
from hpc_rco.mesh.body_forces import BodyForce

_LOADS_AT_ONCE = 2  # which bounds the temporaries


@dataclass
class BodyLoads:
    """Several loads. Each is a sum of *components*: one moment of one body, along one axis.

    A component is divided by its norm on the solid part, so that its amplitude compares with the
    values of nodal forces.
    """

    structure: Structure
    bodies: list[CellMasses]
    norms: Array  # (moments,) over all bodies
    amplitudes: Array  # (loads, dim * moments), the same on every rank

    def with_amplitudes(self, amplitudes: Array) -> "BodyLoads":
        return replace(self, amplitudes=amplitudes)

    def __getitem__(self, loads: slice | Array) -> "BodyLoads":
        return self.with_amplitudes(self.amplitudes[loads])

    def _factors(self) -> Array:
        """(loads, dim, moments)"""
        return self.amplitudes.reshape(len(self.amplitudes), -1, len(self.norms)) / self.norms

    def fields(self, load: int) -> list[BodyForce]:
        """One load, as the fields that act on the local cells of each body."""
        found, ends = [], np.cumsum([body.terms for body in self.bodies])
        for body, factors in zip(self.bodies, np.split(self._factors()[load], ends, axis=1)):
            if factors.any():
                cells, dim = np.flatnonzero(body.weights), len(factors)
                material = self.structure.material.of(cells)
                per_mass = np.allclose(
                    body.weights[cells] / material.thickness, material.density, 1e-9, 0
                )
                gradient = factors[:, 1:] if body.terms > 1 else np.zeros((dim, dim))
                constant = factors[:, 0] - gradient @ body.origin
                found.append(BodyForce(constant, gradient, per_mass, cells))
        return found

    def added_to(self, others: Forces, density: Array) -> Forces:
        """The loads on a design with this density in each owned cell, plus one of `others` each."""
        structure, mesh = self.structure, self.structure.mesh
        local = mesh.with_ghosts(density)
        moments = np.vstack([body.moments(local) for body in self.bodies])
        # Only a node that is held, or that follows others, can pass its force on.
        bound = np.flatnonzero(structure.fixed.any(axis=0) & mesh.owned)
        dofs = np.flatnonzero(mesh.owned & ~structure.fixed)
        factors, values = self._factors(), np.empty((len(others), len(dofs)))
        for part in chunks(len(others), _LOADS_AT_ONCE):
            forces = factors[part] @ moments
            passed = on_free_dofs(structure, bound, forces[:, :, bound].transpose(0, 2, 1))
            forces[:, :, bound] = 0
            passed.add_to(forces)
            others[part].add_to(forces)
            values[part] = as_rows(forces).take(dofs, axis=1)
        return Forces(dofs, values)

    def work_by_cell(self, fields: Array) -> Array:
        """The sum over k of u_k . df_k/d(density) per owned cell, for fields (k, dim, slots)."""
        mesh = self.structure.mesh
        by_moments = np.zeros((len(self.norms), mesh.slots))
        for factors, field in zip(self._factors(), fields, strict=True):
            if factors.any():
                moved = field.copy()
                move_members(mesh, moved)
                by_moments += factors.T @ moved
        parts = np.split(by_moments, np.cumsum([body.terms for body in self.bodies]))
        return np.sum([body.adjoint(part) for body, part in zip(self.bodies, parts)], axis=0)
