"""Read a mesh on rank 0, cut it into portions, and let go of it."""

import hashlib
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.base import Block, DeckStep, NamedSet, RigidBody
from hpc_rco.mesh.checking import check, used_nodes
from hpc_rco.mesh.partitioning import curve_order, partition
from hpc_rco.mesh.readers import read_mesh
from hpc_rco.mesh.shapes import shape
from hpc_rco.mesh.unstructured import Ownership, Portion, UnstructuredMesh
from hpc_rco.mesh.whole import Group, WholeMesh
from hpc_rco.parallel.collective import Comm, together


def _links(rows: Array, columns: Array, size: tuple[int, int]) -> sparse.csr_matrix:
    return sparse.csr_matrix((np.ones(len(rows), bool), (rows, columns)), size)


def _digest(mesh: WholeMesh) -> str:
    arrays = [
        mesh.points,
        mesh.supports,
        *(nodes for _, nodes in mesh.blocks),
        *mesh.properties.values(),
    ]
    arrays += [array for step in mesh.steps.values() for array in vars(step).values()]
    arrays += [members for members, _, _ in mesh.rigid_bodies]
    for group in mesh.groups.values():
        arrays += [
            a
            for a in (group.nodes, group.cells, group.sides, *(n for _, n in group.parts))
            if a is not None
        ]
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.asarray(array, float).tobytes())
    return digest.hexdigest()


