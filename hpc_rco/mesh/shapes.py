"""Reference cells: nodes, shape functions, quadrature, faces and edges.

Names and node orders are meshio's. Faces are listed in Abaqus's order. Shape functions come from
inverting each cell's monomials at its nodes.
"""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from hpc_rco.helpers.arrays import Array

_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
_TRIANGLE = [(0, 0), (1, 0), (0, 1)]
#: Corners, edges and faces of each family. Edges and faces are strings of corner numbers.
_FAMILIES: dict[str, tuple[list, str, str]] = {
    "line": ([(0,), (1,)], "01", ""),
    "triangle": (_TRIANGLE, "01 12 20", "01 12 20"),
    "quad": (_SQUARE, "01 12 23 30", "01 12 23 30"),
    "tetra": ([(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)], "01 12 20 03 13 23", "021 013 123 203"),
    "wedge": (
        [(*corner, z) for z in (0, 1) for corner in _TRIANGLE],
        "01 12 20 34 45 53 03 14 25",
        "021 345 0143 1254 2035",
    ),
    "hexahedron": (
        [(*corner, z) for z in (0, 1) for corner in _SQUARE],
        "01 12 23 30 45 56 67 74 04 15 26 37",
        "0321 4567 0154 1265 2376 3047",
    ),
}
#: The corners around each node that lies in the middle of a face or of the cell.
_CENTRES = {
    "quad9": "0123",
    "wedge18": "0143 1254 2035",
    "hexahedron27": "0374 1265 0154 3267 0123 4567 01234567",
}
NAMES = (*_FAMILIES, "line3", "triangle6", "quad8", "tetra10", "wedge15", "hexahedron20", *_CENTRES)
_FACE_NAMES = {2: {2: "line", 3: "line3"}, 3: {3: "triangle", 6: "triangle6", 4: "quad", 8: "quad8", 9: "quad9"}}  # fmt: skip  # noqa: E501


@dataclass(frozen=True, eq=False)
class Shape:
    name: str
    family: str
    nodes: Array  # (nodes, dim) reference coordinates; the corners come first
    corners: int
    powers: Array  # (nodes, dim) exponents of the monomials
    points: Array  # (points, dim) of a rule that integrates an undistorted cell's stiffness
    weights: Array
    faces: list[tuple[str, list[int]]]  # name and nodes, ordered so that normals point outward
    edges: list[tuple[str, list[int]]]

    def __reduce__(self) -> tuple:
        return shape, (self.name,)

    @property
    def dim(self) -> int:
        return self.nodes.shape[1]

    @functools.cached_property
    def _coefficients(self) -> Array:
        return np.linalg.inv(np.prod(self.nodes[:, None] ** self.powers, axis=2))

    def values(self, at: Array) -> Array:
        """Shape functions (points, nodes) at reference points."""
        return np.prod(at[:, None] ** self.powers, axis=2) @ self._coefficients

    def gradients(self, at: Array) -> Array:
        """Their derivatives (points, nodes, dim) by the reference coordinates."""
        lowered = np.maximum(self.powers[:, None] - np.eye(self.dim, dtype=int), 0)
        slopes = self.powers * np.prod(at[:, None, None] ** lowered, axis=3)
        return np.einsum("pmd,mn->pnd", slopes, self._coefficients)

    def jacobians(self, coordinates: Array, at: Array) -> Array:
        """dx/dxi (cells, points, space, dim) of cells with `coordinates` (cells, nodes, space)."""
        local = coordinates - coordinates[:, :1]
        return local.transpose(0, 2, 1)[:, None] @ self.gradients(at)

    def mirrored(self) -> list[int]:
        """The node order that turns a cell inside out."""
        swapped = self.nodes[:, [1, 0, 2][: self.dim]]
        return [self.nodes.tolist().index(node) for node in swapped.tolist()]


def _rule(family: str, quadratic: bool) -> tuple[Array, Array]:
    roots, weights = np.polynomial.legendre.leggauss(3 if quadratic else 2)
    line = (roots[:, None] + 1) / 2, weights / 2

    def simplex(dim: int, exact_for_squares: bool) -> tuple[Array, Array]:
        volume = 1 / 2 if dim == 2 else 1 / 6
        if not exact_for_squares:
            return np.full((1, dim), 1 / (dim + 1)), np.array([volume])
        near = (1 - 1 / np.sqrt(dim + 2)) / (dim + 1)
        points = near + (1 - (dim + 1) * near) * np.eye(dim + 1)[:, 1:]
        return points, np.full(dim + 1, volume / (dim + 1))

    if family == "wedge":
        factors = [_quartic_triangle() if quadratic else simplex(2, True), line]
    else:
        dim = len(_FAMILIES[family][0][0])
        factors = [simplex(dim, quadratic)] if family in ("triangle", "tetra") else [line] * dim
    points = [np.concatenate(p) for p in itertools.product(*(f[0] for f in factors))]
    return np.array(points), np.prod(list(itertools.product(*(f[1] for f in factors))), axis=1)


def _quartic_triangle() -> tuple[Array, Array]:
    """A 3 x 3 Gauss rule on the square, collapsed onto the triangle."""
    points, weights = _rule("quad", True)
    shrink = 1 - points[:, 0]
    return np.column_stack([points[:, 0], points[:, 1] * shrink]), weights * shrink


def _in_basis(name: str, family: str, powers: tuple[int, ...]) -> bool:
    degree = 1 if name == family else 2
    in_simplex = {"triangle": 2, "wedge": 2, "tetra": 3}.get(family, 1)
    degrees = (sum(powers[:in_simplex]), *powers[in_simplex:])
    return max(degrees) <= degree and (name in _CENTRES or degrees.count(2) <= 1)


@functools.cache
def shape(name: str) -> Shape:
    family = name.rstrip("0123456789")
    corners, edges, faces = _FAMILIES[family]
    groups = [str(n) for n in range(len(corners))]
    groups += (edges.split() if name != family else []) + _CENTRES.get(name, "").split()
    nodes = np.array([np.mean([corners[int(c)] for c in group], axis=0) for group in groups])
    index = {frozenset(group): n for n, group in enumerate(groups)}
    dim = nodes.shape[1]

    def nodes_on(loop: str) -> list[int]:
        sides = [a + b for a, b in zip(loop, loop[1:] + loop[0])] if len(loop) > 2 else []
        return [index[key] for key in map(frozenset, [*loop, *sides, loop]) if key in index]

    return Shape(
        name,
        family,
        nodes,
        len(corners),
        np.array(
            [p for p in itertools.product(range(3), repeat=dim) if _in_basis(name, family, p)]
        ),
        *_rule(family, name != family),
        faces=[(_FACE_NAMES[dim][len(on)], on) for on in map(nodes_on, faces.split())],
        edges=[(_FACE_NAMES[2][len(on)], on) for on in map(nodes_on, edges.split())],
    )
