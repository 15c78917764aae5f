"""From a level to the closed surface of the part, with facets fit for meshing. One process's work.

The level's own surface is joined with design.solid, and cut back to the envelope.
"""

from collections.abc import Callable

import numpy as np
from contourpy import contour_generator
from scipy import sparse

from hpc_rco.errors import Error
from hpc_rco.finishing.lattice import Lattice, towards_zero
from hpc_rco.finishing.space import Space, facet_middles
from hpc_rco.geometry.fairing import moved, on_envelope
from hpc_rco.geometry.solids import outline_of
from hpc_rco.geometry.surface import FREE, Surface, area_vectors, dots, lengths, unit
from hpc_rco.helpers.arrays import Array
from hpc_rco.reconstruction.cubes import isosurface
from hpc_rco.verification.meshing import remeshed
from hpc_rco.verification.places import Place

#: In cubes of the mesh size. The envelope leaves such bodies and cavities of the level's overhang.
_CRUMB = 3
_RELAXATIONS = 3


def _rings(lattice: Lattice, level: Array) -> list[Array]:
    """Anticlockwise around the negative values of a 2D level."""
    x, y = lattice.axes()
    lines = contour_generator(x, y, -level.T.astype(float), line_type="Separate")
    return [np.asarray(line)[:-1] for line in lines.lines(1e-12 * lattice.spacing) if len(line) > 3]


def zero_surface(lattice: Lattice, level: Array) -> Surface:
    """Through the lattice's own edges, so with slivers."""
    if level.ndim == 2:
        return outline_of(_rings(lattice, level))
    slab = isosurface(level, lattice.axes())
    points = slab.inner + slab.along[:, None] * (slab.outer - slab.inner)
    return Surface(points, slab.triangles, np.full(len(slab.triangles), FREE))


def _without_crumbs(surface: Surface, size: float) -> Surface:
    if not len(surface.facets):
        raise Error("nothing is left of the part")
    sheets, volumes = surface.sheets()
    least = min(_CRUMB * size**surface.dim, 0.1 * volumes.max())
    kept = surface.where(np.abs(volumes[sheets]) > least)
    kept.shells = kept.sheets()[0]
    return kept


def _evenly(ring: Array, size: float) -> Array:
    closed = np.vstack([ring, ring[:1]])
    ways = np.append(0, np.cumsum(lengths(np.diff(closed, axis=0))))
    wanted = np.linspace(0, ways[-1], max(round(ways[-1] / size), 8), endpoint=False)
    return np.column_stack([np.interp(wanted, ways, column) for column in closed.T])


class Outlines:
    """In 2D."""

    def __init__(self, space: Space, places: list[Place], size: float) -> None:
        self._space, self._places, self.size = space, places, size
        self._allowed = space.frame.solid(space.allowed)
        self._kept = None if space.kept is None else space.frame.solid(space.kept)

    def of(self, level: Array, attempt: int) -> Surface:
        """Each `attempt` gives other facets."""
        space, size = self._space, self.size * (1 - 0.03 * attempt)
        at, rings = space.lattice.spline(level), []
        for ring in _rings(space.lattice, level):
            ring = _evenly(ring, size)
            rings.append(ring + towards_zero(at, ring, size / 4))
        solid = space.frame.solid(outline_of(rings))
        solid = (solid if self._kept is None else solid + self._kept) ^ self._allowed
        whole = space.frame.surface(solid.simplify(2e-3 * size / space.size))
        return outline_of([self._meshable(each) for each in _without_crumbs(whole, size).split()])

    def _meshable(self, loop: Surface) -> Array:
        """With points at the places' ends, no short edge beside a corner, and no long one."""
        ring, size = loop.corners[:, 0], self.size
        before, after = np.roll(ring, 1, axis=0), np.roll(ring, -1, axis=0)
        is_free = self._space.is_free(ring)
        is_short = lengths(ring - before) < 0.35 * size
        is_short |= (lengths(ring - after) < 0.35 * size) & ~np.roll(is_free, -1)
        ring = ring[~(is_free & is_short)] if (~(is_free & is_short)).sum() > 3 else ring
        for place in self._places:
            ring = self._with_ends(ring, place)
        return facet_middles(outline_of([ring]), 1.4 * size)[0][:, 0]

    def _with_ends(self, ring: Array, place: Place) -> Array:
        slack = 0.01 * self.size
        for (_, axis), value in np.ndenumerate(place.conditions.box()):
            after = np.roll(ring, -1, axis=0)
            here, there = ring[:, axis] - value, after[:, axis] - value
            sides = np.flatnonzero(
                (np.minimum(here, there) < -slack) & (np.maximum(here, there) > slack)
            )
            shares = here[sides] / (here[sides] - there[sides])
            points = ring[sides] + shares[:, None] * (after - ring)[sides]
            if len(sides):
                wanted = place.holds(points, np.full(len(points), 5 * slack))
                ring = np.insert(ring, sides[wanted] + 1, points[wanted], axis=0)
        return ring


