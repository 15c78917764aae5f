"""Where a part may be and where it must be: the envelope, design.void, design.solid and the faces
that are loaded or supported. One process's work.

A region of boxes, cylinders, spheres and bodies is joined or cut out exactly, with sharp edges.
Any other is known by its distance alone, and bounds the level.
"""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from hpc_rco.config.regions import AXES, Region
from hpc_rco.errors import InputError
from hpc_rco.finishing.lattice import Lattice
from hpc_rco.geometry.corners import inner_edges
from hpc_rco.geometry.solids import Frame, Solid
from hpc_rco.geometry.splitting import refined
from hpc_rco.geometry.surface import Surface, area_vectors, dots, lengths, unit
from hpc_rco.helpers.arrays import Array, ranges
from hpc_rco.mesh.base import Mesh
from hpc_rco.mesh.conditions import Conditions, vector
from hpc_rco.mesh.grid.box import Grid
from hpc_rco.mesh.part.grid import PartGrid
from hpc_rco.mesh.part.selection import loose, subset_of
from hpc_rco.mesh.regions import conditions_of, has_true_surface, select_cells
from hpc_rco.verification.places import Place, around_cells, skin_of
from hpc_rco.verification.setting import Setting

#: In mesh sizes: how far the level's surface may lie outside the envelope. Any nearer, and its
#: facets would cut into the envelope's edges.
_OVERHANG = 1.0
#: How far it stays outside a region that is joined exactly, whose edges alone then show. Were it
#: to sink in, the two would meet in a notch.
_SKIN = 0.1
#: How far it stays from a region that is known by its distance alone.
_CLEARANCE = 0.2
#: The least material behind a face that is loaded or supported.
_WALL = 0.9
#: The blur that rounds an inner corner of the envelope into a groove.
_RELIEF = 1.2
#: The greatest depth of that groove.
_DEEPEST = 0.7
#: A support that the design covers by this share stays whole. On any other it may move.
_WHOLE = 0.98


def _envelope(mesh: Mesh, frame: Frame) -> Solid:
    if isinstance(mesh, PartGrid):
        return frame.solid(mesh.envelope.surface)
    return frame.box(mesh.bounds) if isinstance(mesh, Grid) else frame.solid(skin_of(mesh))


def facet_middles(surface: Surface, size: float) -> tuple[Array, Array]:
    """The corners of facets of about this size that make up the surface, and their middles."""
    if surface.dim == 3:
        corners = refined(surface, lambda points: np.full(len(points), size / 2)).corners
    else:
        starts, ends = surface.corners.swapaxes(0, 1)
        counts = np.ceil(lengths(ends - starts) / size).clip(1).astype(int)
        which, steps = ranges(0 * counts, counts)
        shares = (steps[:, None] + [0, 1]) / counts[which, None]
        corners = starts[which, None] + shares[..., None] * (ends - starts)[which, None]
    return corners, corners.mean(axis=1)


