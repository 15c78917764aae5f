"""Where a region of the original problem lies, as geometry that another mesh can be held to."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpc_rco.config.regions import AXES, Region
from hpc_rco.geometry.surface import Surface, area_vectors
from hpc_rco.helpers.arrays import Array, group_rows
from hpc_rco.mesh.base import Block, Mesh
from hpc_rco.mesh.conditions import Conditions
from hpc_rco.mesh.part.envelope import Subset
from hpc_rco.mesh.part.from_mesh import FACETS
from hpc_rco.mesh.part.regions import loaded_samples
from hpc_rco.mesh.part.selection import Selection, loose, subset_of
from hpc_rco.mesh.regions import conditions_of, has_true_surface, named_set, select_nodes
from hpc_rco.verification.connections import references


@dataclass
class Place:
    """What of a `subset` meets the `conditions`."""

    subset: Subset
    conditions: Conditions
    anchors: Array  # (n, dim) the original mesh's nodes in it, or the point that it is
    area: float  # of the part's surface in it
    carriers: Array  # the rigid bodies' reference nodes in it, as slots of the original mesh

    @cached_property
    def _selection(self) -> Selection:
        return Selection(self.subset)

    @cached_property
    def _outer(self) -> Surface:
        return loose(self.subset.outer)

    def _meets(self, points: Array, slack: Array) -> Array:
        return replace(self.conditions, slack=np.full(points.shape[1], slack.max())).meet(points)

    def holds(self, points: Array, slack: Array) -> Array:
        """Which points (n, dim) are in it, give or take each one's `slack`."""
        held = self._meets(points, slack)
        if held.any():
            nearest = self._selection.nearest(points[held], slack.max())
            held[held] = np.linalg.norm(nearest - points[held], axis=1) <= slack[held]
        return held

    def covers(self, points: Array, slack: Array) -> Array:
        """Which points lie on its share of the part's surface."""
        held = self._meets(points, slack) & (self.area > 0)
        if held.any():
            nearest = self._outer.nearest(points[held], slack.max())[0]
            held[held] = np.linalg.norm(nearest - points[held], axis=1) <= slack[held]
        return held


def _bounding(points: Array) -> Conditions:
    """The box around some points (n, dim)."""
    spans = np.sort(points, axis=0)[[0, -1]].T.tolist() if len(points) else [[0.0, 0.0]]
    return Conditions(Region.model_validate(dict(zip(AXES, spans))), "", np.zeros(points.shape[1]))


def _facets(faces: list[tuple[str, Array]], width: int) -> Array:
    """The nodes (n, width) of the flat pieces of faces or edges."""
    pieces = [nodes[:, FACETS[name]].reshape(-1, width) for name, nodes in faces]
    return np.vstack([np.zeros((0, width), int), *pieces])


def _within(blocks: list[Block], selected: Array, kind: str) -> list[tuple[str, Array]]:
    """The cells' "faces" or "edges" whose nodes are all selected."""
    found = []
    for block in blocks:
        near = block.nodes[selected[block.nodes].any(axis=1)]
        for name, local in getattr(block.shape, kind):
            found.append((name, near[:, local][selected[near[:, local]].all(axis=1)]))
    return found


def _around(blocks: list[Block], selected: Array, points: Array) -> Surface | None:
    """The surface of the cells whose nodes are all selected."""
    filled = [block.where(selected[block.nodes].all(axis=1)) for block in blocks]
    faces = [(name, nodes) for name, nodes in _within(filled, selected, "faces") if len(nodes)]
    if not faces:
        return None
    # A face's nodes of lowest number are enough to tell it from any other.
    dim = points.shape[1]
    labels = group_rows(np.vstack([np.sort(nodes, axis=1)[:, :dim] for _, nodes in faces]))
    once = np.split(np.bincount(labels)[labels] == 1, np.cumsum([len(n) for _, n in faces])[:-1])
    return Surface.of(points, _facets([(a, n[keep]) for (a, n), keep in zip(faces, once)], dim))


def skin_of(mesh: Mesh) -> Surface:
    faces = [(block.shape.name, block.nodes) for block in mesh.boundary()]
    return Surface.of(mesh.points(), _facets(faces, mesh.dim))


def around_cells(mesh: Mesh, cells: Array) -> Surface:
    """The surface of the owned cells that a mask takes, of which there must be one."""
    taken = mesh.own_cells()[cells]
    blocks = [block.where(np.isin(block.cells, taken)) for block in mesh.blocks()]
    surface = _around(blocks, np.ones(mesh.slots, bool), mesh.points())
    assert surface is not None
    return surface


def of_nodes(mesh: Mesh, selected: Array, faces: list[Block] | None = None) -> Place:
    """The cells, faces, edges and points that a mask of slots spans, of these `faces` if given."""
    carriers = np.array([slot for slot in references(mesh) if selected[slot]], int)
    selected = selected & ~np.isin(np.arange(mesh.slots), mesh.links.carriers)
    points, blocks, dim = mesh.points(), mesh.blocks(), mesh.dim
    faces = [b for b in (mesh.boundary() if faces is None else faces) if b.shape.dim == dim - 1]
    whole = [(b.shape.name, b.nodes[selected[b.nodes].all(axis=1)]) for b in faces]
    outer = points[_facets(whole, dim)]
    subset = Subset(
        outer=outer,
        inner=points[_facets(_within(blocks, selected, "faces"), dim)],
        solid=_around(blocks, selected, points),
        edges=points[_facets(_within(blocks, selected, "edges"), 2)],
        points=points[selected],
        nodes=points[selected],
    )
    area = np.linalg.norm(area_vectors(outer), axis=1).sum()
    return Place(subset, _bounding(subset.nodes), subset.nodes, float(area), carriers)


def of_subset(subset: Subset) -> Place:
    """A set of a mesh file that went onto the grid."""
    area = np.linalg.norm(area_vectors(subset.outer), axis=1).sum()
    return Place(subset, _bounding(subset.nodes), subset.nodes, float(area), np.zeros(0, int))


def of_region(mesh: Mesh, region: Region, key: str) -> Place:
    selected = select_nodes(mesh, region, key)
    if not has_true_surface(mesh):
        faces = None if region.set is None else named_set(mesh, region.set, key).faces
        return of_nodes(mesh, selected, faces)
    conditions, none = conditions_of(mesh, region, key), np.zeros(0, int)
    samples = loaded_samples(mesh, conditions)
    if conditions.point is not None:
        point = mesh.frame.to_part(samples.points)
        nothing = Subset.of(np.zeros((0, mesh.dim, mesh.dim)), None)
        return Place(replace(nothing, points=point), _bounding(point), point, 0, none)
    subset = subset_of(mesh.envelope, region, key)
    area = samples.weights.sum() * mesh.cell_size ** (mesh.dim - 1)
    is_area = samples.normals.any() and len(subset.outer) > 0
    return Place(subset, conditions, mesh.points()[selected], area if is_area else 0, none)
