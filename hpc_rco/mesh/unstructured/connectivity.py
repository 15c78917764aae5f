"""The cells of a whole mesh as one table, and what they join: nodes, bodies and named sets."""

import numpy as np
from scipy import sparse

from hpc_rco.helpers.arrays import Array
from hpc_rco.helpers.graphs import incidence
from hpc_rco.mesh.base import Block
from hpc_rco.mesh.constraints.whole import Constraints
from hpc_rco.mesh.faces import Faces
from hpc_rco.mesh.shapes import shape
from hpc_rco.mesh.unstructured.whole import Group, WholeMesh


class Connectivity:
    """All indices are the whole mesh's. Its constraints may add nodes to the mesh."""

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

        #: (nodes, bodies): which bodies each node belongs to.
        self.bodies = self._node_bodies()
        self.constraints = Constraints(mesh, self.bodies)
        count = len(mesh.points)
        self.bodies.resize((count, self.bodies.shape[1]))
        #: (nodes, nodes): those that each one depends on, and itself.
        self.reach = incidence(*self.constraints.masters(), (count, count))
        self.reach += sparse.identity(count, bool, "csr")
        #: (cells, nodes): the nodes whose equations each cell adds to.
        self.touches = self.touched_by(self.nodes)

    def _incidence(self, nodes: Array) -> sparse.csr_matrix:
        rows = np.repeat(np.arange(len(nodes)), nodes.shape[1])
        return incidence(rows, nodes.ravel(), (len(nodes), len(self.mesh.points)))

    def touched_by(self, nodes: Array) -> sparse.csr_matrix:
        """(rows, all nodes): the `nodes` (rows, n) of cells or springs, and all they depend on."""
        own = self._incidence(nodes)
        return own @ self.reach if len(self.constraints.dependents) else own

    def _node_bodies(self) -> sparse.csr_matrix:
        body = self.faces.body
        bodies_of_cells = incidence(np.arange(len(body)), body, (len(body), body.max() + 1))
        return (self._incidence(self.nodes).T @ bodies_of_cells).tocsr()

    def body_names(self) -> list[str]:
        first_cells = np.unique(self.faces.body, return_index=True)[1]
        return [f"the body with element {label}" for label in self.mesh.cell_labels[first_cells]]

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
