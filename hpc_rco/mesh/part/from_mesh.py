"""A mesh file as an envelope: its skin, with its sets, supports and loads as geometry."""

import dataclasses
import math
from collections.abc import Collection

import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.geometry.surface import Surface
from hpc_rco.helpers.arrays import Array, group_rows
from hpc_rco.mesh.body_forces import BodyForce, PointMasses
from hpc_rco.mesh.conditions import matching_sets
from hpc_rco.mesh.part.envelope import Envelope, SourceStep, Subset
from hpc_rco.mesh.part.nodal_forces import as_tractions
from hpc_rco.mesh.shapes import shape
from hpc_rco.mesh.unstructured.checking import check, used_nodes
from hpc_rco.mesh.unstructured.whole import Group, Step, WholeMesh

_EIGHT = [[0, 4, 7], [1, 5, 4], [2, 6, 5], [3, 7, 6]]
#: The flat facets of each shape of face, by its nodes.
FACETS = {
    "line": [[0, 1]],
    "line3": [[0, 2], [2, 1]],
    "triangle": [[0, 1, 2]],
    "triangle6": [[0, 3, 5], [1, 4, 3], [2, 5, 4], [3, 4, 5]],
    "quad": [[0, 1, 2], [0, 2, 3]],
    "quad8": [*_EIGHT, [4, 5, 6], [4, 6, 7]],
    "quad9": [*_EIGHT, [4, 5, 8], [5, 6, 8], [6, 7, 8], [7, 4, 8]],
}
#: What a file may hold that the grid takes over, or that says nothing of the mechanics.
_CARRIED = {"points", "labels", "blocks", "cell_labels", "groups", "any_orientation", "properties"}
_CARRIED |= {"supports", "steps", "nodes", "forces", "sides", "pressures"}
_CARRIED |= {"body_forces", "point_masses"}
_ON_SETS = "give [[supports]] and [[loads]] on its sets, with `at` for a remote force"
#: What stands in for each of the others, which act on the file's own nodes.
_INSTEAD = {
    "rigid_bodies": f"{_ON_SETS}, and design.solid for a stiff region",
    "couplings": _ON_SETS,
    "equations": "let tied bodies touch, since the grid joins those",
    "springs": "give [[supports]] with a `stiffness`",
    "edge_tractions": "give [[loads]] on its sets",
}


def _refuse_the_rest(holder: object) -> None:
    assert dataclasses.is_dataclass(holder)
    for entry in dataclasses.fields(holder):
        value = getattr(holder, entry.name)
        is_given = len(value) > 0 if hasattr(value, "__len__") else bool(value)
        if entry.name not in _CARRIED and is_given:
            raise InputError(
                f"its {entry.name.replace('_', ' ')} cannot be carried over to a grid, which has "
                "other nodes than the file. Leave out mesh.cell_size to solve on the file's own "
                f"cells; or take them out of the file, and {_INSTEAD.get(entry.name, _ON_SETS)}"
            )


def _corner_keys(name: str, nodes: Array) -> Array:
    """Rows that are equal for the same face."""
    corners = np.sort(nodes[:, : shape(name).corners], axis=1)
    return np.pad(corners, ((0, 0), (0, 4 - corners.shape[1])), constant_values=-1)


