"""*TIE: each node of the first surface follows the nearest point of the second."""

import logging
from dataclasses import dataclass

import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.base import Block
from hpc_rco.mesh.connections import Equations, KinematicCoupling
from hpc_rco.mesh.face_integrals import shares
from hpc_rco.mesh.unstructured.projection import Projections, project
from hpc_rco.mesh.unstructured.whole import WholeMesh
from hpc_rco.readers.abaqus.cards import Card, Line
from hpc_rco.readers.abaqus.dialect import Dialect
from hpc_rco.readers.abaqus.dofs import Dofs
from hpc_rco.readers.abaqus.geometry import DeckMesh
from hpc_rco.readers.abaqus.instances import Cards, Scope
from hpc_rco.readers.abaqus.surfaces import Surfaces

log = logging.getLogger(__name__)

#: The last two act only on shells and beams.
_PARAMETERS = ("NAME", "POSITIONTOLERANCE", "ADJUST", "TYPE", "NOROTATION", "NOTHICKNESS")
#: How many flat facets CalculiX makes of a face.
_FACETS = {"line": 1, "line3": 2, "triangle": 1, "triangle6": 4, "quad": 2, "quad8": 6}
_LEAST_WEIGHT = 1e-6  # less is the rounding of a node that was meant to lie on an edge


@dataclass
class _Tie:
    card: Card
    nodes: Array  # (tied, 1 + n): each tied node, and then those that it follows
    factors: Array  # likewise
    bonded: Array


def _tolerances(faces: list[Block], points: Array) -> tuple[float, float]:
    """The default gaps of CalculiX and of Abaqus.

    The first is 2.5% of the distance from a facet's middle to its edge, and the second is 5% of a
    face's diagonal.
    """
    measure, dim = shares(faces, points).sum(), points.shape[1]
    count = sum(len(block.nodes) for block in faces)
    facets = sum(len(block.nodes) * _FACETS[block.shape.name] for block in faces)
    edge = ((dim - 1) * measure / facets) ** (1 / (dim - 1))
    diagonal = ((dim - 1) * measure / count) ** (1 / (dim - 1))
    return 0.025 * edge / 3, 0.05 * diagonal


def _taken_dofs(mesh: WholeMesh, dim: int) -> Array:
    """A mask (nodes, dim) of those that are fixed, or that CalculiX makes dependent."""
    is_taken = np.zeros((len(mesh.points), dim), bool)
    is_taken[tuple(mesh.supports.T)] = True
    for members, _, _ in mesh.rigid_bodies:
        is_taken[members] = True
    for coupling in mesh.couplings:
        if isinstance(coupling, KinematicCoupling):
            directions = np.eye(dim)[None] if coupling.directions is None else coupling.directions
            is_taken[coupling.nodes[:, None], np.abs(directions).argmax(axis=2)] = True
    for each in mesh.equations:
        firsts = np.unique(each.rows, return_index=True)[1]
        is_taken[each.nodes[firsts], each.axes[firsts]] = True
    return is_taken


