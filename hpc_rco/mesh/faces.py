"""Which cells of a whole mesh share which faces."""

import numpy as np
from scipy import sparse

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.shapes import shape


def group_rows(rows: Array) -> Array:
    """A label per row, counted from 0, that equal rows share. Far quicker than np.unique's axis."""
    order = np.lexsort(rows.T)
    ordered, labels = rows[order], np.zeros(len(rows), np.int64)
    labels[order[1:]] = np.cumsum((ordered[1:] != ordered[:-1]).any(axis=1))
    return labels


def _keys(name: str, nodes: Array) -> Array:
    corners = np.sort(nodes[:, : shape(name).corners], axis=1)
    return np.pad(corners, ((0, 0), (0, 4 - corners.shape[1])), constant_values=-1).astype(np.int32)


class Faces:
    """Every side of every cell: `sides` (n, 2) holds the cell and the number of its face."""

    def __init__(self, blocks: list[tuple[str, Array]]) -> None:
        keys, sides, sizes, senses, count = [], [], [], [], 0
        for name, nodes in blocks:
            for number, (face, local) in enumerate(shape(name).faces):
                keys.append(_keys(face, nodes[:, local]))
                sides.append(
                    np.column_stack([count + np.arange(len(nodes)), np.full(len(nodes), number)])
                )
                sizes.append(np.full(len(nodes), len(local), np.int8))
                senses.append(nodes[:, local[0]] < nodes[:, local[1]])
            count += len(nodes)
        keys_joined, self.sides = np.concatenate(keys), np.concatenate(sides)
        labels = group_rows(keys_joined)
        sharing, order = np.bincount(labels)[labels], np.argsort(labels, kind="stable")
        first, second = (
            side[labels[order[1:]] == labels[order[:-1]]] for side in (order[:-1], order[1:])
        )
        self.boundary, self._boundary_keys = self.sides[sharing == 1], keys_joined[sharing == 1]
        pairs = self.sides[first, 0], self.sides[second, 0]
        one_way = sparse.csr_matrix((np.ones(len(first), bool), pairs), (count, count))
        self.adjacency = (one_way + one_way.T).tocsr()

        size, sense = np.concatenate(sizes), np.concatenate(senses)
        # A brick that is collapsed into a wedge has a face that is a line, which many may share.
        proper = (np.diff(keys_joined[first, :3], axis=1) != 0).all(axis=1)
        is_flat = shape(blocks[0][0]).dim == 2
        overlap = proper & ((sharing[first] > 2) | (is_flat & (sense[first] == sense[second])))
        #: Pairs of cells that lie on the same side of a face, or meet with different orders.
        self.overlapping = np.column_stack(pairs)[overlap]
        self.mismatched = np.column_stack(pairs)[size[first] != size[second]]

    def on_boundary(self, parts: list[tuple[str, Array]]) -> Array:
        """The boundary sides that these faces, given by their nodes, coincide with."""
        labels = group_rows(
            np.concatenate([self._boundary_keys, *(_keys(*part) for part in parts)])
        )
        return self.boundary[np.isin(labels[: len(self.boundary)], labels[len(self.boundary) :])]