class _Source:
    """A *side* is a row (cell, number of one of its faces)."""

    def __init__(self, mesh: WholeMesh) -> None:
        self.mesh, self._boundary = mesh, check(mesh).boundary
        self.dim = mesh.points.shape[1]
        self._starts = np.cumsum([0] + [len(nodes) for _, nodes in mesh.blocks])
        self.skin = Surface.of(mesh.points, self.facets(self._boundary)[0])

    def _faces(self, sides: Array) -> list[tuple[str, Array, Array]]:
        """Groups of a shape's name, the faces' nodes, and their rows of `sides`."""
        groups = []
        for (name, nodes), start in zip(self.mesh.blocks, self._starts):
            within = (sides[:, 0] >= start) & (sides[:, 0] < start + len(nodes))
            for number, (face, local) in enumerate(shape(name).faces):
                rows = np.flatnonzero(within & (sides[:, 1] == number))
                groups.append((face, nodes[sides[rows, 0] - start][:, local], rows))
        return groups

    def facets(self, sides: Array) -> tuple[Array, Array]:
        """The nodes (count, dim) of the sides' facets, and the row of `sides` that each is of."""
        groups = self._faces(sides)
        facets = np.vstack([n[:, FACETS[name]].reshape(-1, self.dim) for name, n, _ in groups])
        rows = np.concatenate([np.repeat(rows, len(FACETS[name])) for name, _, rows in groups])
        whole = (facets != np.roll(facets, 1, axis=1)).all(axis=1)  # unless a brick is collapsed
        return facets[whole], rows[whole]

    def _keys(self, sides: Array) -> Array:
        keys = np.zeros((len(sides), 4), int)
        for name, nodes, rows in self._faces(sides):
            keys[rows] = _corner_keys(name, nodes)
        return keys

    def _sides_within(self, member: Array) -> Array:
        """The sides whose nodes are all members."""
        found = []
        for (name, nodes), start in zip(self.mesh.blocks, self._starts):
            for number, (_, local) in enumerate(shape(name).faces):
                cells = start + np.flatnonzero(member[nodes[:, local]].all(axis=1))
                found.append(np.column_stack([cells, np.full(len(cells), number)]))
        return np.vstack(found)

    def _members(self, group: Group) -> Array:
        """A mask of the group's nodes. A name for both a volume and a face means the face."""
        member = np.zeros(len(self.mesh.points), bool)
        if group.nodes is not None:
            member[group.nodes] = True
        elif group.parts or group.sides is not None:
            for _, nodes in group.parts:
                member[nodes] = True
            for _, nodes, _ in [] if group.sides is None else self._faces(group.sides):
                member[nodes] = True
        elif group.cells is not None:
            for (_, nodes), start in zip(self.mesh.blocks, self._starts):
                member[nodes[np.isin(start + np.arange(len(nodes)), group.cells)]] = True
        return member & used_nodes(self.mesh)

    def _listed(self, group: Group, keys: Array) -> Array:
        """Which of these faces the group has. Of a set of nodes or cells, that is all."""
        if not group.parts and group.sides is None:
            return np.ones(len(keys), bool)
        faces = [p for p in group.parts if p[0] != "vertex" and shape(p[0]).dim == self.dim - 1]
        listed = [_corner_keys(*face) for face in faces]
        if group.sides is not None:
            listed.append(self._keys(group.sides))
        labels = group_rows(np.vstack([keys, *listed]))
        return np.isin(labels[: len(keys)], labels[len(keys) :])

    def _edges(self, group: Group, member: Array, covered: Array) -> Array:
        lines = [part for part in group.parts if part[0].startswith("line")]
        if not group.parts:
            for name, nodes in self.mesh.blocks:
                near = nodes[(member & ~covered)[nodes].any(axis=1)]
                lines += [(line, near[:, local]) for line, local in shape(name).edges]
        edges = [np.zeros((0, 2), int)]
        for name, nodes in lines:
            kept = member[nodes].all(axis=1) & ~covered[nodes].all(axis=1)
            edges.append(nodes[kept][:, FACETS[name]].reshape(-1, 2))
        return np.unique(np.sort(np.vstack(edges), axis=1), axis=0)

    def subset(self, group: Group) -> Subset:
        points, member = self.mesh.points, self._members(group)
        filled = np.zeros(self._starts[-1], bool)
        if group.cells is not None:
            filled[group.cells] = True
        elif not group.parts and group.sides is None:
            filled = np.concatenate([member[nodes].all(axis=1) for _, nodes in self.mesh.blocks])

        sides = self._sides_within(member)
        sides = sides[self._listed(group, self._keys(sides))]
        labels = group_rows(self._keys(sides))
        on_skin = np.isin(sides @ [8, 1], self._boundary @ [8, 1])
        of_solid = np.bincount(labels, filled[sides[:, 0]])[labels] > 0
        is_first = np.isin(np.arange(len(sides)), np.unique(labels, return_index=True)[1])
        outer = self.facets(sides[on_skin])[0]
        inner = self.facets(sides[is_first & ~on_skin & ~of_solid])[0]

        solid = None
        if filled.any():
            around = self._sides_within(self._members(Group(cells=np.flatnonzero(filled))))
            around = around[filled[around[:, 0]]]
            labels = group_rows(self._keys(around))
            solid = Surface.of(points, self.facets(around[np.bincount(labels)[labels] == 1])[0])

        covered = self._members(Group(sides=sides))
        edges = self._edges(group, member, covered)
        covered[edges] = True
        return Subset(
            outer=points[outer],
            inner=points[inner],
            solid=solid,
            edges=points[edges],
            points=points[member & ~covered],
            nodes=points[member],
            is_of_cells=group.cells is not None,
        )

    def supports(self) -> list[tuple[list[int], Subset]]:
        nodes, axes = self.mesh.supports.T
        alike: dict[bytes, list[int]] = {}
        for axis in np.unique(axes).tolist():
            alike.setdefault(np.unique(nodes[axes == axis]).tobytes(), []).append(axis)
        return [(held, self.subset(Group(nodes[axes == held[0]]))) for held in alike.values()]

    def step(self, step: Step, cell_size: float | None) -> SourceStep:
        """With a `cell_size`, forces on whole faces are spread over them that finely."""
        nodes, forces = self.mesh.points, np.zeros(self.mesh.points.shape)
        np.add.at(forces, step.nodes, step.forces)
        faces = [] if cell_size is None else [face[:2] for face in self._faces(self._boundary)]
        points, forces = as_tractions(nodes, forces, faces, cell_size or 1)
        facets, rows = self.facets(step.sides)
        fields = self._on_all_cells(step.body_forces)
        return SourceStep(points, forces, nodes[facets], step.pressures[rows], fields)

    def _on_all_cells(self, forces: list[BodyForce]) -> list[BodyForce]:
        """The same loads, each on all cells or on none. Sets that share a field count as one."""
        count, none = len(self.mesh.cell_labels), np.zeros(0, int)
        alike: dict[tuple, list[BodyForce]] = {}
        for force in forces:
            key = force.per_mass, *force.constant, *force.gradient.ravel()
            alike.setdefault(key, []).append(force)
        result = [dataclasses.replace(force, cells=none) for force in forces]
        for group in alike.values():
            times = np.bincount(np.concatenate([force.cells for force in group]), minlength=count)
            if np.ptp(times):
                raise InputError(
                    "a body load on only some of its elements cannot be carried over to a grid. "
                    "Leave out mesh.cell_size to solve on the file's own cells"
                )
            whole = dataclasses.replace(
                group[0], cells=np.zeros(1, int), point_masses=PointMasses()
            )
            result += [whole] * times[0]
        return result

    def cube_size(self, cell_size: float) -> float | None:
        """The edge of the cells, if they are squares or cubes of very nearly `cell_size`."""
        if {name for name, _ in self.mesh.blocks} - {"quad", "hexahedron"}:
            return None
        corners = self.mesh.points[np.vstack([nodes for _, nodes in self.mesh.blocks])]
        low, extents = self.skin.bounds[0], np.ptp(self.skin.bounds, axis=0)
        size = extents.max() / max(round(extents.max() / cell_size), 1)
        if not math.isclose(size, cell_size, rel_tol=1e-4):
            return None
        indices = np.round((corners - low) / size)
        on_grid = np.abs(low + indices * size - corners).max() <= self.skin.rounding
        return float(size) if on_grid and (np.ptp(indices, axis=1) == 1).all() else None


def envelope_of(mesh: WholeMesh, cell_size: float, wanted: Collection[str]) -> Envelope:
    """With the sets that the names in `wanted` may mean."""
    for holder in (mesh, *mesh.steps.values()):
        _refuse_the_rest(holder)
    source = _Source(mesh)
    envelope = Envelope(
        source.skin, supports=source.supports(), cube_size=source.cube_size(cell_size)
    )
    needed = {name for given in wanted for name in matching_sets(given, mesh.groups)}
    for name, group in mesh.groups.items():
        envelope.sets[name] = source.subset(group) if name in needed else None
    for name, step in mesh.steps.items():
        envelope.steps[name] = source.step(step, None if envelope.cube_size else cell_size)
    envelope.point_masses = mesh.point_masses
    envelope.mass_points = {node: mesh.points[node] for node in mesh.point_masses.nodes.tolist()}
    envelope.properties = {name: np.unique(values) for name, values in mesh.properties.items()}
    envelope.properties.pop("formulation", None)  # the grid has cells of its own
    return envelope
