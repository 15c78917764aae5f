"""The cells of a whole mesh as one table, and what they join: nodes, pieces and named sets."""

import numpy as np
from scipy import sparse

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.base import Block
from hpc_rco.mesh.faces import Faces
from hpc_rco.mesh.shapes import shape
from hpc_rco.mesh.whole import Group, WholeMesh


def links(rows: Array, columns: Array, size: tuple[int, int]) -> sparse.csr_matrix:
    """A Boolean matrix that is true at each (row, column)."""
    return sparse.csr_matrix((np.ones(len(rows), bool), (rows, columns)), size)


class Connectivity:
    """All indices are the whole mesh's."""

    def __init__(self, mesh: WholeMesh, faces: Faces) -> None:
        self.mesh, self.faces = mesh, faces
        names = sorted({name for name, _ in mesh.blocks})
        self._shapes = [shape(name) for name in names]
        kinds = [np.full(len(nodes), names.index(name)) for name, nodes in mesh.blocks]
        self._kinds = np.concatenate(kinds)
        width = max(nodes.shape[1] for _, nodes in mesh.blocks)
        padded = [np.pad(n, ((0, 0), (0, width - n.shape[1])), "edge") for _, n in mesh.blocks]
        #: (cells, most nodes of any cell). A cell that has fewer repeats its last one.
        self.nodes = np.concatenate(padded)
        #: (rigid bodies, 2): the nodes that carry each body's translation and rotation.
        self.carriers = np.array([body[1:] for body in mesh.rigid_bodies], int).reshape(-1, 2)

        size = len(self.nodes), len(mesh.points)
        corners = links(np.repeat(np.arange(size[0]), width), self.nodes.ravel(), size)
        #: (nodes, pieces): which pieces each node belongs to. The rigid bodies come last.
        self.pieces = self._node_pieces(corners)
        #: (cells, nodes): the nodes whose equations each cell adds to.
        self.touches = corners
        for members, *carriers in mesh.rigid_bodies:
            cells = np.flatnonzero(self.touches[:, members].getnnz(axis=1))
            self.touches += links(np.repeat(cells, 2), np.tile(carriers, len(cells)), size)

    def _node_pieces(self, nodes_of_cells: sparse.csr_matrix) -> sparse.csr_matrix:
        piece = self.faces.piece
        pieces_of_cells = links(np.arange(len(piece)), piece, (len(piece), piece.max() + 1))
        columns = [nodes_of_cells.T @ pieces_of_cells]
        for members, *carriers in self.mesh.rigid_bodies:
            nodes = np.append(members, carriers)
            columns.append(links(nodes, np.zeros_like(nodes), (len(self.mesh.points), 1)))
        return sparse.hstack(columns, "csr")

    def piece_names(self) -> list[str]:
        first_cells = np.unique(self.faces.piece, return_index=True)[1]
        names = [f"the piece with element {label}" for label in self.mesh.cell_labels[first_cells]]
        return names + ["a rigid body"] * len(self.mesh.rigid_bodies)

    def cell_blocks(self, cells: Array) -> list[Block]:
        """These cells, by shape."""
        blocks = []
        for kind, cell in enumerate(self._shapes):
            if len(chosen := cells[self._kinds[cells] == kind]):
                blocks.append(Block(cell, self.nodes[chosen, : len(cell.nodes)], chosen))
        return blocks

    def face_blocks(self, sides: Array) -> list[tuple[Block, Array]]:
        """The faces that `sides` (n, 2) names, by shape, each block with its rows of `sides`."""
        blocks, kinds = [], self._kinds[sides[:, 0]]
        for kind, cell in enumerate(self._shapes):
            for number, (face, local) in enumerate(cell.faces):
                if len(rows := np.flatnonzero((kinds == kind) & (sides[:, 1] == number))):
                    cells = sides[rows, 0]
                    blocks.append((Block(shape(face), self.nodes[cells][:, local], cells), rows))
        return blocks

    def complete(self, group: Group) -> Group:
        """With its nodes, its faces as sides of cells, and of its parts only the edges."""
        sides = group.sides
        if group.parts:
            face_dim = self.mesh.points.shape[1] - 1
            faces = [p for p in group.parts if p[0] != "vertex" and shape(p[0]).dim == face_dim]
            found = self.faces.on_boundary(faces)
            sides = found if sides is None else np.concatenate([found, sides])
        nodes = group.nodes
        if nodes is None:
            lists = [part for _, part in group.parts]
            if sides is not None:
                lists += [block.nodes for block, _ in self.face_blocks(sides)]
            # A name that Gmsh gives to both a volume and a face means the face, as nodes.
            if not lists and group.cells is not None:
                lists = [self.nodes[group.cells]]
            nodes = np.unique(np.concatenate([np.zeros(0, int), *(n.ravel() for n in lists)]))
        edges = [part for part in group.parts if part[0].startswith("line")]
        return Group(nodes, group.cells, edges, sides)
