"""What a `where` takes of a part's true shape, apart from any grid."""

from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from hpc_rco.config.regions import Region
from hpc_rco.errors import InputError
from hpc_rco.geometry.surface import Surface
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.conditions import find_set, refuse_faces
from hpc_rco.mesh.part.envelope import Envelope, Subset


def loose(corners: Array) -> Surface:
    """Facets or edges (count, corners, dim) as a surface to measure distances to."""
    if corners.shape[1] < corners.shape[2]:
        corners = corners[:, [0, 1, 1]]
    indices = np.arange(len(corners) * corners.shape[1]).reshape(corners.shape[:2])
    return Surface.of(corners.reshape(-1, corners.shape[2]), indices)


def _facets_of_faces(envelope: Envelope, faces: list[int], key: str) -> Array:
    known = np.unique(envelope.surface.faces)
    if not known.any():
        refuse_faces(key)
    for face in sorted(set(faces) - set(known.tolist())):
        for name, numbers in envelope.bodies.items():
            if face in numbers:
                raise InputError(
                    f"{key}.faces: face {face} is of the body '{name}', and is no part of the "
                    "surface of those in mesh.bodies"
                )
        last = max(numbers.stop for numbers in envelope.bodies.values()) - 1
        raise InputError(f"{key}.faces: there is no face {face}; `check` lists faces 1 to {last}")
    return np.isin(envelope.surface.faces, faces)


def subset_of(envelope: Envelope, region: Region, key: str) -> Subset:
    """What the region's `faces`, `set` and `surface` leave of the part."""
    surface = envelope.surface
    if region.faces is not None:
        subset = Subset.of(surface.corners[_facets_of_faces(envelope, region.faces, key)], None)
    else:
        subset = Subset.of(surface.corners, surface)
    if region.set is not None:
        named = envelope.sets[find_set(region.set, envelope.sets, key)]
        assert named is not None, "the envelope was read without this set"
        subset = named
    if region.surface is None:
        return subset

    def on_surface(points: Array) -> Array:
        return surface.touches(points, surface.rounding) == region.surface

    return Subset(
        outer=subset.outer if region.surface else subset.outer[:0],
        inner=subset.inner[:0] if region.surface else subset.inner,
        solid=None if region.surface else subset.solid,
        edges=subset.edges[on_surface(subset.edges.mean(axis=1))],
        points=subset.points[on_surface(subset.points)],
        nodes=subset.nodes[on_surface(subset.nodes)],
        is_of_cells=subset.is_of_cells,
    )


class Selection:
    """Finds the nearest points of a `subset` of a part."""

    def __init__(self, subset: Subset) -> None:
        self.subset = subset

    @cached_property
    def _carriers(self) -> list[Surface]:
        parts = self.subset.outer, self.subset.inner, self.subset.edges
        return [loose(corners) for corners in parts if len(corners)]

    def nearest(self, points: Array, reach: float = np.inf) -> Array:
        """The nearest point (n, dim) of the subset to each point, or infinity past `reach`."""
        options = [np.full(points.shape, np.inf)]
        options += [carrier.nearest(points, reach)[0] for carrier in self._carriers]
        if len(lone := self.subset.points):
            found = cKDTree(lone).query(points, distance_upper_bound=reach)[1]
            options.append(np.vstack([lone, options[0][:1]])[found])
        if (solid := self.subset.solid) is not None:
            inside = solid.windings(points)[:, None] > 0
            options.append(np.where(inside, points, solid.nearest(points, reach)[0]))
        best = np.linalg.norm(np.array(options) - points, axis=2).argmin(axis=0)
        return np.array(options)[best, np.arange(len(points))]
