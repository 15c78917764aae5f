"""Cut a whole mesh into one portion per process.

A process *holds* the cells that it owns, the ghost cells that touch a node that it owns, and the
nodes of all those. A cell also touches the nodes that its own depend on, and a spring is held as a
cell is. Every list of the whole mesh is sorted by holder once, so a portion costs time in
proportion to its own size.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from hpc_rco.helpers.arrays import Array
from hpc_rco.helpers.graphs import incidence
from hpc_rco.mesh.base import Block, DeckStep, NamedSet, RigidBody
from hpc_rco.mesh.body_forces import PointMasses
from hpc_rco.mesh.shapes import shape
from hpc_rco.mesh.unstructured.checking import used_nodes
from hpc_rco.mesh.unstructured.connectivity import Connectivity
from hpc_rco.mesh.unstructured.mesh import Ownership, Portion
from hpc_rco.mesh.unstructured.partitioning import curve_order, partition
from hpc_rco.mesh.unstructured.whole import Group, Step


class _Shares:
    """`shares[rank]` is the rows of a list that go to that process, in rising order."""

    def __init__(self, receivers: sparse.csr_matrix) -> None:
        """`receivers` is (rows, processes), and true where a row goes to a process."""
        by_process = receivers.tocsc().sorted_indices()
        self._starts, self._rows = by_process.indptr, by_process.indices

    def __getitem__(self, rank: int) -> Array:
        return self._rows[self._starts[rank] : self._starts[rank + 1]].astype(int)


@dataclass
class _Numbering:
    """The cells, or the nodes, of the process whose portion is being cut."""

    owners: Array  # of each one in the whole mesh
    holders: sparse.csr_matrix  # (whole mesh's, processes)
    curve: Array  # each one's position along a space-filling curve

    def __post_init__(self) -> None:
        self._shares = _Shares(self.holders)
        self.held = np.zeros(0, int)  # the whole mesh's index of each local one
        self.local = np.full(len(self.owners), -1)  # the inverse, with -1 for the others

    def turn_to(self, rank: int) -> Ownership:
        """Number those that `rank` holds: its own first, and each kind along the curve."""
        self.local[self.held] = -1
        held = self._shares[rank]
        is_ghost = self.owners[held] != rank
        self.held = held[np.lexsort([self.curve[held], is_ghost])]
        self.local[self.held] = np.arange(len(held))
        owned = len(held) - int(is_ghost.sum())
        return Ownership(self.held, owned, self.owners[self.held[owned:]])

    def shares(self, members: Array) -> _Shares:
        return _Shares(self.holders[members])

    def by_owner(self, members: Array) -> _Shares:
        return _Shares(_owner_matrix(self.owners[members], self.holders.shape[1]))


def _node_owners(
    connectivity: Connectivity, cell_owners: Array, centres: Array, used: Array
) -> Array:
    """Any of a node's cells may claim it. Varying the choice shares out the interfaces evenly.

    A node that no cell touches goes with the cell whose centre is nearest.
    """
    cells_at = connectivity.touches.T.tocsr().sorted_indices()
    counts = np.diff(cells_at.indptr)
    nodes, owners = np.flatnonzero(counts), np.full(len(used), -1)
    owners[nodes] = cell_owners[cells_at.indices[cells_at.indptr[nodes] + nodes % counts[nodes]]]
    if len(apart := np.flatnonzero(used & (counts == 0))):
        tree = cKDTree(centres, balanced_tree=False, compact_nodes=False)
        owners[apart] = cell_owners[tree.query(connectivity.mesh.points[apart])[1]]
    return owners


def _owner_matrix(owners: Array, processes: int) -> sparse.csr_matrix:
    rows = np.flatnonzero(owners >= 0)
    return incidence(rows, owners[rows], (len(owners), processes))


class Cutter:
    """Gives the portions of one mesh. It works on one process, and does not communicate."""

    def __init__(self, connectivity: Connectivity, processes: int, digests: dict[str, str]) -> None:
        self._connectivity, self._digests = connectivity, digests
        self._mesh = mesh = connectivity.mesh
        self._body_names = connectivity.body_names()
        used = used_nodes(mesh)
        self._bounds = connectivity.constraints.bounds
        used[connectivity.constraints.carriers] = True
        self._springs: list[_Shares] = []
        self._node_ids = np.where(used, np.cumsum(used) - 1, -1)
        self._cells, self._nodes = self._assign(processes, used)

        self._boundary = self._cells.shares(connectivity.faces.boundary[:, 0])
        self._supports = self._nodes.shares(mesh.supports[:, 0])
        self._bodies = [self._nodes.shares(members) for members, _, _ in mesh.rigid_bodies]
        self._sets = {
            name: _SharedSet(connectivity.complete(group), self._cells, self._nodes)
            for name, group in mesh.groups.items()
        }
        self._masses = self._nodes.by_owner(mesh.point_masses.nodes)
        self._forces = {name: self._nodes.by_owner(step.nodes) for name, step in mesh.steps.items()}
        self._pressures = {
            name: self._cells.shares(step.sides[:, 0]) for name, step in mesh.steps.items()
        }
        self._weighed = {
            name: [
                (self._cells.shares(force.cells), self._nodes.by_owner(force.point_masses.nodes))
                for force in step.body_forces
            ]
            for name, step in mesh.steps.items()
        }

    def _assign(self, processes: int, used: Array) -> tuple[_Numbering, _Numbering]:
        """Who owns and who holds the cells, and the nodes."""
        connectivity, points = self._connectivity, self._mesh.points
        centres = points[connectivity.nodes[:, :3]].mean(axis=1)
        cell_owners = partition(connectivity.faces.adjacency, centres, processes)
        node_owners = _node_owners(connectivity, cell_owners, centres, used)
        owned = _owner_matrix(node_owners, processes)

        cell_holders = _owner_matrix(cell_owners, processes)
        cell_holders += connectivity.touches @ owned
        # Every process holds the nodes that carry the rigid bodies.
        of_bodies = np.array([body[1:] for body in self._mesh.rigid_bodies], int)
        carriers, everyone = np.meshgrid(of_bodies.ravel(), np.arange(processes))
        node_holders = incidence(carriers.ravel(), everyone.ravel(), (len(points), processes))
        node_holders += connectivity.touches.T @ cell_holders + connectivity.reach.T @ owned
        for springs in self._mesh.springs:
            touches = connectivity.touched_by(springs.nodes)
            holders = touches @ owned
            node_holders += touches.T @ holders
            self._springs.append(_Shares(holders))

        cell_curve = curve_order(centres)
        node_curve = curve_order(np.nan_to_num(points).clip(*self._bounds))
        cells = _Numbering(cell_owners, cell_holders, cell_curve)
        return cells, _Numbering(node_owners, node_holders, node_curve)

    def portion(self, rank: int) -> Portion:
        mesh, connectivity = self._mesh, self._connectivity
        cells, nodes = self._cells.turn_to(rank), self._nodes.turn_to(rank)
        boundary = connectivity.faces.boundary[self._boundary[rank]]
        bodies = connectivity.bodies[nodes.ids[: nodes.owned]].tocoo()
        supported, axes = mesh.supports[self._supports[rank]].T
        springs = [shares[rank] for shares in self._springs]
        return Portion(
            nodes=Ownership(self._node_ids[nodes.ids], nodes.owned, nodes.ghost_owners),
            cells=cells,
            points=mesh.points[nodes.ids],
            labels=mesh.labels[nodes.ids],
            blocks=[self._local(block) for block in connectivity.cell_blocks(cells.ids)],
            boundary=self._local_faces(boundary),
            sets={name: self._local_set(shared, rank) for name, shared in self._sets.items()},
            bodies=(bodies.row, bodies.col),
            body_names=self._body_names,
            rigid_bodies=self._local_bodies(rank),
            links=connectivity.constraints.local(nodes.ids, self._nodes.local, springs),
            properties={name: values[cells.ids] for name, values in mesh.properties.items()},
            supports=np.column_stack([self._nodes.local[supported], axes]),
            steps={name: self._local_step(name, step, rank) for name, step in mesh.steps.items()},
            point_masses=self._local_masses(mesh.point_masses, self._masses[rank]),
            bounds=self._bounds,
            digests=self._digests,
        )

    def _local(self, block: Block) -> Block:
        return Block(block.shape, self._nodes.local[block.nodes], self._cells.local[block.cells])

    def _local_faces(self, sides: Array) -> list[Block]:
        return [self._local(block) for block, _ in self._connectivity.face_blocks(sides)]

    def _local_set(self, shared: "_SharedSet", rank: int) -> NamedSet:
        group, slot_of = shared.group, self._nodes.local
        assert group.nodes is not None
        named = NamedSet(slot_of[group.nodes[shared.nodes[rank]]])
        if group.cells is not None:
            named.cells = self._cells.local[group.cells[shared.cells[rank]]]
        if group.sides is not None:
            named.faces = self._local_faces(group.sides[shared.sides[rank]])
        if group.parts:
            named.edges = []
            for (name, edges), shares in zip(group.parts, shared.edges):
                slots = slot_of[edges[shares[rank]]]
                slots = slots[(slots >= 0).all(axis=1)]
                named.edges.append(Block(shape(name), slots, np.zeros(len(slots), int)))
        return named

    def _local_bodies(self, rank: int) -> list[RigidBody]:
        slot_of, bodies = self._nodes.local, []
        for (members, translation, rotation), shares in zip(self._mesh.rigid_bodies, self._bodies):
            slots, centre = slot_of[members[shares[rank]]], self._mesh.points[translation]
            bodies.append(RigidBody(slots, slot_of[translation], slot_of[rotation], centre))
        return bodies

    def _local_step(self, name: str, step: Step, rank: int) -> DeckStep:
        loaded, pressed = self._forces[name][rank], self._pressures[name][rank]
        nodes = step.nodes[loaded]
        # A rotation is stored times the mesh's size, so a moment is stored divided by it.
        is_moment = np.isin(nodes, self._connectivity.constraints.rotations)
        arms = np.where(is_moment, np.ptp(self._bounds, axis=0).max(), 1)
        pressures = [
            (self._local(block), step.pressures[pressed[rows]])
            for block, rows in self._connectivity.face_blocks(step.sides[pressed])
        ]
        local = DeckStep(self._nodes.local[nodes], step.forces[loaded] / arms[:, None], pressures)
        local.edge_tractions = step.edge_tractions
        for force, (cell_shares, mass_shares) in zip(step.body_forces, self._weighed[name]):
            cells = self._cells.local[force.cells[cell_shares[rank]]]
            masses = self._local_masses(force.point_masses, mass_shares[rank])
            local.body_forces.append(replace(force, cells=cells, point_masses=masses))
        return local

    def _local_masses(self, masses: PointMasses, mine: Array) -> PointMasses:
        return PointMasses(self._nodes.local[masses.nodes[mine]], masses.masses[mine])


class _SharedSet:
    """A named set, with each of its lists sorted by holder."""

    def __init__(self, group: Group, cells: _Numbering, nodes: _Numbering) -> None:
        assert group.nodes is not None
        self.group = group
        self.nodes = nodes.shares(group.nodes)
        self.edges = [nodes.shares(edges[:, 0]) for _, edges in group.parts]
        if group.cells is not None:
            self.cells = cells.shares(group.cells)
        if group.sides is not None:
            self.sides = cells.shares(group.sides[:, 0])
