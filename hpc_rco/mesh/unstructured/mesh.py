"""One process's part of a mesh from a file."""

from dataclasses import dataclass

import numpy as np

from hpc_rco.helpers.arrays import ALL, Array, chunks
from hpc_rco.mesh.base import Block, DeckStep, Mesh, NamedSet, RigidBody
from hpc_rco.mesh.body_forces import PointMasses
from hpc_rco.mesh.constraints.links import Links
from hpc_rco.parallel.collective import Comm, total
from hpc_rco.parallel.halo import Halo
from hpc_rco.simd.lanes import WIDTH


@dataclass
class Ownership:
    """Local nodes or cells: the owned ones, and then the ghosts."""

    ids: Array
    owned: int
    ghost_owners: Array

    def halo(self, comm: Comm) -> Halo:
        order, ghosts = np.argsort(self.ids[: self.owned]), np.arange(self.owned, len(self.ids))
        ordered = self.ids[order]
        return Halo(
            comm,
            ghosts,
            self.ghost_owners,
            self.ids[ghosts],
            lambda k: order[np.searchsorted(ordered, k)],
        )


@dataclass
class Portion:
    """What one process is sent. Its indices are local, and `Mesh` describes its fields."""

    nodes: Ownership
    cells: Ownership
    points: Array
    labels: Array
    blocks: list[Block]
    boundary: list[Block]
    sets: dict[str, NamedSet]
    bodies: tuple[Array, Array]  # (slot, body) for every owned node
    body_names: list[str]
    rigid_bodies: list[RigidBody]
    links: Links
    properties: dict[str, Array]
    supports: Array  # (slot, axis)
    steps: dict[str, DeckStep]
    point_masses: PointMasses
    bounds: Array
    digests: dict[str, str]


class UnstructuredMesh(Mesh):
    def __init__(self, comm: Comm, portion: Portion) -> None:
        """Collective."""
        super().__init__()
        self.comm, self._portion, self.dim = comm, portion, portion.points.shape[1]
        nodes, cells = portion.nodes, portion.cells
        self.node_count, self.cell_count = map(int, total(comm, [nodes.owned, cells.owned]))
        self.slots = (len(nodes.ids) // WIDTH + 1) * WIDTH
        self.cell_ids, self.owned = cells.ids[: cells.owned], np.arange(self.slots) < nodes.owned
        self.halo, self._cell_halo = nodes.halo(comm), cells.halo(comm)
        self.bounds, self.sets, self.digests = portion.bounds, portion.sets, portion.digests
        self.body_count, self.rigid_bodies = len(portion.body_names), portion.rigid_bodies
        self.properties, self.deck_steps = portion.properties, portion.steps
        self.point_masses, self.links = portion.point_masses, portion.links
        self.links.matrix.resize((len(self.links.dependents), self.slots * self.dim))
        self.deck_supports = portion.supports @ [1, self.slots]
        self._points = np.full((self.slots, self.dim), np.nan)
        self._points[: len(nodes.ids)] = portion.points
        self._measure()

    def _measure(self) -> None:
        count, weighted_sizes = len(self.cell_ids), 0.0
        self._volumes, self._centroids = np.zeros(count), np.zeros((count, self.dim))
        for block in self.own_blocks():
            shape = block.shape
            for part in chunks(len(block.cells), 1 << 14):
                points, cells = self._points[block.nodes[part]], block.cells[part]
                weights = np.linalg.det(shape.jacobians(points, shape.points)) * shape.weights
                self._volumes[cells] = volumes = weights.sum(axis=1)
                moments = np.einsum("cn,cnd->cd", weights @ shape.values(shape.points), points)
                self._centroids[cells] = moments / volumes[:, None]
                # The edge of the cube that this many such cells would fill.
                weighted_sizes += volumes @ (volumes / shape.weights.sum()) ** (1 / self.dim)
        sizes, volume = total(self.comm, [weighted_sizes, self._volumes.sum()])
        self.cell_size = float(sizes / volume)

    def _padded(self, values: Array) -> Array:
        return np.pad(values, (0, self.slots - len(values)), constant_values=-1)

    def points(self) -> Array:
        return self._points

    def node_ids(self) -> Array:
        return self._padded(self._portion.nodes.ids)

    def node_labels(self, source: str) -> Array:
        return self._padded(self._portion.labels)

    def centroids(self, cells: Array | slice = ALL) -> Array:
        return self._centroids[cells]

    def volumes(self) -> Array:
        return self._volumes

    def blocks(self) -> list[Block]:
        return self._portion.blocks

    def boundary(self) -> list[Block]:
        return self._portion.boundary

    def own_cells(self) -> Array:
        return np.arange(len(self.cell_ids))

    def with_ghosts(self, values: Array) -> Array:
        local = np.pad(values, (0, len(self._portion.cells.ids) - len(values)))
        self._cell_halo.update(local)
        return local

    def node_bodies(self, wanted: Array) -> tuple[Array, Array]:
        slots, bodies = self._portion.bodies
        kept = wanted[slots] | (np.bincount(slots)[slots] > 1)
        return slots[kept], bodies[kept]

    def describe_body(self, body: int) -> str:
        return self._portion.body_names[body]