class Ties:
    """It moves the tied nodes onto the other surface, unless a card has ADJUST=NO."""

    def __init__(
        self, cards: Cards, mesh: DeckMesh, surfaces: Surfaces, dofs: Dofs, dialect: Dialect
    ) -> None:
        self._mesh, self._surfaces, self._dofs, self._dialect = mesh, surfaces, dofs, dialect
        self._points = mesh.points[:, : mesh.dim]
        self._ties: list[_Tie] = []
        for card, scope in cards:
            if card.keyword == "TIE":
                card.allow(*_PARAMETERS)
                dialect.report_plane(card, mesh.dim)
                if not (rows := card.rows()) or any(len(fields) != 2 for _, fields in rows):
                    raise card.error("needs lines that each name two surfaces")
                for line, (first, second) in rows:
                    self._read(card, scope, line, first, second)

    def _read(self, card: Card, scope: Scope, line: Line, first: str, second: str) -> None:
        sides = self._surfaces.find(second, scope, line).items
        followed = self._surfaces.nodes(second, scope, line)
        listed = self._surfaces.nodes(first, scope, line)
        if not len(nodes := np.setdiff1d(listed, followed)):
            return
        found, is_tied = self._project(card, nodes, sides)
        if not is_tied.any():
            return
        nodes, masters, weights = nodes[is_tied], found.nodes[is_tied], found.weights[is_tied]
        weights[np.abs(weights) < _LEAST_WEIGHT] = 0
        weights /= weights.sum(axis=1, keepdims=True)
        if card.option("ADJUST") != "NO":
            self._points[nodes] = np.einsum("pn,pnd->pd", weights, self._points[masters])
        is_matching = np.count_nonzero(weights) == len(nodes) == len(followed)
        if not (is_matching or self._dialect.is_calculix or card.option("TYPE") == "NODETOSURFACE"):
            message = (
                "joins nodes to a surface here, as in CalculiX. Abaqus joins two surfaces in the "
                "mean, which gives other stresses there, most of all if the first is the coarser"
            )
            log.info("note: %s", card.error(message))
        named = np.column_stack([self._dofs.join(nodes), masters])
        factors = np.column_stack([np.ones(len(nodes)), -weights])
        self._ties.append(_Tie(card, named, factors, np.append(listed, followed)))

    def _project(self, card: Card, nodes: Array, sides: Array) -> tuple[Projections, Array]:
        """Where each node lands, and whether that is near enough."""
        faces = [block for block, _ in self._mesh.face_blocks(sides)]
        in_calculix, in_abaqus = _tolerances(faces, self._points)
        gap = card.line.number(card.option("POSITIONTOLERANCE"))
        reach = max(gap, in_abaqus) + in_calculix
        try:
            found = project(self._points[nodes], faces, self._points, reach)
        except InputError as error:
            raise card.error(f"cannot be solved: {error}; lower its POSITION TOLERANCE") from None
        is_over = found.overhangs <= in_calculix
        if gap < 1e-10:
            gap = in_calculix if self._dialect.is_calculix else in_abaqus
            if (is_over & (found.gaps > in_calculix) & (found.gaps <= in_abaqus)).any():
                how = f"closes gaps of {in_abaqus:.3g} in Abaqus, and {in_calculix:.3g} in CalculiX"
                self._dialect.differs(card.line, f"{card.title} {how}")
        is_tied = is_over & (found.gaps <= gap)
        if not is_tied.all():
            message = (
                f"leaves {(~is_tied).sum()} of its {len(nodes)} nodes free, which lie beside the "
                f"second surface, or further from it than the POSITION TOLERANCE of {gap:.3g}"
            )
            log.warning("%s", card.error(message))
        return found, is_tied

    def equations(self, mesh: WholeMesh) -> list[Equations]:
        """CalculiX leaves a dof untied if a support, a constraint or an earlier tie has it."""
        dim = self._mesh.dim
        is_taken, found = _taken_dofs(mesh, dim), []
        for tie in self._ties:
            skipped = is_taken[tie.nodes[:, 0]]
            is_alike = (is_taken[tie.nodes] | (tie.factors == 0)[:, :, None]).all(axis=1)
            if (skipped & ~is_alike).any():
                how = "leaves out nodes that something else holds in CalculiX, and not in Abaqus"
                self._dialect.differs(tie.card.line, f"{tie.card.title} {how}")
            rows, axes = np.nonzero(~skipped | (not self._dialect.is_calculix))
            vectors = tie.factors[rows, :, None] * np.eye(dim)[axes, None]
            found.append(Equations.of_vectors(tie.nodes[rows], vectors, "a tie"))
            found[-1].bonded = tie.bonded
            is_taken[tie.nodes[:, 0]] = True
        return found