class Surfaces:
    """In 3D."""

    def __init__(self, space: Space, places: list[Place], size: float) -> None:
        self._space, self._places, self.size = space, places, size
        allowed = self._exact(space.allowed)
        self._allowed, self._first_free = space.frame.labelled(allowed, 0), len(allowed.facets)
        self._kept = None
        if space.kept is not None:
            kept = self._exact(space.kept)
            self._kept = space.frame.labelled(kept, self._first_free)
            self._first_free += len(kept.facets)

    def _sizes(self, points: Array) -> Array:
        return np.full(len(points), self.size)

    def _exact(self, surface: Surface) -> Surface:
        labels = np.full(len(surface.facets), FREE + 1)
        return remeshed(Surface(surface.points, surface.facets, labels), self._places, self._sizes)

    def of(self, level: Array, attempt: int) -> Surface:
        """Each `attempt` gives other facets."""
        space, at = self._space, self._space.lattice.spline(level)
        bounds = np.array([axis[[0, -1]] for axis in space.lattice.axes()]).T
        cubes = Lattice.around(bounds, self.size * (1 - 0.03 * attempt), self.size)
        rough = space.lattice.sample(level, points := cubes.points(np.ones(cubes.shape, bool)))
        near = np.abs(rough) < 2 * self.size
        rough[near] = at(points[near])
        slab = isosurface(rough.reshape(cubes.shape), cubes.axes())
        # One step of the secant method along each edge, where no vertex can pass another.
        along, ends = slab.along.clip(0.02, 0.98), slab.outer - slab.inner
        slopes = at(slab.outer) - at(slab.inner)
        along -= at(slab.inner + along[:, None] * ends) / np.maximum(slopes, 0.2 * self.size)
        points = slab.inner + along.clip(0.02, 0.98)[:, None] * ends
        free = Surface(points, slab.triangles, np.full(len(slab.triangles), FREE))
        solid = space.frame.labelled(free, self._first_free)
        part = space.frame.surface(
            (solid if self._kept is None else solid + self._kept) ^ self._allowed
        )
        part.faces = np.where(part.faces >= self._first_free, FREE, FREE + 1)
        part = remeshed(_without_crumbs(part, self.size), self._places, self._sizes)
        return self._relaxed(part, at)

    def _relaxed(self, surface: Surface, at: Callable[[Array], Array]) -> Surface:
        """With its free vertices evenly spread, and its facets at the level's zero on average."""
        free, count = np.flatnonzero(~on_envelope(surface)), len(surface.points)
        entries = (
            np.ones(len(surface.starts)),
            (surface.starts, np.arange(len(surface.starts)) // 3),
        )
        around = sparse.csr_matrix(entries, (count, len(surface.facets)))[free]
        points = surface.points.copy()

        def mean_around(values: Array) -> Array:
            areas = lengths(area_vectors(points[surface.facets]))
            return (around @ (areas * values.T).T).T / (around @ areas)

        for _ in range(_RELAXATIONS):
            normals = unit(around @ area_vectors(points[surface.facets]))
            pulls = mean_around(points[surface.facets].mean(axis=1)).T - points[free]
            points[free] += pulls - dots(pulls, normals)[:, None] * normals
            points[free] += towards_zero(at, points[free], self.size / 4)
        # A flat facet lies within a round member, by three quarters of its middle's depth.
        depths = mean_around(at(points[surface.facets].mean(axis=1)))
        points[free] -= (0.75 * depths).clip(-0.1 * self.size, 0.1 * self.size)[:, None] * normals
        moves = points - surface.points
        is_outside = ~self._space.allowed.contains(points[free], 0)
        moves[free[is_outside]] = 0
        return moved(surface, moves)