class Space:
    def __init__(self, setting: Setting, lattice: Lattice, size: float) -> None:
        """`size` is that of the part's cells."""
        self.lattice, self.size, self._setting = lattice, size, setting
        self._mesh, self._rules = setting.original.mesh, setting.original.config.design
        self.frame = Frame(self._mesh.bounds.mean(axis=0), size)
        try:
            envelope = _envelope(self._mesh, self.frame)
        except InputError as error:
            raise InputError(
                f"finish needs an envelope that is a closed solid, and {error}, or it touches "
                "itself along an edge"
            ) from None
        self.envelope = self.frame.surface(envelope)
        self._facets, self._middles = facet_middles(self.envelope, size)
        void, void_level = self._regions(self._rules.void, "void")
        kept, kept_level = self._regions(self._rules.solid, "solid")
        #: The envelope without design.void, and the part of design.solid that is known exactly.
        self.allowed = self.envelope if void is None else self.frame.surface(envelope - void)
        self.kept = None if kept is None else self.frame.surface(kept)
        self.allowed_level = lattice.level_of(self.allowed)
        #: The least and the greatest level.
        self.floor = np.maximum(
            self.allowed_level - _OVERHANG * size, _CLEARANCE * size - void_level
        )
        self.ceiling = kept_level - _CLEARANCE * size
        if self.kept is not None:
            self.ceiling = np.minimum(self.ceiling, lattice.level_of(self.kept) - _SKIN * size)
        if self._rules.extrude and void is not None:
            through = lattice.level_of(self.frame.surface(void))
            through = through.min(axis=AXES.index(self._rules.extrude), keepdims=True)
            self.floor = np.maximum(self.floor, -through - 0.05 * size)
        self.ceiling[self.ceiling > 0.5 * lattice.reach] = lattice.reach

    def _exact(self, conditions: Conditions) -> Solid:
        """What the conditions on coordinates take of the lattice's box."""
        region, frame, mesh = conditions.region, self.frame, self._mesh
        limits = mesh.bounds + np.outer([-1, 1], np.full(mesh.dim, 2 * self.size))
        box = conditions.box() + np.outer([-1, 1], conditions.slack)
        # A side that lies on the envelope's bounds goes beyond, so that the two do not graze.
        is_inner = np.array([box[0] > mesh.bounds[0], box[1] < mesh.bounds[1]])
        solid = frame.box(np.where(is_inner, box, limits))
        if region.sphere:
            centre = vector(region.sphere.center, mesh.dim, conditions.key)
            solid ^= frame.sphere(centre, region.sphere.radius)
        if region.cylinder:
            centre = vector(region.cylinder.center, mesh.dim, conditions.key)
            axis = region.cylinder.axis
            along = np.eye(3)[AXES.index(axis)] if isinstance(axis, str) else np.append(axis, 0)[:3]
            length = float(np.linalg.norm(np.abs(limits - centre).max(axis=0)))
            solid ^= frame.cylinder(centre, along, region.cylinder.radius, length)
        return solid if conditions.body is None else solid ^ frame.solid(conditions.body)

    def _named_level(self, region: Region, key: str) -> Array:
        """Of a region by a set, faces or the surface, or of one that is thinner than a cell."""
        mesh, lattice = self._mesh, self.lattice
        if has_true_surface(mesh) and region.given("set", "faces", "surface"):
            subset = subset_of(mesh.envelope, region, key)
            exact = lattice.level_of(
                self.frame.surface(self._exact(conditions_of(mesh, region, key)))
            )
            if subset.is_of_cells and subset.solid is not None:
                return np.maximum(lattice.level_of(subset.solid), exact)
            if len(subset.outer) and region.surface is not False:
                return np.maximum(lattice.distance(loose(subset.outer)) - mesh.cell_size, exact)
        return lattice.level_of(around_cells(mesh, select_cells(mesh, region, key)))

    def _regions(self, regions: list[Region], name: str) -> tuple[Solid | None, Array]:
        """The solid of those that are known exactly, and the level of the others."""
        solid, level = None, self.lattice.full(self.lattice.reach)
        for index, region in enumerate(regions):
            conditions = conditions_of(self._mesh, region, key := f"design.{name}[{index}]")
            is_thin = np.ptp(conditions.box(), axis=0).min() < 0.5 * self._mesh.cell_size
            if is_thin or region.given("set", "faces", "surface"):
                level = np.minimum(level, self._named_level(region, key))
            else:
                solid = (
                    self._exact(conditions) if solid is None else solid + self._exact(conditions)
                )
        for axis in map(AXES.index, set(self._rules.symmetry)):
            level = np.minimum(level, np.flip(level, axis))
            solid = None if solid is None else solid + self.frame.mirrored(solid, axis)
        return solid, level

    def first_level(self, design: Surface) -> Array:
        """Of a design's surface, carried on squarely beyond the envelope, and smoothed once."""
        lattice, size = self.lattice, self.size
        corners, middles = facet_middles(design, size)
        free = corners[lattice.sample(self.allowed_level, middles) < -0.15 * size]
        is_within = self.allowed_level < -0.15 * size
        distance = lattice.distance(loose(free)) if len(free) else lattice.full(lattice.reach)
        level = np.where(lattice.level_of(design) < 0, -distance, distance)
        if is_within.any():
            nearest = ndimage.distance_transform_edt(~is_within, None, False, True)
            level = level[tuple(nearest)]
        return lattice.smoothed(level, 0.7 * self._mesh.cell_size)

    def keep_loaded_faces(self, level: Array) -> None:
        """Put a wall behind those that the first `level` has."""
        setting, lattice, wall = self._setting, self.lattice, _WALL * self.size
        areas, slack = lengths(area_vectors(self._facets)), np.full(len(self._middles), wall / 9)
        has_material = lattice.sample(level, self._middles) < 0.3 * self.size
        faces, points = np.zeros(len(areas), bool), [np.zeros((0, self._mesh.dim))]

        def keep(place: Place, least_share: float) -> None:
            if not (covered := place.covers(self._middles, slack)).any():
                points.append(place.anchors)
            elif areas @ (covered & has_material) >= least_share * (areas @ covered):
                faces[covered & has_material] = True

        for place, _ in setting.supports.values():
            keep(place, _WHOLE)
        for place in (*setting.rigid_bodies, *setting.probes):
            keep(place, 0)
        for pattern in setting.patterns:
            if pattern.place:
                keep(pattern.place, 0)
            else:
                slots = pattern.slots[pattern.forces.any(axis=1)]
                points.append(self._mesh.points()[np.setdiff1d(slots, self._mesh.links.carriers)])
        distance = lattice.full(lattice.reach)
        if faces.any():
            distance = lattice.distance(loose(self._facets[faces]))
        nodes = np.unique(np.vstack(points), axis=0)
        if len(nodes := nodes[lattice.sample(level, nodes) < self._mesh.cell_size]):
            near = lattice.near(np.array([nodes.min(axis=0), nodes.max(axis=0)]), lattice.reach)
            gaps = KDTree(nodes).query(lattice.points(near), distance_upper_bound=lattice.reach)[0]
            distance[near] = np.minimum(distance[near], gaps)
        self.ceiling = np.minimum(
            self.ceiling, np.where(distance < lattice.reach, distance - wall, distance)
        )

    def relieve_inner_corners(self) -> None:
        """Undercut the sharp inner corners that are not exempt, unless material must stay there.

        No fillet fits in one, and its stress has no bound. A round groove's has.
        """
        lattice, width = self.lattice, _RELIEF * self.size
        starts, ends = inner_edges(self.allowed).swapaxes(0, 1)
        counts = np.ceil(lengths(ends - starts) / lattice.spacing).astype(int) + 1
        which, steps = ranges(0 * counts, counts)
        corners = starts[which] + ((steps + 0.5) / counts[which])[:, None] * (ends - starts)[which]
        if not len(corners := corners[~self.is_exempt(corners)]):
            return
        smooth = lattice.blurred(self.allowed_level, width)
        near = lattice.near(np.array([corners.min(axis=0), corners.max(axis=0)]), 5 * width)
        near &= self.allowed_level > -lattice.reach
        gaps = KDTree(corners).query(lattice.points(near), distance_upper_bound=5 * width)[0]
        near[near] = np.isfinite(gaps)
        points, exact = lattice.points(near), self.allowed_level[near]
        gaps, nearest = KDTree(corners).query(points)
        depths = (_SKIN * self.size - lattice.sample(smooth, corners))[nearest]
        # The blur would eat a thin wall from both sides. So the groove has a greatest depth, and
        # spares a face whose plane passes behind the corner.
        groove = np.minimum(smooth[near] + depths, exact + _DEEPEST * self.size)
        groove -= self.size * (gaps / (3.5 * width)) ** 2
        slopes = [slope[near].astype(float) for slope in np.gradient(self.allowed_level)]
        normals = unit(np.column_stack(slopes))
        groove[dots(points - corners[nearest], normals) - exact > self.size] = -lattice.reach
        self.floor[near] = np.maximum(self.floor[near], np.minimum(groove, self.ceiling[near]))

    def is_exempt(self, points: Array) -> Array:
        """Where the stress is limited or minimised, and is left out."""
        original = self._setting.original
        return original.is_exempt(points) & original.config.problem.optimizes_stress

    def bounded(self, level: Array) -> Array:
        return np.maximum(np.minimum(level, self.ceiling), self.floor).astype(np.float32)

    def is_free(self, points: Array) -> Array:
        """Which of the part's surface points lie on its level, and not on an exact face."""
        tolerance = 0.05 * self.size
        on_kept = self.kept is not None and self.kept.touches(points, tolerance)
        return ~(self.allowed.touches(points, tolerance) | on_kept)
