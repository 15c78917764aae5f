"""A whole mesh as a file describes it. It exists on one process, until it has been distributed."""

from dataclasses import dataclass, field

import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.body_forces import BodyForce, PointMasses
from hpc_rco.mesh.connections import DistributingCoupling, Equations, KinematicCoupling, Springs

#: The most bytes of a mesh file, with all that it includes.
SIZE_LIMIT = 2 << 30


@dataclass
class Group:
    """A named set. Nodes and cells are indices into the whole mesh's."""

    nodes: Array | None = None
    cells: Array | None = None
    #: Faces, edges or points that the file lists as elements: (shape name, nodes).
    parts: list[tuple[str, Array]] = field(default_factory=list)
    sides: Array | None = None  # (n, 2): a cell and the number of one of its faces
    in_digest: bool = True


@dataclass
class Step:
    nodes: Array
    forces: Array  # (nodes, dim)
    sides: Array  # (n, 2), as in a group
    pressures: Array
    body_forces: list[BodyForce] = field(default_factory=list)
    #: Whether `forces` include tractions on a 2D mesh, times the thickness that the file gives.
    edge_tractions: bool = False


@dataclass
class WholeMesh:
    points: Array  # (nodes, 2 or 3)
    labels: Array  # the file's id of each node
    blocks: list[tuple[str, Array]]  # a shape's name and its cells' nodes, in the file's order
    cell_labels: Array
    groups: dict[str, Group] = field(default_factory=dict)
    #: Whether the format leaves the sense of a solid's nodes open. That of a 2D cell always is.
    any_orientation: bool = True
    properties: dict[str, Array] = field(default_factory=dict)  # of the material, per cell
    supports: Array = field(default_factory=lambda: np.zeros((0, 2), int))  # node and axis
    steps: dict[str, Step] = field(default_factory=dict)
    #: Members, translation node and rotation node. A force on the last is a moment.
    rigid_bodies: list[tuple[Array, int, int]] = field(default_factory=list)
    couplings: list[KinematicCoupling | DistributingCoupling] = field(default_factory=list)
    #: A translation node and its rotation node, for points that only springs or equations may turn.
    reference_points: list[tuple[int, int]] = field(default_factory=list)
    equations: list[Equations] = field(default_factory=list)
    springs: list[Springs] = field(default_factory=list)
    point_masses: PointMasses = field(default_factory=PointMasses)
    #: Whether a node in no cell is held in slanted directions that have no stiffness, too.
    autospc: bool = False


class LabelIndex:
    """From a file's ids, which may have gaps and any order, to positions."""

    def __init__(self, labels: Array, what: str) -> None:
        self._order = np.argsort(labels, kind="stable")
        self.labels = labels[self._order]
        if len(twice := self.labels[1:][np.diff(self.labels) == 0]):
            raise InputError(f"{what} {twice[0] % (1 << 40)} is defined twice")

    def find(self, labels: Array) -> Array:
        """Positions, with -1 for an id that does not exist."""
        if not len(self.labels):
            return np.full(np.shape(labels), -1)
        places = np.searchsorted(self.labels, labels).clip(max=len(self.labels) - 1)
        return np.where(self.labels[places] == labels, self._order[places], -1)

    def between(self, first: int, last: int, step: int) -> Array:
        """Positions of those ids of a range that exist."""
        span = slice(*np.searchsorted(self.labels, [first, last + 1]))
        return self._order[span][(self.labels[span] - first) % step == 0]
