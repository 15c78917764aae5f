"""A closed surface of triangles that share their vertices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.surfaces.surface import area_vectors, cone_volumes

#: The patch of the surface that the optimizer made. Any other lies on the envelope.
FREE = 0


def lengths(vectors: Array) -> Array:
    return np.sqrt(dots(vectors, vectors))


def dots(first: Array, second: Array) -> Array:
    return np.einsum("...i,...i->...", first, second)


def unit(vectors: Array) -> Array:
    return vectors / np.maximum(lengths(vectors), 1e-300)[..., None]


def quality(corners: Array) -> Array:
    """1 for an equilateral triangle, and 0 for a flat one."""
    sides = corners - corners[:, [1, 2, 0]]
    squares = np.einsum("nki,nki->n", sides, sides)
    return 4 * np.sqrt(3) * lengths(area_vectors(corners)) / np.maximum(squares, 1e-300)


def ranges(starts: Array, ends: Array) -> tuple[Array, Array]:
    """For every number in every range(start, end): which range it is in, and the number."""
    counts = ends - starts
    which = np.repeat(np.arange(len(starts)), counts)
    return which, np.arange(len(which)) + (ends - np.cumsum(counts))[which]


@dataclass(frozen=True)
class Shell:
    """Side 3 t + k runs from corner k of triangle t to its next corner, anticlockwise."""

    points: Array  # (vertices, 3)
    triangles: Array  # (n, 3), facing outward
    patches: Array  # (n,) a label for each triangle, whose borders remeshing keeps

    @cached_property
    def corners(self) -> Array:
        return self.points[self.triangles]

    @cached_property
    def normals(self) -> Array:
        return unit(area_vectors(self.corners))

    @cached_property
    def qualities(self) -> Array:
        return quality(self.corners)

    @cached_property
    def starts(self) -> Array:
        return self.triangles.ravel()

    @cached_property
    def ends(self) -> Array:
        return self.triangles[:, [1, 2, 0]].ravel()

    @cached_property
    def apexes(self) -> Array:
        """The vertex opposite each side."""
        return self.triangles[:, [2, 0, 1]].ravel()

    @cached_property
    def side_lengths(self) -> Array:
        return lengths(self.points[self.ends] - self.points[self.starts])

    @cached_property
    def _sorted_sides(self) -> tuple[Array, Array]:
        keys = self.starts * len(self.points) + self.ends
        order = np.argsort(keys)
        return order, keys[order]

    def find_sides(self, starts: Array, ends: Array) -> Array:
        """The side from each start to its end, or -1 where there is none."""
        order, keys = self._sorted_sides
        wanted = starts * len(self.points) + ends
        places = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        return np.where(keys[places] == wanted, order[places], -1)

    def sides_from(self, vertices: Array) -> tuple[Array, Array]:
        """Pairs of an index into `vertices`, in rising order, and a side that starts there."""
        counts = np.bincount(self.starts, minlength=len(self.points))
        ends = np.cumsum(counts)[vertices]
        which, places = ranges(ends - counts[vertices], ends)
        return which, self._sorted_sides[0][places]

    @cached_property
    def twins(self) -> Array:
        """For each side, the one that runs the other way along its edge."""
        return self.find_sides(self.ends, self.starts)

    @property
    def _apex(self) -> Array:
        return self.points[0] if len(self.points) else np.zeros(3)

    def volume(self) -> float:
        return float(cone_volumes(self.corners, self._apex).sum())

    def sheets(self) -> tuple[Array, Array]:
        """Each triangle's connected sheet, and the volume in each: negative for a cavity."""
        links = np.ones(len(self.starts), bool), (self.starts, self.ends)
        graph = sparse.coo_matrix(links, (len(self.points),) * 2)
        components = sparse.csgraph.connected_components(graph, directed=False)[1]
        sheets = np.unique(components[self.triangles[:, 0]], return_inverse=True)[1]
        return sheets, np.bincount(sheets, cone_volumes(self.corners, self._apex))

    def where(self, keep: Array | slice = slice(None)) -> "Shell":
        """These triangles, with no vertex that they do not use."""
        used, triangles = np.unique(self.triangles[keep], return_inverse=True)
        return Shell(self.points[used], triangles.reshape(-1, 3), self.patches[keep])