class _Cutter:
    def __init__(self, mesh: WholeMesh, parts: int) -> None:
        self._mesh, self._faces = mesh, check(mesh)
        self._digest, used = _digest(mesh), used_nodes(mesh)
        self._bounds = np.array([mesh.points[used].min(axis=0), mesh.points[used].max(axis=0)])
        self._names = sorted({name for name, _ in mesh.blocks})
        self._kinds = np.concatenate(
            [np.full(len(n), self._names.index(name)) for name, n in mesh.blocks]
        )
        width = max(nodes.shape[1] for _, nodes in mesh.blocks)
        self._nodes = np.concatenate(
            [np.pad(n, ((0, 0), (0, width - n.shape[1])), "edge") for _, n in mesh.blocks]
        )
        count, size = len(self._nodes), len(mesh.points)
        #: The nodes whose equations each cell adds to.
        self._touches = _links(
            np.repeat(np.arange(count), width), self._nodes.ravel(), (count, size)
        )
        self._find_pieces()
        for members, *carriers in mesh.rigid_bodies:
            used[carriers] = True
            touching = np.flatnonzero(self._touches[:, members].getnnz(axis=1))
            self._touches += _links(
                np.repeat(touching, 2), np.tile(carriers, len(touching)), (count, size)
            )
        self._node_ids = np.where(used, np.cumsum(used) - 1, -1)
        self._cells_at = self._touches.T.tocsr().sorted_indices()

        centres = mesh.points[self._nodes[:, :3]].mean(axis=1)
        self._cell_owner = partition(self._faces.adjacency, centres, parts)
        # Any of a node's cells may claim it. Varying the choice shares out the interfaces evenly.
        starts, self._node_owner = self._cells_at.indptr, np.full(size, -1)
        pick = starts[:-1][used] + np.flatnonzero(used) % np.diff(starts)[used]
        self._node_owner[used] = self._cell_owner[self._cells_at.indices[pick]]
        for _, move, turn in mesh.rigid_bodies:
            self._node_owner[turn] = self._node_owner[move]
        self._cell_rank = curve_order(centres)
        self._node_rank = curve_order(np.nan_to_num(mesh.points).clip(*self._bounds))
        self._sets = {name: self._complete(group) for name, group in mesh.groups.items()}

    def _find_pieces(self) -> None:
        mesh = self._mesh
        count, piece = connected_components(self._faces.adjacency, directed=False)
        examples = mesh.cell_labels[np.unique(piece, return_index=True)[1]]
        self._piece_names = [f"the piece with element {label}" for label in examples]
        self._piece_names += ["a rigid body"] * len(mesh.rigid_bodies)
        columns = [self._touches.T @ _links(np.arange(len(piece)), piece, (len(piece), count))]
        for members, *carriers in mesh.rigid_bodies:
            nodes = np.append(members, carriers)
            columns.append(_links(nodes, 0 * nodes, (len(mesh.points), 1)))
        self._pieces = sparse.hstack(columns, "csr")

    def _complete(self, group: Group) -> Group:
        """With the nodes of its cells and faces, and its faces as sides of cells."""
        dim, sides, nodes = self._mesh.points.shape[1], group.sides, group.nodes
        if group.parts:
            faces = [
                part
                for part in group.parts
                if part[0] != "vertex" and shape(part[0]).dim == dim - 1
            ]
            sides = np.concatenate([self._faces.on_boundary(faces)] + [sides] * (sides is not None))
        if nodes is None:
            parts = [n for _, n in group.parts] + [
                block.nodes for block, _ in self._side_blocks(sides)
            ]
            # A name that Gmsh gives to both a volume and a face means the face, as nodes.
            parts = parts or ([] if group.cells is None else [self._nodes[group.cells]])
            nodes = np.unique(np.concatenate([np.zeros(0, int), *(part.ravel() for part in parts)]))
        return Group(
            nodes, group.cells, [part for part in group.parts if part[0].startswith("line")], sides
        )

    def _side_blocks(self, sides: Array | None) -> list[tuple[Block, Array]]:
        """Faces in the whole mesh's indices, each block with its rows of `sides`."""
        blocks = []
        for kind, name in enumerate(self._names if sides is not None else []):
            for number, (face, local) in enumerate(shape(name).faces):
                assert sides is not None
                if len(
                    rows := np.flatnonzero(
                        (self._kinds[sides[:, 0]] == kind) & (sides[:, 1] == number)
                    )
                ):
                    blocks.append(
                        (
                            Block(
                                shape(face), self._nodes[sides[rows, 0]][:, local], sides[rows, 0]
                            ),
                            rows,
                        )
                    )
        return blocks

    @staticmethod
    def _ordered(
        members: Array, owners: Array, curve: Array, rank: int
    ) -> tuple[Array, int, Array]:
        """Owned ones first, and the place of every one of the whole mesh among them, or -1."""
        members = members[np.lexsort([curve[members], owners[members] != rank])]
        place = np.full(len(owners), -1)
        place[members] = np.arange(len(members))
        return members, int((owners[members] == rank).sum()), place

    def portion(self, rank: int) -> Portion:
        mesh, owned = self._mesh, np.flatnonzero(self._node_owner == rank)
        cells = np.union1d(np.flatnonzero(self._cell_owner == rank), self._cells_at[owned].indices)
        carriers = np.array([body[1:] for body in mesh.rigid_bodies], int)
        nodes = np.union1d(self._touches[cells].indices, carriers)
        cells, own_cells, cell_of = self._ordered(cells, self._cell_owner, self._cell_rank, rank)
        nodes, own_nodes, slot_of = self._ordered(nodes, self._node_owner, self._node_rank, rank)

        def local(places: Array, members: Array) -> Array:
            return places[members][places[members] >= 0]

        def faces(sides: Array) -> list[tuple[Block, Array]]:
            here = np.flatnonzero(cell_of[sides[:, 0]] >= 0)
            found = self._side_blocks(sides[here])
            return [
                (Block(b.shape, slot_of[b.nodes], cell_of[b.cells]), here[rows])
                for b, rows in found
            ]

        def named(group: Group) -> NamedSet:
            assert group.nodes is not None
            lines = [
                Block(shape(name), slot_of[n], np.zeros(len(n), int)) for name, n in group.parts
            ]
            return NamedSet(
                local(slot_of, group.nodes),
                None if group.cells is None else local(cell_of, group.cells),
                None if group.sides is None else [block for block, _ in faces(group.sides)],
                [block.where((block.nodes >= 0).all(axis=1)) for block in lines] or None,
            )

        blocks, steps = [], {}
        for kind, name in enumerate(self._names):
            if len(rows := np.flatnonzero(self._kinds[cells] == kind)):
                blocks.append(
                    Block(
                        shape(name),
                        slot_of[self._nodes[cells[rows], : len(shape(name).nodes)]],
                        rows,
                    )
                )
        for name, step in mesh.steps.items():
            mine = self._node_owner[step.nodes] == rank
            # A rotation is stored times the mesh's size, so a moment is stored divided by it.
            arms = np.where(
                np.isin(step.nodes, carriers.reshape(-1, 2)[:, 1]),
                np.ptp(self._bounds, axis=0).max(),
                1,
            )
            pressures = [(block, step.pressures[rows]) for block, rows in faces(step.sides)]
            steps[name] = DeckStep(
                slot_of[step.nodes[mine]], (step.forces / arms[:, None])[mine], pressures
            )
        pieces, supported = self._pieces[nodes[:own_nodes]].tocoo(), slot_of[mesh.supports[:, 0]]
        return Portion(
            Ownership(self._node_ids[nodes], own_nodes, self._node_owner[nodes[own_nodes:]]),
            Ownership(cells, own_cells, self._cell_owner[cells[own_cells:]]),
            mesh.points[nodes],
            mesh.labels[nodes],
            blocks,
            [block for block, _ in faces(self._faces.boundary)],
            {name: named(group) for name, group in self._sets.items()},
            (pieces.row, pieces.col),
            self._piece_names,
            [
                RigidBody(local(slot_of, m), slot_of[t], slot_of[r], mesh.points[t])
                for m, t, r in mesh.rigid_bodies
            ],
            {name: values[cells] for name, values in mesh.properties.items()},
            np.column_stack([supported, mesh.supports[:, 1]])[supported >= 0],
            steps,
            self._bounds,
            self._digest,
        )


def distribute(comm: Comm, mesh: WholeMesh | None, source: str = "the mesh") -> UnstructuredMesh:
    """Rank 0 gives the mesh. Collective."""
    with together(comm):
        try:
            cutter = None if mesh is None else _Cutter(mesh, comm.size)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
    if cutter is None:
        return UnstructuredMesh(comm, comm.recv(source=0))
    for rank in range(1, comm.size):
        comm.send(cutter.portion(rank), rank)
    return UnstructuredMesh(comm, cutter.portion(0))


def read_and_distribute(comm: Comm, path: str, dialect: str | None = None) -> UnstructuredMesh:
    """Collective."""
    with together(comm):
        mesh = read_mesh(Path(path), dialect) if comm.rank == 0 else None
    return distribute(comm, mesh, path)
