"""RBE2, RBE3 and CONM2, as the mesh's couplings and point masses."""

import logging
from collections.abc import Callable

import numpy as np
from scipy.linalg import block_diag

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.body_forces import PointMasses
from hpc_rco.mesh.connections import DistributingCoupling, Equations, KinematicCoupling
from hpc_rco.mesh.unstructured.whole import WholeMesh
from hpc_rco.readers.nastran.cards import Bulk, Fields
from hpc_rco.readers.nastran.dofs import Dofs, along_axes
from hpc_rco.readers.nastran.nodes import Nodes

log = logging.getLogger(__name__)

CARDS = ("RBE2", "RBE3", "CONM2")
_MOVES, _TURNS = {0, 1, 2}, {3, 4, 5}


def _is_real(fields: Fields, index: int) -> bool:
    return any(sign in fields.text(index)[1:] for sign in "+-") or "." in fields.text(index)


def _dependents(fields: Fields, grid: Nodes) -> list[int]:
    """Of an RBE2. Its list may end with a coefficient of expansion and a temperature."""
    listed = fields.filled(3)
    end = next((n for n, index in enumerate(listed) if _is_real(fields, index)), len(listed))
    if not end or not all(_is_real(fields, index) for index in listed[end:]):
        raise fields.error("needs a list of dependent nodes")
    return sorted(set(grid.listed(fields, listed[:end])))


def _weighted_groups(fields: Fields) -> list[list[int]]:
    """Of an RBE3: for each group, the fields of its weight, its components and its nodes."""
    groups: list[list[int]] = []
    for index in fields.filled(4):
        # UM only says which components the solver eliminates.
        if fields.text(index) in ("UM", "ALPHA", "TREF"):
            break
        if _is_real(fields, index) or not groups:
            groups.append([])
        groups[-1].append(index)
    if not groups or min(map(len, groups)) < 3:
        raise fields.error("needs a weight, components and nodes for each of its groups")
    return groups


class Connections:
    """It tells `dofs` which GRID cards outside the solids move and turn."""

    def __init__(
        self,
        bulk: Bulk,
        grid: Nodes,
        dofs: Dofs,
        mass_scale: float,
        keeps: Callable[[Fields], bool],
    ) -> None:
        """`keeps` says whether the case control keeps a rigid element in the model."""
        self._grid, self._dofs = grid, dofs
        self._couplings: list[KinematicCoupling | DistributingCoupling] = []
        rigid, averages = (list(filter(keeps, bulk.elements(name))) for name in ("RBE2", "RBE3"))
        #: Each RBE2, with its independent and its dependent nodes.
        self._rigid = [(f, grid.at(f, 1), _dependents(f, grid)) for f in rigid]
        for fields, reference, dependents in self._rigid:
            self._add_rigid(fields, reference, dependents)
        references = {grid.at(fields, 2) for fields in averages}
        dofs.moving |= references
        dofs.turning |= references
        for fields in averages:
            self._add_average(fields)
        masses = [mass for fields in bulk.elements("CONM2") for mass in self._mass(fields)]
        self.masses = PointMasses(
            np.array([node for node, _ in masses], int),
            mass_scale * np.array([mass for _, mass in masses]),
        )

    def _add_rigid(self, fields: Fields, reference: int, dependents: list[int]) -> None:
        dofs, components = self._dofs, fields.components(2)
        if reference in dependents:
            raise fields.error("depends on itself")
        if not components:
            raise fields.error("needs the components that it ties")
        dofs.moving |= {reference, *dependents}
        dofs.turning.add(reference)
        if components & _TURNS:
            dofs.turning.update(dependents)
            dofs.turned.update(dependents)
        rotation = dofs.rotation(reference)
        if not components & _MOVES:
            return
        coupling = KinematicCoupling(
            np.array(dependents), reference, rotation, source=fields.source
        )
        if not components >= _MOVES:
            coupling.directions = np.array([dofs.directions(n, components)[0] for n in dependents])
        self._couplings.append(coupling)

    def _add_average(self, fields: Fields) -> None:
        grid, dofs, weights = self._grid, self._dofs, dict[int, Array]()
        for weight, digits, *listed in _weighted_groups(fields):
            components = fields.components(digits)
            for node in grid.listed(fields, listed):
                name = f"GRID {grid.labels[node]}"
                if not dofs.moves(node):
                    raise fields.error(f"averages {name}, which nothing joins to the solids")
                if components & _TURNS and node in dofs.turning:
                    raise fields.error(f"averages rotations of {name}, which is not supported")
                if (axes := along_axes(dofs.directions(node, components)[0])) is None:
                    raise fields.error(
                        f"averages some components of {name}, whose system (CD) is oblique to x, y "
                        "and z; that is not supported"
                    )
                weights.setdefault(node, np.zeros(3))[axes] += fields.real(weight)
        reference = grid.at(fields, 2)
        coupling = DistributingCoupling(
            np.array(list(weights)),
            reference,
            dofs.rotation(reference),
            np.array(list(weights.values())),
            source=fields.source,
        )
        if not (components := fields.components(3)):
            raise fields.error("needs the components of its reference node")
        if components != _MOVES | _TURNS:
            coupling.directions = block_diag(*dofs.directions(reference, components))
        self._couplings.append(coupling)

    def _mass(self, fields: Fields) -> list[tuple[int, float]]:
        """A mass at an offset gets a point of its own, where its GRID can take the moment."""
        grid, dofs = self._grid, self._dofs
        node, system, offset = grid.at(fields, 1), fields.integer(2, 0), fields.vector(4)
        if not dofs.moves(node):
            log.warning("%s", fields.error("is joined to no solid, and is left out"))
            return []
        if system == -1:  # the vector is the centre itself
            offset -= grid.points[node]
        else:
            offset = offset @ grid.systems.get(system, fields).directions(grid.points[node])
        if offset.any() and node in dofs.turning:
            centre = dofs.add_point(grid.points[node] + offset)
            arm = KinematicCoupling(
                np.array([centre]), node, dofs.rotation(node), None, fields.source
            )
            self._couplings.append(arm)
            return [(centre, fields.real(3))]
        if offset.any():
            message = "acts at its GRID and not at its offset, since that GRID has no rotations"
            log.warning("%s", fields.error(message))
        return [(node, fields.real(3))]

    def _tied_rotations(self) -> list[Equations]:
        """Of those dependent nodes whose rotations something uses."""
        dofs, equations = self._dofs, []
        for fields, reference, dependents in self._rigid:
            for node in (node for node in dependents if node in dofs.rotations):
                if len(turns := dofs.directions(node, fields.components(2))[1]):
                    pair = [dofs.rotation(node), dofs.rotation(reference)]
                    vectors = np.stack([turns, -turns], axis=1)
                    nodes = np.tile(pair, (len(turns), 1))
                    equations.append(Equations.of_vectors(nodes, vectors, fields.source))
        return equations

    def add_to(self, mesh: WholeMesh) -> None:
        """Call it when the mesh has its supports and loads."""
        mesh.point_masses, mesh.couplings = self.masses, self._couplings
        mesh.equations += self._tied_rotations()
