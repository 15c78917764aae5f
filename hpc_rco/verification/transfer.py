"""The original's supports, rigid bodies, regions and loads, on the new mesh."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from hpc_rco.errors import InputError
from hpc_rco.fem.rigid import mesh_length
from hpc_rco.geometry.splitting import Sizes
from hpc_rco.helpers.arrays import Array
from hpc_rco.verification.connections import references
from hpc_rco.verification.forces import Spreading, with_totals
from hpc_rco.verification.meshing import SLACK
from hpc_rco.verification.places import Place
from hpc_rco.verification.setting import Pattern, Setting
from hpc_rco.verification.solid import Solid

_REMEDY = "Keep material there with design.solid"


@dataclass
class Transfer:
    """Nodes are the solid's, and after them each rigid body's translation and rotation."""

    setting: Setting
    solid: Solid
    sizes: Sizes  # of the new cells
    old_sizes: Sizes
    warnings: list[str] = field(default_factory=list)
    _spreadings: dict[bytes, Spreading] = field(default_factory=dict)  # by the slots of patterns

    @cached_property
    def _new_number(self) -> dict[int, int]:
        """Of each reference node, by its old slot."""
        slots = references(self.setting.original.mesh)
        return {slot: len(self.solid.points) + n for n, slot in enumerate(slots)}

    def _carriers(self, place: Place) -> Array:
        return np.array([self._new_number[slot] for slot in place.carriers.tolist()], int)

    @cached_property
    def _slack(self) -> Array:
        return SLACK * self.sizes(self.solid.points)

    def faces_on(self, place: Place) -> Array:
        corners = self.solid.faces[:, : self.solid.dim]
        middles = self.solid.points[corners].mean(axis=1)
        return np.flatnonzero(place.covers(middles, self._slack[corners].mean(axis=1)))

    def _nodes_in(self, place: Place) -> Array:
        """Where the new mesh has no node in a point, a line or a plane, the nearest stands in."""
        solid, anchors = self.solid, place.anchors
        held = np.flatnonzero(place.holds(solid.points, self._slack))
        reach = self.old_sizes(anchors)
        lonely = KDTree(solid.points[held]).query(anchors)[0] > 1.5 * reach
        gaps, nearest = solid.tree.query(anchors[lonely])
        near = (gaps <= reach[lonely]) | (solid.skin.windings(anchors[lonely]) > 0)
        return np.union1d(held, nearest[near])

    @cached_property
    def members(self) -> list[Array]:
        """The nodes of each rigid body."""
        members, taken = [], np.zeros(0, int)
        for place in self.setting.rigid_bodies:
            members.append(np.setdiff1d(self._nodes_in(place), taken))
            taken = np.union1d(taken, members[-1])
        return members

    @cached_property
    def rigid_nodes(self) -> Array:
        return np.concatenate([np.zeros(0, int), *self.members])

    @cached_property
    def supports(self) -> dict[str, tuple[Array, list[int]]]:
        """The nodes of each, and the axes that it holds."""
        found = {}
        for key, (place, axes) in self.setting.supports.items():
            nodes = np.setdiff1d(self._nodes_in(place), self.rigid_nodes)
            found[key] = np.union1d(nodes, self._carriers(place)), axes
        return found

    def node_set(self, place: Place) -> Array:
        """Nodes over which a config's region spreads as the place did: its faces', if any."""
        nodes = np.unique(self.solid.faces[self.faces_on(place)])
        return np.union1d(nodes if len(nodes) else self._nodes_in(place), self._carriers(place))

    def probes(self) -> list[Array]:
        """The nodes of each of problem.displacements."""
        found = [self.node_set(place) for place in self.setting.probes]
        for index, nodes in enumerate(found):
            if not len(nodes):
                raise InputError(
                    f"the design has no material at problem.displacements[{index}]. {_REMEDY}"
                )
        return found

    def shares_in(self, place: Place) -> tuple[Array, Array]:
        """Nodes, and the share of each in a whole that is spread over a place."""
        if len(faces := self.faces_on(place)):
            weights = self.solid.node_areas(faces)
            nodes = np.flatnonzero(weights)
            return nodes, weights[nodes] / weights.sum()
        nodes = self.node_set(place)
        return nodes, np.full(len(nodes), 1 / max(len(nodes), 1))

    def _on_material(self, pattern: Pattern) -> Array:
        """A mask of its loaded nodes, without the reference nodes."""
        return ~np.isin(pattern.slots, list(self._new_number))

    def _spreading(self, slots: Array) -> Spreading:
        if (key := slots.tobytes()) not in self._spreadings:
            points = self.setting.original.mesh.points()[slots]
            self._spreadings[key] = Spreading(self.solid, points, self.old_sizes(points))
        return self._spreadings[key]

    def _even(self, pattern: Pattern, faces: Array) -> tuple[Array, Array]:
        """Nodal forces and weights of a load that is even over what is left of its faces."""
        assert pattern.place
        areas, weights = self.solid.face_areas[faces], self.solid.node_areas(faces)
        if (left := weights.sum() / pattern.place.area) < 0.95:
            self.warnings.append(
                f"the design keeps {left:.0%} of the area of {pattern.name}, and that carries all "
                f"of the load. {_REMEDY}"
            )
        return -pattern.pressure / left * self.solid.at_nodes(faces, areas), weights

    def _on_solid(self, pattern: Pattern) -> Array:
        """Forces (nodes, dim)."""
        on_material, solid = self._on_material(pattern), self.solid
        old, slots = pattern.forces[on_material], pattern.slots[on_material]
        sizes = np.linalg.norm(old, axis=1)
        if not sizes.any():
            return np.zeros(solid.points.shape)
        spreading, old_points = self._spreading(slots), self.setting.original.mesh.points()[slots]
        lost = sizes @ spreading.stranded / sizes.sum()
        faces = self.faces_on(pattern.place) if pattern.place else np.zeros(0, int)
        if lost > 0.5:
            where = old_points[(sizes * spreading.stranded).argmax()]
            raise InputError(
                f"{lost:.0%} of {pattern.name} acts where the design has no material that is "
                f"joined to a support, such as at {where.round(6).tolist()}. So the part cannot "
                f"carry it. {_REMEDY}, or allow more volume"
            )
        # What acts on a rigid body has gone to its reference node, and is no longer even.
        if len(faces) and not pattern.forces[~on_material].any():
            forces, weights = self._even(pattern, faces)
        else:
            forces, weights = spreading.shares.T @ old, spreading.shares.T @ sizes
            if lost > 0.01:
                self.warnings.append(
                    f"some of {pattern.name} acts where the design has no material, and is moved "
                    f"to the nearest. {_REMEDY}"
                )
        nodes = np.flatnonzero(weights)
        totals = old_points, old
        forces[nodes] = with_totals(solid.points[nodes], forces[nodes], weights[nodes], totals)
        return forces

    def nodal_forces(self, pattern: Pattern) -> tuple[Array, Array]:
        """Nodes and their forces. A force on a rigid body's rotation is a moment."""
        mesh, on_references = self.setting.original.mesh, ~self._on_material(pattern)
        slots = pattern.slots[on_references]
        turns = np.isin(slots, [body.rotation for body in mesh.rigid_bodies])
        arms = np.where(turns, mesh_length(mesh), 1)[:, None]
        forces = np.pad(self._on_solid(pattern), ((0, len(self._new_number)), (0, 0)))
        numbers = [self._new_number[slot] for slot in slots.tolist()]
        forces[numbers] = arms * pattern.forces[on_references]
        nodes = np.flatnonzero(forces.any(axis=1))
        return nodes, forces[nodes]

    @cached_property
    def loads(self) -> list[tuple[Array, Array]]:
        return [self.nodal_forces(pattern) for pattern in self.setting.patterns]
