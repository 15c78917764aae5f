"""Which nodes have translations and rotations, and the further nodes that carry the rotations."""

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.readers.nastran.cards import Fields
from hpc_rco.readers.nastran.nodes import Nodes


class Dofs:
    """A solid's nodes only move. Connections add to `moving` and `turning`."""

    def __init__(self, grid: Nodes, in_mesh: Array) -> None:
        self._grid, self.in_mesh = grid, in_mesh
        self.moving: set[int] = set()
        self.turning: set[int] = set()
        #: Those of `turning` whose rotations follow an RBE2.
        self.turned: set[int] = set()
        #: The rotation node of each GRID that has needed one.
        self.rotations: dict[int, int] = {}
        self._new_points: list[Array] = []

    def moves(self, node: int) -> bool:
        return bool(self.in_mesh[node]) or node in self.moving

    def join(self, node: int, turns: bool) -> None:
        self.moving.add(node)
        if turns:
            self.turning.add(node)

    def add_point(self, point: Array) -> int:
        self._new_points.append(point)
        return len(self._grid.points) + len(self._new_points) - 1

    def rotation(self, node: int) -> int:
        if node not in self.rotations:
            self.rotations[node] = self.add_point(self._grid.points[node])
        return self.rotations[node]

    def component(self, node: int, component: int) -> tuple[int, Array]:
        """The node that carries one of a GRID's components, and its direction (3,)."""
        direction = self._grid.directions(node)[component % 3].round(14)
        return node if component < 3 else self.rotation(node), direction

    def loaded(self, node: int, is_moment: bool, fields: Fields) -> int:
        """The node that takes a force or a moment on a GRID."""
        label = self._grid.labels[node]
        if not self.moves(node):
            raise fields.error(f"acts on GRID {label}, which nothing joins to the solids")
        if is_moment and node not in self.turning:
            raise fields.error(
                f"acts on GRID {label}, which has no rotations; put it on an RBE2 or an RBE3"
            )
        return self.rotation(node) if is_moment else node

    def directions(self, node: int, components: set[int]) -> tuple[Array, Array]:
        """The directions (n, 3) of the translations among these components, and of the others."""
        axes = self._grid.directions(node)
        moves = [axis for axis in range(3) if axis in components]
        turns = [axis for axis in range(3) if axis + 3 in components]
        return axes[moves], axes[turns]

    def held(self, node: int, components: set[int]) -> list[tuple[int, Array]]:
        """Nodes, each with the directions (n, 3) that a support on a GRID holds.

        A component that the GRID does not have can be held, to no effect.
        """
        if not self.moves(node):
            return []
        moves, turns = self.directions(node, components)
        if len(turns) and node in self.turning:
            return [(node, moves), (self.rotation(node), turns)]
        return [(node, moves)]

    def points_and_labels(self) -> tuple[Array, Array]:
        """Of the file's nodes and then the new ones, which have no id."""
        labels = np.append(self._grid.labels, np.full(len(self._new_points), -1))
        return np.vstack([self._grid.points, *self._new_points]), labels


def along_axes(directions: Array) -> list[int] | None:
    """The basic axes that span the same space as these orthonormal directions, if any do.

    The tolerance is the angle that a field of 8 columns resolves.
    """
    axes = np.flatnonzero(np.linalg.norm(directions, axis=0) > 1e-6).tolist()
    return axes if len(axes) == len(directions) else None
