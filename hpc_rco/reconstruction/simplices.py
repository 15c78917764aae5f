"""A mesh split into triangles or tetrahedra, and cut where a field changes its sign."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from hpc_rco.helpers.arrays import Array, equal_pairs, group_rows
from hpc_rco.mesh.shapes import shape


class Block(NamedTuple):
    """The cells of one family."""

    family: str
    cells: Array  # their numbers in the mesh
    corners: Array  # (cells, corners) nodes


class Cut(NamedTuple):
    """Where a field is positive: its closed surface in 3D, and the region itself in 2D."""

    points: Array
    ends: Array  # (points, 2) the inner and outer corner that each lies between, or one twice
    triangles: Array
    cells: Array  # (triangles,) the mesh's cell that each lies in
    on_skin: Array  # (triangles,) whether it is part of the mesh's own surface


#: A vertex of a cut is a pair of corners: the crossing between them, or one corner named twice.
Cases = dict[tuple[bool, ...], list[list[tuple[int, int]]]]


def _fan(loop: list[tuple[int, int]]) -> list[list[tuple[int, int]]]:
    return [[loop[0], *loop[n : n + 2]] for n in range(1, len(loop) - 1)]


@functools.cache
def _tetrahedron_cases() -> Cases:
    """The outward triangles that cross a tetrahedron, by which of its corners are inside."""
    corners, cases = shape("tetra").nodes, {}
    for inside in itertools.product((False, True), repeat=4):
        ins, outs = np.flatnonzero(inside).tolist(), np.flatnonzero(~np.array(inside)).tolist()
        edges = list(itertools.product(ins, outs))
        loop = [edges[n] for n in (0, 1, 3, 2)] if len(edges) == 4 else edges
        if loop:
            a, b, c = corners[np.array(loop[:3])].mean(axis=1)
            if np.cross(b - a, c - a) @ (corners[outs[0]] - corners[ins[0]]) < 0:
                loop.reverse()
            cases[inside] = _fan(loop)
    return cases


@functools.cache
def _triangle_cases() -> Cases:
    """The triangles that cover the inner part of a triangle, by which of its corners are inside."""
    cases = {}
    for inside in itertools.product((False, True), repeat=3):
        loop = []
        for start, end in ((0, 1), (1, 2), (2, 0)):
            if inside[start]:
                loop.append((start, start))
            if inside[start] != inside[end]:
                loop.append((start, end) if inside[start] else (end, start))
        cases[inside] = _fan(loop)
    return cases


def _march(simplices: Array, inside: Array, cases: Cases) -> tuple[Array, Array]:
    """Triangles (n, 3, 2) as pairs of an inner and an outer point, and the simplex of each."""
    weights = 1 << np.arange(simplices.shape[1])
    codes = inside[simplices] @ weights
    pairs, sources = [], []
    for pattern, triangles in cases.items():
        rows = np.flatnonzero(codes == np.dot(pattern, weights))
        for triangle in triangles:
            pairs.append(simplices[rows][:, np.array(triangle)])
            sources.append(rows)
    return np.concatenate(pairs), np.concatenate(sources)


class Simplices:
    """`corners` index `points`: the mesh's nodes, then the middles of some cells and faces.

    A cell that is no simplex becomes a fan around its middle and its quadrilaterals' middles.
    """

    def __init__(self, nodes: Array, blocks: list[Block]) -> None:
        self._node_count, self._blocks, self.dim = len(nodes), blocks, nodes.shape[1]
        #: For each batch of middles, the nodes (middles, corners) that they lie between.
        self._between: list[Array] = []
        done: list[Array] = []  # rows of a cell's number, then points
        pyramids: list[Array] = []
        for family, cells, corners in blocks:
            if corners.shape[1] == self.dim + 1:
                done.append(np.column_stack([cells, corners]))
                continue
            middles = self._add_middles(corners)
            for _, face in shape(family).faces:
                fan = np.column_stack([cells, middles, corners[:, face]])
                (pyramids if len(face) == 4 else done).append(fan)
        if pyramids:
            fans = np.concatenate(pyramids)
            apexes, quads = fans[:, :2], fans[:, 2:]
            labels = group_rows(np.sort(quads, axis=1))
            middles = self._add_middles(quads[np.unique(labels, return_index=True)[1]])[labels]
            for n in range(4):
                done.append(np.column_stack([apexes, quads[:, [n, (n + 1) % 4]], middles]))
        rows = np.concatenate(done)
        self.cells, self.corners = rows[:, 0], rows[:, 1:]
        self.points = self._with_middles(nodes)

    def _add_middles(self, between: Array) -> Array:
        first = self._node_count + sum(map(len, self._between))
        self._between.append(between)
        return first + np.arange(len(between))

    def _with_middles(self, nodal: Array) -> Array:
        return np.concatenate([nodal, *(nodal[nodes].mean(axis=1) for nodes in self._between)])

    def at_points(self, values: Array, weights: Array) -> Array:
        """The weighted mean of a cell field around each node, interpolated to the middles."""
        sums = np.zeros((self._node_count, 2))
        weighted = np.column_stack([values * weights, weights])
        for _, cells, corners in self._blocks:
            np.add.at(sums, corners, weighted[cells, None])
        return self._with_middles(sums[:, 0] / np.maximum(sums[:, 1], 1e-300))

    def measures(self) -> Array:
        """Each simplex's area or volume."""
        corners = self.points[self.corners]
        return np.linalg.det(corners[:, 1:] - corners[:, :1]) / (2 if self.dim == 2 else 6)

    @functools.cached_property
    def _faces(self) -> tuple[Array, Array]:
        """A label that two simplices' common face shares, and the corners of every face."""
        local = [nodes for _, nodes in shape("tetra" if self.dim == 3 else "triangle").faces]
        faces = self.corners[:, local].reshape(-1, self.dim)
        return group_rows(np.sort(faces, axis=1)), faces

    @functools.cached_property
    def skin(self) -> tuple[Array, Array]:
        """The outward triangles of the mesh's own surface, or all in 2D, and their cells."""
        if self.dim == 2:
            return self.corners, self.cells
        labels, faces = self._faces
        outer = np.flatnonzero(np.bincount(labels)[labels] == 1)
        return faces[outer], self.cells[outer // 4]

    @functools.cached_property
    def _neighbours(self) -> tuple[Array, Array]:
        """The corners of each face between two of the mesh's cells, and those cells (n, 2)."""
        labels, faces = self._faces
        pairs = np.column_stack(equal_pairs(labels))
        cells = self.cells[pairs // (self.dim + 1)]
        differ = cells[:, 0] != cells[:, 1]
        return faces[pairs[differ, 0]], cells[differ]

    def skeleton(self, values: Array, solid: Array) -> Array:
        """Points through which all `solid` cells that share a face are joined.

        They are the middles of those cells and faces, or else a face's corner of the highest value.
        """
        faces, cells = self._neighbours
        faces = faces[solid[cells].all(axis=1)]
        merits = np.where(faces >= self._node_count, np.inf, values[faces])
        best = np.take_along_axis(faces, merits.argmax(axis=1)[:, None], axis=1)
        firsts = self.corners[solid[self.cells], 0]
        return np.union1d(best, firsts[firsts >= self._node_count])

    def cut(self, field: Array) -> Cut:
        inside = field >= 0
        skin, skin_cells = self.skin
        pairs, sources = _march(skin, inside, _triangle_cases())
        cells, from_skin = skin_cells[sources], len(sources)
        if self.dim == 3:
            crossing, sources = _march(self.corners, inside, _tetrahedron_cases())
            pairs = np.concatenate([pairs, crossing])
            cells = np.concatenate([cells, self.cells[sources]])
        keys, triangles = np.unique(pairs @ [len(inside), 1], return_inverse=True)
        inner, outer = np.divmod(keys, len(inside))
        along = field[inner] / (field[inner] - field[outer].clip(max=-1e-300))
        # Kept off the nodes, where triangles would have no area.
        along = along.clip(0.05, 0.95)[:, None]
        points = self.points[inner] + along * (self.points[outer] - self.points[inner])
        ends, on_skin = np.column_stack([inner, outer]), np.arange(len(cells)) < from_skin
        return Cut(points, ends, triangles.reshape(-1, 3), cells, on_skin)
