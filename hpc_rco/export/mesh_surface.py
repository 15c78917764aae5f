"""The closed surface of an unstructured design, by marching tetrahedra."""

import functools
import itertools

import h5py
import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.faces import group_rows
from hpc_rco.mesh.shapes import shape


def stored_corners(result: h5py.File) -> list[tuple[str, Array, Array]]:
    """For each kind of cell in a result: its family, its cells and their corner nodes."""
    mesh = result["mesh"]
    kinds, nodes, names = (
        mesh["shapes"][()],
        mesh["cells"][()],
        mesh.attrs["shape_names"].astype(str),
    )
    groups = [(shape(names[kind]), np.flatnonzero(kinds == kind)) for kind in np.unique(kinds)]
    return [(cell.family, members, nodes[members, : cell.corners]) for cell, members in groups]


def _signed_volumes(corners: Array) -> Array:
    return np.linalg.det(corners[:, 1:] - corners[:, :1]) / 6


@functools.cache
def _cases() -> dict[tuple[bool, ...], list[list[tuple[int, int]]]]:
    """Outward triangles, as three edges each, by which corners of a tetrahedron are inside."""
    corners, cases = shape("tetra").nodes, {}
    for inside in itertools.product((False, True), repeat=4):
        ins, outs = np.flatnonzero(inside).tolist(), np.flatnonzero(~np.array(inside)).tolist()
        edges = list(itertools.product(ins, outs))
        loop = [edges[n] for n in (0, 1, 3, 2)] if len(edges) == 4 else edges
        if loop:
            a, b, c = corners[np.array(loop[:3])].mean(axis=1)
            if np.cross(b - a, c - a) @ (corners[outs[0]] - corners[ins[0]]) < 0:
                loop.reverse()
            cases[inside] = [[loop[0], *loop[n : n + 2]] for n in range(1, len(loop) - 1)]
    return cases


class MeshSurface:
    """The mesh as tetrahedra with a density at each corner. A 2D mesh is extruded first."""

    def __init__(self, result: h5py.File) -> None:
        points, groups = result["mesh/points"][()], stored_corners(result)
        density, volumes = result["density"][()], result["mesh/volumes"][()]
        sums = np.zeros((len(points), 2))
        for _, cells, corners in groups:
            np.add.at(sums, corners, np.column_stack([density * volumes, volumes])[cells, None])
        values, self._solid_share = (
            sums[:, 0] / np.maximum(sums[:, 1], 1e-300),
            volumes @ (density >= 0.5) / volumes.sum(),
        )
        if points.shape[1] == 2:
            solids = {"triangle": "wedge", "quad": "hexahedron"}
            groups = [(solids[name], c, np.hstack([n, n + len(points)])) for name, c, n in groups]
            heights = np.repeat([0, result["mesh"].attrs["thickness"]], len(points))
            points, values = np.column_stack([np.tile(points, (2, 1)), heights]), np.tile(values, 2)
        self._split(np.column_stack([points, values]), groups)
        faces = self._tetrahedra[:, [nodes for _, nodes in shape("tetra").faces]].reshape(-1, 3)
        labels = group_rows(np.sort(faces, axis=1))
        self._skin = faces[np.bincount(labels)[labels] == 1]

    def _split(self, nodes: Array, groups: list[tuple[str, Array, Array]]) -> None:
        """Other cells become a fan of tetrahedra around their middle and their faces' middles."""
        done = [corners for name, _, corners in groups if name == "tetra"]
        quads, extra = [np.zeros((0, 5), int)], [nodes]
        for name, _, corners in groups:
            if name != "tetra":
                middles = sum(map(len, extra)) + np.arange(len(corners))
                extra.append(nodes[corners].mean(axis=1))
                for _, face in shape(name).faces:
                    fan = np.column_stack([middles, corners[:, face]])
                    (done if len(face) == 3 else quads).append(fan)
        fans = np.concatenate(quads)
        labels = group_rows(np.sort(fans[:, 1:], axis=1))
        middles = sum(map(len, extra)) + labels
        extra.append(nodes[fans[np.unique(labels, return_index=True)[1], 1:]].mean(axis=1))
        done += [np.column_stack([fans[:, [0, 1 + n, 1 + (n + 1) % 4]], middles]) for n in range(4)]
        self._tetrahedra, nodes = np.concatenate(done), np.concatenate(extra)
        self.points, self._values = nodes[:, :3], nodes[:, 3]

    def triangles(self, *fields: Array) -> Array:
        """Triangles (n, 3, 3) that face outward, around the nodes where no field is negative."""
        inside = np.min(fields, axis=0) >= 0

        def crossing(inner: Array, outer: Array) -> Array:
            along = np.min(
                [f[inner] / (f[inner] - f[outer].clip(max=-1e-300)) for f in fields], axis=0
            )
            # Kept off the nodes, where triangles would have no area.
            along = along.clip(0.02, 0.98)[:, None]
            return self.points[inner] + along * (self.points[outer] - self.points[inner])

        corners = inside[self._tetrahedra]
        cut = self._tetrahedra[corners.any(axis=1) & ~corners.all(axis=1)]
        found = [self.points[self._skin[inside[self._skin].all(axis=1)]]]
        for pattern, triangles in _cases().items():
            cells = cut[(inside[cut] == pattern).all(axis=1)]
            found += [
                np.stack([crossing(cells[:, a], cells[:, b]) for a, b in t], 1) for t in triangles
            ]
        for turn in range(3):  # the parts of the mesh's own surface that lie inside
            faces = np.roll(self._skin, turn, axis=1)
            a, b, c = faces[(inside[faces] == [True, False, False]).all(axis=1)].T
            found.append(np.stack([self.points[a], crossing(a, b), crossing(a, c)], 1))
            a, b, c = faces[(inside[faces] == [True, True, False]).all(axis=1)].T
            found.append(np.stack([self.points[a], self.points[b], crossing(b, c)], 1))
            found.append(np.stack([self.points[a], crossing(b, c), crossing(a, c)], 1))
        return np.concatenate(found)

    @functools.cached_property
    def excess(self) -> Array:
        """The nodal density, less the level near 1/2 that encloses the volume of the solid cells.

        Averaging to the nodes thins slender members, and moving the level makes up for it.
        """
        target = self._solid_share * _signed_volumes(self.points[self._tetrahedra]).sum()
        low, high, origin = 0.25, 0.75, self.points.mean(axis=0)
        for _ in range(7):
            level = (low + high) / 2
            volume = np.linalg.det(self.triangles(self._values - level) - origin).sum() / 6
            if abs(volume - target) <= 2e-3 * target:
                break
            low, high = (level, high) if volume > target else (low, level)
        return self._values - level
