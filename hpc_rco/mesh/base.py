"""What grids and unstructured meshes have in common: one rank's part of the cells and nodes."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.geometry.surface import Surface
from hpc_rco.helpers.arrays import ALL, Array
from hpc_rco.mesh.body_forces import BodyForce, PointMasses
from hpc_rco.mesh.constraints.links import Links
from hpc_rco.mesh.faces import Faces
from hpc_rco.mesh.shapes import Shape
from hpc_rco.parallel.canonical import CanonicalOrder
from hpc_rco.parallel.collective import Comm, total
from hpc_rco.parallel.halo import Halo

#: A mesh of more separate bodies is refused as unmerged. The check of its supports is a dense
#: eigenproblem with six unknowns per body.
MOST_BODIES = 400

#: From the file that a region's `body` names, the region's key and the metres in the part's unit.
BodyReader = Callable[[str, str, float | None], Surface]


@dataclass
class Block:
    """Cells, faces or edges of one shape."""

    shape: Shape
    nodes: Array  # (count, nodes of the shape) slots
    cells: Array  # (count,) the local cell that each one is, or belongs to

    def where(self, keep: Array) -> "Block":
        return Block(self.shape, self.nodes[keep], self.cells[keep])


@dataclass
class NamedSet:
    """This rank's part of a set from the mesh file."""

    nodes: Array  # slots
    cells: Array | None = None  # local cells, if the set has cells on any rank
    faces: list[Block] | None = None  # if it is made of faces, edges or points
    edges: list[Block] | None = None  # if it is made of edges


@dataclass
class RigidBody:
    """Nodes that move as one, with two further nodes that hold its translation and rotation."""

    nodes: Array  # slots
    translation: int
    rotation: int
    centre: Array = field(repr=False)


@dataclass
class DeckStep:
    """This rank's part of the loads of one step."""

    slots: Array  # owned ones
    forces: Array  # (slots, dim)
    pressures: list[tuple[Block, Array]]  # faces of local cells, and the pressure on each
    #: (slots, dim) forces of further pressures, on faces that are not the cells', per thickness.
    pressed: Array | None = None
    body_forces: list[BodyForce] = field(default_factory=list)
    #: Whether `forces` include tractions on a 2D mesh, times the thickness that its file gives.
    edge_tractions: bool = False


class Mesh(ABC):
    """Every cell and every node is owned by one rank.

    A rank's *local* cells are its own, and then the ghost cells that touch a node it owns. So a
    sum over local cells is complete on owned nodes. Nodal arrays have one entry per *slot*: owned
    nodes, ghost nodes and, on grids, padding. Their last axis is the slot.
    """

    comm: Comm
    dim: int
    cell_count: int
    node_count: int
    slots: int
    cell_ids: Array  # global ids of the owned cells
    owned: Array  # (slots,) bool
    halo: Halo  # of the nodes
    bounds: Array  # (2, dim)
    cell_size: float  # a typical edge length
    read_body: BodyReader  # for regions. Whoever builds the mesh for a config sets it

    def __init__(self) -> None:
        """What only a mesh file can have."""
        self.sets: dict[str, NamedSet] = {}
        self.body_count = 1  # of groups of cells that faces join
        self.rigid_bodies: list[RigidBody] = []
        self.links = Links()  # every linear constraint, rigid bodies included, and the springs
        self.properties: dict[str, Array] = {}  # of the material, per local cell
        self.deck_supports = np.zeros(0, int)  # flat indices into (dim, slots)
        self.deck_steps: dict[str, DeckStep] = {}
        self.point_masses = PointMasses()
        self.digests: dict[str, str] = {}  # of everything that was read

    @abstractmethod
    def points(self) -> Array:
        """Coordinates (slots, dim). Padding holds NaN, so that no region takes it."""

    def points_at(self, slots: Array) -> Array:
        """Coordinates (n, dim) of some nodes, which a grid finds without those of all."""
        return self.points()[slots]

    @abstractmethod
    def node_ids(self) -> Array:
        """Global ids (slots,), from 0. Padding holds -1."""

    @abstractmethod
    def centroids(self, cells: Array | slice = ALL) -> Array:
        """(n, dim) of these among the owned cells."""

    def material_centroids(self) -> Array:
        """(owned cells, dim) those of the material, which differ in a cell that a surface cuts."""
        return self.centroids()

    @abstractmethod
    def volumes(self) -> Array:
        """(owned cells,) volumes, or areas in 2D."""

    def centroid_spacing(self) -> float:
        """The edge of a cube of a typical cell's volume: less than a simplex's own. Collective."""
        volumes = self.volumes()
        edges, whole = total(self.comm, [volumes @ volumes ** (1 / self.dim), volumes.sum()])
        return float(edges / whole)

    @abstractmethod
    def blocks(self) -> list[Block]:
        """The local cells."""

    @abstractmethod
    def boundary(self) -> list[Block]:
        """The faces of local cells that lie on the surface, with outward normals."""

    @abstractmethod
    def with_ghosts(self, values: Array) -> Array:
        """From a value per owned cell to one per local cell. Collective."""

    @abstractmethod
    def own_cells(self) -> Array:
        """The place of each owned cell among the local cells, in rising order."""

    def own_blocks(self) -> list[Block]:
        own = self.own_cells()
        return [block.where(np.isin(block.cells, own)) for block in self.blocks()]

    def node_labels(self, source: str) -> Array:
        """The ids (slots,) that the mesh file gives its nodes. `source` is who asks."""
        raise InputError(f"{source} names nodes by id, but a grid has no ids; give points instead")

    def local_bodies(self, marked: Array) -> Array:
        """A label from 1 that `marked` local cells share if faces join them here. Others get 0."""
        labels = np.zeros(len(marked), np.int64)
        blocks = [block.where(marked[block.cells]) for block in self.blocks()]
        if blocks := [block for block in blocks if len(block.cells)]:
            faces = Faces([(block.shape.name, block.nodes) for block in blocks])
            labels[np.concatenate([block.cells for block in blocks])] = faces.body + 1
        return labels

    def node_bodies(self, wanted: Array) -> tuple[Array, Array]:
        """Pairs (slot, body) in order of slot, for owned nodes that are wanted or join bodies."""
        slots = np.flatnonzero(wanted & self.owned)
        return slots, np.zeros(len(slots), int)

    def describe_body(self, body: int) -> str:
        return "the part"

    @cached_property
    def cell_order(self) -> CanonicalOrder:
        """Collective on first use."""
        return CanonicalOrder(self.comm, self.cell_ids, self.cell_count)
