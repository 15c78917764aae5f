"""Which triangles share which edges."""

from dataclasses import dataclass

import numpy as np

from hpc_rco.helpers.arrays import Array


@dataclass
class Edges:
    """Three for each triangle: entry 3 t + n runs from its corner n to the next."""

    ends: Array  # (entries, 2)
    labels: Array  # the same for the entries that join the same two points
    senses: Array  # 1 if it runs to the higher point, else -1

    @classmethod
    def of(cls, triangles: Array) -> "Edges":
        ends = triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2).astype(np.int64)
        keys = ends.min(axis=1) << 32 | ends.max(axis=1)
        labels = np.unique(keys, return_inverse=True)[1]
        return cls(ends, labels, np.sign(ends[:, 1] - ends[:, 0]))

    def sharing(self) -> Array:
        """For each entry, how many triangles have its edge."""
        return np.bincount(self.labels)[self.labels]

    def pairs(self) -> tuple[Array, Array]:
        """The two entries of each edge that has just two."""
        entries = np.flatnonzero(self.sharing() == 2)
        entries = entries[np.argsort(self.labels[entries], kind="stable")]
        return entries[::2], entries[1::2]

    def unmatched(self, groups: Array) -> tuple[Array, Array]:
        """The rims of groups of triangles: edges (n, 2) with none running back, and the groups."""
        keys = np.repeat(groups, 3).astype(np.int64) << 32 | self.labels
        _, first, labels = np.unique(keys, return_index=True, return_inverse=True)
        excess = np.bincount(labels, self.senses).astype(int) * self.senses[first]
        rims = np.where(excess[:, None] > 0, self.ends[first], self.ends[first, ::-1])
        return np.repeat(rims, abs(excess), axis=0), np.repeat(groups[first // 3], abs(excess))
