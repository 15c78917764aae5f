"""Which cells of a whole mesh share which faces."""

import numpy as np

from hpc_rco.helpers.arrays import Array, equal_pairs, group_rows
from hpc_rco.helpers.graphs import components, incidence
from hpc_rco.mesh.shapes import shape


def _keys(name: str, nodes: Array) -> Array:
    corners = np.sort(nodes[:, : shape(name).corners], axis=1)
    return np.pad(corners, ((0, 0), (0, 4 - corners.shape[1])), constant_values=-1).astype(np.int32)


def _senses(name: str, nodes: Array) -> Array:
    """Which way round each face runs. Cells on opposite sides of a face see opposite senses."""
    corners = nodes[:, : shape(name).corners]
    count = corners.shape[1]
    if count == 2:
        return corners[:, 0] < corners[:, 1]
    rows, least = np.arange(len(corners)), corners.argmin(axis=1)
    after = corners[rows, (least + 1) % count]
    # Where a brick is collapsed, the least corner may come twice.
    after = np.where(after == corners[rows, least], corners[rows, (least + 2) % count], after)
    before = corners[rows, least - 1]
    before = np.where(before == corners[rows, least], corners[rows, least - 2], before)
    return after < before


class Faces:
    """A *side* is a cell and the number of one of its faces."""

    def __init__(self, blocks: list[tuple[str, Array]]) -> None:
        listed, count = [], 0
        for name, nodes in blocks:
            cells = count + np.arange(len(nodes))
            for number, (face, local) in enumerate(shape(name).faces):
                on_face = nodes[:, local]
                sides = np.column_stack([cells, np.full(len(cells), number)])
                sizes = np.full(len(cells), len(local), np.int8)
                listed.append((sides, _keys(face, on_face), sizes, _senses(face, on_face)))
            count += len(nodes)
        sides, keys, sizes, senses = map(np.concatenate, zip(*listed))
        del listed

        labels = group_rows(keys)
        sharing = np.bincount(labels)[labels]
        #: (n, 2): the sides that no other cell shares.
        self.boundary = sides[sharing == 1]
        self._boundary_keys = keys[sharing == 1]

        first, second = equal_pairs(labels)
        pairs = np.column_stack([sides[first, 0], sides[second, 0]])
        one_way = incidence(pairs[:, 0], pairs[:, 1], (count, count))
        #: (cells, cells): true where two cells share a face.
        self.adjacency = (one_way + one_way.T).tocsr()
        #: (cells,): the number of each cell's body, which is a group of cells that faces join.
        self.body = components(count, *pairs.T)

        # A brick that is collapsed into a wedge has a face that is a line, which many may share.
        proper = (np.diff(keys[first, :3], axis=1) != 0).all(axis=1)
        #: Pairs of cells at a face that more than two share.
        self.crowded = pairs[proper & (sharing[first] > 2)]
        #: Pairs of cells that lie on the same side of their common face.
        self.folded = pairs[proper & (senses[first] == senses[second])]
        #: Pairs of cells of which one is linear and one quadratic.
        self.mismatched = pairs[sizes[first] != sizes[second]]

    def on_boundary(self, parts: list[tuple[str, Array]]) -> Array:
        """The boundary sides that these faces, given by their nodes, coincide with."""
        labels = group_rows(
            np.concatenate([self._boundary_keys, *(_keys(*part) for part in parts)])
        )
        return self.boundary[np.isin(labels[: len(self.boundary)], labels[len(self.boundary) :])]
