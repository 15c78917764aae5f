"""Reference cells: nodes, shape functions, quadrature, faces and edges.

Names and node orders are meshio's. Faces are listed in Abaqus's order. Shape functions come from
inverting each cell's monomials at its nodes. A pyramid has its apex at the origin, and some
monomials with a negative power of z, such as x y / z. That makes it fit both bricks and tetrahedra.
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
    "pyramid": (
        [*((*corner, -1) for corner in _SQUARE), (0, 0, 0)],
        "01 12 23 30 04 14 24 34",
        "0321 014 124 234 304",
    ),
}
#: The corners around each node that lies in the middle of a face or of the cell.
_CENTRES = {
    "quad9": "0123",
    "wedge18": "0143 1254 2035",
    "hexahedron27": "0374 1265 0154 3267 0123 4567 01234567",
    "pyramid14": "0123",
}
#: Results store indices into this, so a new shape goes at the end.
NAMES = (
    "line", "triangle", "quad", "tetra", "wedge", "hexahedron", "line3", "triangle6", "quad8",
    "tetra10", "wedge15", "hexahedron20", "quad9", "wedge18", "hexahedron27", "pyramid",
    "pyramid13", "pyramid14",
)  # fmt: skip
#: The powers that a pyramid has beyond those of a tetrahedron of its order.
_RATIONAL = [(1, 1, -1), (2, 1, -1), (1, 2, -1), (2, 2, -2)]
_FACE_NAMES = {2: {2: "line", 3: "line3"}, 3: {3: "triangle", 6: "triangle6", 4: "quad", 8: "quad8", 9: "quad9"}}  # fmt: skip  # noqa: E501


def _monomials(at: Array, powers: Array) -> Array:
    """Where a negative power meets a zero, another factor is 0 and decides."""
    return np.prod(np.where((at == 0) & (powers < 0), 1.0, at) ** powers, axis=-1)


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
        return np.linalg.inv(_monomials(self.nodes[:, None], self.powers))

    def values(self, at: Array) -> Array:
        """Shape functions (points, nodes) at reference points."""
        return _monomials(at[:, None], self.powers) @ self._coefficients

    def gradients(self, at: Array) -> Array:
        """Their derivatives (points, nodes, dim) by the reference coordinates."""
        lowered = self.powers[:, None] - np.eye(self.dim, dtype=int) * (self.powers[:, None] != 0)
        slopes = self.powers * _monomials(at[:, None, None], lowered)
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
    if family == "pyramid":  # a brick's rule, collapsed onto the apex
        in_brick, weights = _rule("hexahedron", quadratic)
        depth = in_brick[:, 2]
        return np.column_stack([in_brick[:, :2] * depth[:, None], -depth]), weights * depth**2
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
        factors = [quartic_triangle() if quadratic else simplex(2, True), line]
    else:
        dim = len(_FAMILIES[family][0][0])
        factors = [simplex(dim, quadratic)] if family in ("triangle", "tetra") else [line] * dim
    points = [np.concatenate(p) for p in itertools.product(*(f[0] for f in factors))]
    return np.array(points), np.prod(list(itertools.product(*(f[1] for f in factors))), axis=1)


def quartic_triangle() -> tuple[Array, Array]:
    """A 3 x 3 Gauss rule on the square, collapsed onto the triangle."""
    points, weights = _rule("quad", True)
    shrink = 1 - points[:, 0]
    return np.column_stack([points[:, 0], points[:, 1] * shrink]), weights * shrink


def _in_basis(name: str, family: str, powers: tuple[int, ...]) -> bool:
    degree = 1 if name == family else 2
    in_simplex = {"triangle": 2, "wedge": 2, "tetra": 3}.get(family, 1)
    degrees = (sum(powers[:in_simplex]), *powers[in_simplex:])
    return max(degrees) <= degree and (name in _CENTRES or degrees.count(2) <= 1)


def _powers(name: str, family: str, count: int, dim: int) -> Array:
    """The exponents (count, dim) of a cell's monomials."""
    if family == "pyramid":
        plain = shape("tetra" if name == family else "tetra10").powers
        return np.vstack([plain, _RATIONAL[: count - len(plain)]])
    candidates = itertools.product(range(3), repeat=dim)
    return np.array([powers for powers in candidates if _in_basis(name, family, powers)])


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
        _powers(name, family, len(nodes), dim),
        *_rule(family, name != family),
        faces=[(_FACE_NAMES[dim][len(on)], on) for on in map(nodes_on, faces.split())],
        edges=[(_FACE_NAMES[2][len(on)], on) for on in map(nodes_on, edges.split())],
    )
