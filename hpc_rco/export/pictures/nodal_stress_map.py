"""A verified part's peak stress as colours: given at the nodes, and linear between them."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from hpc_rco.export.pictures.stress_map import MOST_MARKED, OVER, OVERSTRESSED, PALETTE, StressMap
from hpc_rco.export.pictures.voxels import Voxels
from hpc_rco.export.stored.verified import StoredVerified
from hpc_rco.figures import Summary
from hpc_rco.helpers.arrays import Array, chunks


class NodalStressMap(StressMap):
    """Needs a result with `nodal_peak_stress`."""

    over_kind = replace(OVERSTRESSED, name="nodes over the limit")
    place = "at the nodes"

    def __init__(self, mesh: StoredVerified, summary: Summary) -> None:
        self._points, self._corners = mesh.points, mesh.corners
        self._stress = mesh.result["nodal_peak_stress"][()]
        self._exempt = mesh.result["nodal_exempt"][()] > 0
        super().__init__(mesh, summary)
        self.on_surface = self._values[mesh.skin]

    def _usual_top(self) -> float:
        counted = self._stress[~self._exempt]
        return float(np.quantile(counted, 0.99, method="higher")) if len(counted) else self.largest

    @cached_property
    def _values(self) -> Array:
        """(nodes, 2): the stress, and 1 if exempt. An exempt node turns no neighbour pink."""
        stress = np.where(self._exempt, np.minimum(self._stress, self.top), self._stress)
        return np.column_stack([stress, self._exempt])

    @cached_property
    def _node_codes(self) -> Array:
        return self._coded(self._stress, self._exempt)

    @cached_property
    def overstressed(self) -> tuple[int, Array]:
        nodes = np.unique(self._corners)
        over = nodes[self._node_codes[nodes] == OVER]
        return len(over), self._points[over[:: 1 + len(over) // MOST_MARKED]]

    @cached_property
    def voxels(self) -> Voxels:
        voxels = self._empty_voxels()
        voxels.add(self._points, self._node_codes)
        return voxels

    @cached_property
    def _frames(self) -> tuple[KDTree, Array, Array]:
        """The cells' middles, their first corners, and the inverses of their edges from there."""
        corners = self._points[self._corners]
        edges = corners[:, 1:] - corners[:, :1]
        return KDTree(corners.mean(axis=1)), corners[:, 0], np.linalg.inv(edges)

    def _located(self, points: Array, count: int) -> tuple[Array, Array]:
        """Of the `count` nearest cells, the one that best holds each point, and its weights."""
        tree, origins, inverses = self._frames
        cells = tree.query(points, range(1, min(count, tree.n) + 1))[1]
        local = np.einsum("pci,pcij->pcj", points[:, None] - origins[cells], inverses[cells])
        weights = np.concatenate([1 - local.sum(axis=2, keepdims=True), local], axis=2)
        best = np.arange(len(points)), weights.min(axis=2).argmax(axis=1)
        return cells[best], weights[best]

    def colours_in(self, cells: Array, points: Array) -> Array:
        return self.colours(points)

    def colours(self, points: Array) -> Array:
        points, values = points[:, : self._mesh.dim], np.zeros((len(points), 2))
        for part in chunks(len(points), 1 << 15):
            cells, weights = self._located(points[part], 3)
            if (missed := weights.min(axis=1) < -0.01).any():
                cells[missed], weights[missed] = self._located(points[part][missed], 24)
            weights = weights.clip(0) / weights.clip(0).sum(axis=1, keepdims=True)
            values[part] = np.einsum("pk,pkv->pv", weights, self._values[self._corners[cells]])
        return PALETTE[self._coded(values[:, 0], values[:, 1] > 0.5)]
