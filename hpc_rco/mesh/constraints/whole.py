"""The constraints and springs of a whole mesh, solved, and cut for each process."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.connections import Springs
from hpc_rco.mesh.constraints.elimination import normalized
from hpc_rco.mesh.constraints.equations import all_equations, as_matrix, stretches
from hpc_rco.mesh.constraints.links import Links
from hpc_rco.mesh.constraints.singular import find_singularities, rows_on_twins, springs_on_twin
from hpc_rco.mesh.constraints.solving import idle_rows, solve
from hpc_rco.mesh.constraints.splitting import Nodes
from hpc_rco.mesh.motions import body_motions
from hpc_rco.mesh.unstructured.checking import used_nodes
from hpc_rco.mesh.unstructured.whole import WholeMesh

_MOST_UNKNOWNS = 3600  # of carriers, in the dense eigenproblem that finds free motions


def _renumbered(rows: sparse.csr_matrix, numbers: Array, count: int) -> sparse.csr_matrix:
    """With column c moved to numbers[c], of `count`."""
    entries = rows.data.copy(), numbers[rows.indices], rows.indptr.copy()
    return sparse.csr_matrix(entries, (rows.shape[0], count))


def _among(rising: Array, wanted: Array) -> Array:
    """Where a rising list has any of `wanted`, in a time that hardly grows with its length."""
    places = np.searchsorted(rising, wanted)
    inside = places < len(rising)
    return np.sort(places[inside][rising[places[inside]] == wanted[inside]])


class Constraints:
    """Long equations and singular nodes add carriers to the mesh's points.

    All indices are the whole mesh's. u[dependents] = matrix @ u, where the dependents rise.
    """

    def __init__(self, mesh: WholeMesh, bodies: sparse.csr_matrix) -> None:
        """`bodies` is (nodes, bodies), and true where a node belongs to a body."""
        self._mesh, self._dim = mesh, mesh.points.shape[1]
        in_cell = used_nodes(mesh)
        self.bounds = np.array([mesh.points[in_cell].min(axis=0), mesh.points[in_cell].max(axis=0)])
        pairs = [body[1:] for body in mesh.rigid_bodies]
        pairs += [(each.translation, each.rotation) for each in mesh.couplings]
        references = np.array(pairs + mesh.reference_points, int).reshape(-1, 2)
        self.rotations = np.unique(references[:, 1])
        equations = all_equations(mesh)
        named = [references, mesh.point_masses.nodes]
        named += [each.nodes for each in equations] + [each.nodes for each in mesh.springs]
        #: The nodes that take part. Until `_solve` ends, dofs count these alone.
        self._nodes = np.unique(np.concatenate([nodes.ravel() for nodes in named]))
        self._in_cell = in_cell[self._nodes]

        places = np.searchsorted(self._nodes, np.arange(len(in_cell)))
        units = np.ones((len(self._nodes), self._dim))
        units[places[self.rotations]] = 1 / np.ptp(self.bounds, axis=0).max()
        self.springs = [self._in_units(each, units, places) for each in mesh.springs]
        rows, pivots = as_matrix([replace(e, nodes=places[e.nodes]) for e in equations], units)
        rows = self._without_fixed(rows)
        if mesh.autospc:
            rows, pivots = self._with_twins(rows, pivots)
        self._solve(rows, pivots, self._stretches(), bodies)

    @staticmethod
    def _in_units(springs: Springs, units: Array, places: Array) -> Springs:
        return replace(springs, directions=springs.directions * units[places[springs.nodes]])

    def _dofs(self, nodes: Array) -> Array:
        return (nodes[:, None] * self._dim + np.arange(self._dim)).ravel()

    def _is_fixed(self) -> Array:
        return np.isin(self._dofs(self._nodes), self._mesh.supports @ [self._dim, 1])

    def _is_stiff(self, springs: sparse.csr_matrix) -> Array:
        is_stiff = np.repeat(self._in_cell, self._dim)
        is_stiff[springs.indices] = True
        return is_stiff

    def _without_fixed(self, rows: sparse.csr_matrix) -> sparse.csr_matrix:
        rows = normalized(rows)
        rows.data[self._is_fixed()[rows.indices]] = 0
        return normalized(rows)

    def _stretches(self) -> sparse.csr_matrix:
        springs = [replace(e, nodes=np.searchsorted(self._nodes, e.nodes)) for e in self.springs]
        return stretches(springs, len(self._nodes) * self._dim)

    def _with_twins(
        self, rows: sparse.csr_matrix, pivots: Array
    ) -> tuple[sparse.csr_matrix, Array]:
        """Give a twin to each carrier that is singular in a slanted direction."""
        mesh, dim, springs = self._mesh, self._dim, self._stretches()
        is_idle = idle_rows(rows, pivots, self._is_stiff(springs), dim)
        stiff = sparse.vstack([rows[~is_idle], self._without_fixed(springs)], "csr")
        if not (found := find_singularities(stiff, np.flatnonzero(~self._in_cell), dim)):
            return rows, pivots
        nodes = self._nodes[[each.node for each in found]]
        twins = len(mesh.points) + np.arange(len(found))
        for node, twin, each in zip(nodes.tolist(), twins.tolist(), found):
            self.springs = [springs_on_twin(s, node, twin, each.kept) for s in self.springs]
        mesh.points = np.vstack([mesh.points, mesh.points[nodes]])
        mesh.labels = np.append(mesh.labels, np.full(len(twins), -1))
        self.rotations = np.append(self.rotations, twins[np.isin(nodes, self.rotations)])
        self._nodes = np.append(self._nodes, twins)
        self._in_cell = np.pad(self._in_cell, (0, len(twins)))
        rows, pivots = rows_on_twins(rows, pivots, is_idle, found, dim)
        return normalized(rows), pivots

    def _solve(
        self,
        rows: sparse.csr_matrix,
        pivots: Array,
        springs: sparse.csr_matrix,
        bodies: sparse.csr_matrix,
    ) -> None:
        mesh, dim, count = self._mesh, self._dim, len(self._nodes)
        is_fixed, is_stiff = self._is_fixed(), self._is_stiff(springs)
        points, is_rotation = mesh.points[self._nodes], np.isin(self._nodes, self.rotations)
        motions = body_motions(points, is_rotation, self.bounds)
        nodes = Nodes(points, motions.reshape(count * dim, motions.shape[2]))
        solution, is_idle = solve(rows, pivots, is_stiff, nodes)

        added = len(nodes.points) - count
        is_active = np.pad(is_stiff | is_fixed, (0, added * dim))
        is_active[solution.matrix[is_active[solution.dependents]].indices] = True
        is_active[solution.dependents] = True
        is_free = is_active[: count * dim] & ~is_fixed & np.repeat(~self._in_cell, dim)
        is_free[pivots[is_idle]] = False
        joints = sparse.vstack([rows[~is_idle], normalized(springs)], "csr")
        self._joints, unknowns = self._joined(joints, is_free, motions, bodies)

        new = len(mesh.points) + np.arange(added)
        mesh.points = np.vstack([mesh.points, nodes.points[count:]])
        mesh.labels = np.append(mesh.labels, np.full(added, -1))
        numbers = np.append(self._nodes, new)
        dofs, order = self._dofs(numbers), np.argsort(solution.dependents)
        self.dependents = dofs[solution.dependents[order]]
        self.matrix = _renumbered(solution.matrix[order], dofs, mesh.points.size)
        is_carrier = np.append(~self._in_cell, np.ones(added, bool))
        self.carriers, self._loose = numbers[is_carrier], dofs[~is_active]
        self._abstract = np.append(self.rotations, new)
        self._motions = nodes.motions.reshape(len(numbers), dim, motions.shape[2])[is_carrier]
        unknowns = np.pad(unknowns, (0, added * dim), constant_values=-1)
        self._unknowns = unknowns.reshape(-1, dim)[is_carrier]

    def _joined(
        self, rows: sparse.csr_matrix, is_free: Array, motions: Array, bodies: sparse.csr_matrix
    ) -> tuple[sparse.csr_matrix, Array]:
        """`Links.joints` for these rows, and the place of each dof among its unknowns, or -1."""
        if is_free.sum() > _MOST_UNKNOWNS:
            raise InputError(
                f"its nodes that are in no element have {is_free.sum():,} free degrees of "
                f"freedom, and the limit is {_MOST_UNKNOWNS:,}"
            )
        size, free = motions.shape[2], np.flatnonzero(is_free)
        unknowns = np.where(is_free, size * bodies.shape[1] + np.cumsum(is_free) - 1, -1)
        inside = np.flatnonzero(self._in_cell)
        body = bodies.indices[bodies.indptr[self._nodes[inside]]]
        columns = np.repeat(body, self._dim)[:, None] * size + np.arange(size)
        values = np.append(motions[inside], np.ones(len(free)))
        dofs = np.append(np.repeat(self._dofs(inside), size), free)
        shape = len(is_free), size * bodies.shape[1] + len(free)
        moves = sparse.csr_matrix((values, (dofs, np.append(columns, unknowns[free]))), shape)
        broken = rows @ moves
        return (broken.T @ broken).tocsr(), unknowns

    def masters(self) -> tuple[Array, Array]:
        """Pairs of nodes, of which the first depends on the second."""
        dependents = np.repeat(self.dependents, np.diff(self.matrix.indptr))
        return dependents // self._dim, self.matrix.indices // self._dim

    def local(self, held: Array, slot_of: Array, springs: list[Array]) -> Links:
        """For a process with the nodes `held`, and these rows of each list of springs.

        `slot_of` is the inverse of `held`, with -1 for the other nodes.
        """
        mesh, dim = self._mesh, self._dim
        records = mesh.rigid_bodies, mesh.couplings, mesh.equations, mesh.springs
        names = "rigid bodies", "couplings", "equations", "springs"
        if not len(self._nodes):
            return Links()

        def local_dofs(dofs: Array) -> Array:
            """Negative for those that are not held."""
            return slot_of[dofs // dim] * dim + dofs % dim

        rows = _among(self.dependents, self._dofs(held))
        entries = self.matrix[rows].tocoo()
        columns = local_dofs(entries.col)
        kept = ~np.isin(entries.row, entries.row[columns < 0])
        terms = entries.data[kept], (entries.row[kept], columns[kept])
        here = _among(self.carriers, held)
        return Links(
            kinds=tuple(name for name, record in zip(names, records) if record),
            dependents=local_dofs(self.dependents[rows]),
            matrix=sparse.csr_matrix(terms, (len(rows), dim * len(held))),
            loose=local_dofs(self._loose[_among(self._loose, self._dofs(held))]),
            springs=[
                Springs(slot_of[each.nodes[mine]], each.directions[mine], each.stiffness[mine])
                for each, mine in zip(self.springs, springs)
            ],
            carriers=slot_of[self.carriers[here]],
            abstract=slot_of[self._abstract[_among(self._abstract, held)]],
            motions=self._motions[here],
            joints=self._joints,
            unknowns=self._unknowns[here],
        )
