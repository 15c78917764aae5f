"""A deck's couplings and equations."""

import logging
from dataclasses import dataclass, field

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.connections import DistributingCoupling, Equations, KinematicCoupling
from hpc_rco.mesh.face_integrals import shares
from hpc_rco.readers.abaqus.axes import Orientations
from hpc_rco.readers.abaqus.cards import Card, Line
from hpc_rco.readers.abaqus.dialect import ADVICE, Dialect
from hpc_rco.readers.abaqus.dofs import Dofs
from hpc_rco.readers.abaqus.geometry import DeckMesh
from hpc_rco.readers.abaqus.instances import Cards, Scope
from hpc_rco.readers.abaqus.sets import Sets
from hpc_rco.readers.abaqus.surfaces import Surfaces

log = logging.getLogger(__name__)

_KINDS = ("KINEMATIC", "DISTRIBUTING")
_ALL = frozenset(range(1, 7))


def source_of(card: Card) -> str:
    return str(card.line.error(card.title))


def _dof_range(line: Line, fields: list[str]) -> set[int]:
    """With no fields, all of them."""
    if not fields:
        return set(_ALL)
    first, last = line.integer(fields[0]), line.integer(fields[-1])
    if len(fields) > 2 or not 1 <= first <= last <= 6:
        raise line.error("a coupling needs a first and a last degree of freedom from 1 to 6")
    return set(range(first, last + 1))


def _listed_dofs(card: Card) -> set[int]:
    return {dof for row in card.rows() for dof in _dof_range(*row)} or set(_ALL)


@dataclass
class CouplingReader:
    mesh: DeckMesh
    sets: Sets
    surfaces: Surfaces
    dofs: Dofs
    orientations: Orientations
    dialect: Dialect
    couplings: list[KinematicCoupling | DistributingCoupling] = field(default_factory=list)
    equations: list[Equations] = field(default_factory=list)
    #: For each kinematic coupling: its card, its nodes, their coupled dofs, its rotation node.
    _kinematics: list[tuple[Card, Array, set[int], int]] = field(default_factory=list)
    #: The card of each distributing *COUPLING, by its reference node.
    _spreading: dict[int, Card] = field(default_factory=dict)

    def read(self, cards: Cards) -> None:
        keywords = ["", *(card.keyword for card, _ in cards), ""]
        for place, (card, scope) in enumerate(cards):
            if card.keyword == "COUPLING":
                if keywords[place + 2] not in _KINDS:
                    raise card.error("needs *KINEMATIC or *DISTRIBUTING right after it")
                self._coupling(card, cards[place + 1][0], scope)
            elif card.keyword in _KINDS and keywords[place] != "COUPLING":
                raise card.error("needs a *COUPLING right before it")
            elif card.keyword == "KINEMATICCOUPLING":
                card.allow("REFNODE", "ORIENTATION")
                for line, (target, *rest) in card.rows():
                    nodes = self.sets.find("NSET", target, scope, line).items
                    self._kinematic(card, scope, nodes, _dof_range(line, rest))
            elif card.keyword == "DISTRIBUTINGCOUPLING":
                self._weighted(card, scope)
        self._chain_rotations()
        self._check_spreaders()
        self._refuse_bare_elements(cards)

    def _reference(self, card: Card, scope: Scope) -> int:
        nodes = self.sets.find("NSET", card.required("REFNODE"), scope, card.line).items
        if len(nodes) != 1:
            raise card.error("needs just one node as its REF NODE")
        return int(nodes[0])

    def _coupling(self, card: Card, kind: Card, scope: Scope) -> None:
        card.allow("CONSTRAINTNAME", "REFNODE", "SURFACE", "ORIENTATION")
        name = card.required("SURFACE")
        self.dialect.report_plane(card, self.mesh.dim)
        if kind.keyword == "KINEMATIC":
            kind.allow()
            if self.dialect.is_calculix and not kind.rows():
                raise kind.error("lists no degrees of freedom, so CalculiX ignores it; add 1, 3")
            nodes = self.surfaces.nodes(name, scope, card.line)
            self._kinematic(card, scope, nodes, _listed_dofs(kind))
            return
        usual = {"WEIGHTINGMETHOD": "UNIFORM", "COUPLING": "CONTINUUM"}
        # On solids there are no rotations to couple, so both kinds of that are the same.
        kind.allow("ROTATIONALCOUPLING", *(key for key in usual if kind.option(key) == usual[key]))
        nodes, weights = self.surfaces.weighted_nodes(name, scope, card.line)
        if weights is None:
            weights = self._areas(self.surfaces.find(name, scope, card.line).items)[nodes]
        node = self._reference(card, scope)
        if node in self.dofs.spreaders and self._ignores_repeat(card):
            return
        self._spreading[node] = card
        self._distributing(card, scope, node, nodes, weights, _listed_dofs(kind))
        self.dofs.spreaders[node] = np.union1d(nodes, self.dofs.spreaders.get(node, nodes))
        if card.option("ORIENTATION"):
            how = "gives the axes of a distributing coupling's loads in CalculiX, and not in Abaqus"
            self.dialect.differs(card.line, f"ORIENTATION {how}")
            if self.dialect.is_calculix:
                frames = self.orientations.frames(
                    card, scope, self.mesh.points[[node]], self.mesh.dim
                )
                self.dofs.set_axes(node, frames[0])

    def _ignores_repeat(self, card: Card) -> bool:
        """For a second distributing coupling on one reference node."""
        if self.dialect.is_calculix:
            how = (
                "does nothing, as in CalculiX, where its node's loads all go to the first coupling"
            )
            log.warning("%s", card.error(how))
        else:
            how = "joins the surfaces that share its node in Abaqus, and not in CalculiX"
            self.dialect.differs(card.line, f"{card.title} {how}")
        return self.dialect.is_calculix

    def _check_spreaders(self) -> None:
        """CalculiX does not join a distributing coupling to whatever else has its node."""
        kinematic = [each for each in self.couplings if isinstance(each, KinematicCoupling)]
        taken = {node for each in kinematic for node in (each.translation, *each.nodes.tolist())}
        how = "has a node that is joined to more, which holds its surface only in Abaqus"
        for node, card in self._spreading.items():
            if node in taken or self.mesh.is_used[node] or self.dofs.body_of[node] >= 0:
                if self.dialect.is_calculix:
                    raise card.error(f"{how}; use a *DISTRIBUTING COUPLING, or {ADVICE}")
                self.dialect.differs(card.line, f"{card.title} {how}")

    def _areas(self, sides: Array) -> Array:
        blocks = [block for block, _ in self.mesh.face_blocks(sides)]
        return shares(blocks, self.mesh.points[:, : self.mesh.dim])

    def _kinematic(self, card: Card, scope: Scope, nodes: Array, coupled: set[int]) -> None:
        mesh, reference = self.mesh, self._reference(card, scope)
        move, turn = self.dofs.reference(reference, card)
        nodes = nodes[nodes != reference]
        axes, directions = [axis for axis in range(mesh.dim) if axis + 1 in coupled], None
        if len(axes) < mesh.dim:
            frames = self.orientations.frames(card, scope, mesh.points[nodes], mesh.dim)
            directions = frames[:, axes, : mesh.dim]
        followers = self.dofs.join(nodes)
        self.couplings.append(KinematicCoupling(followers, move, turn, directions, source_of(card)))
        self._kinematics.append((card, nodes, coupled, turn))

    def _chain_rotations(self) -> None:
        """In Abaqus, a coupled node that has rotations of its own turns with its coupling."""
        for card, nodes, coupled, turn in self._kinematics:
            axes = [dof - 4 for dof in sorted(coupled) if dof > 3]
            if self.mesh.dim == 2:
                axes = [0] if 6 in coupled else []
            if not axes or not (turning := self.dofs.rotations_of(nodes)):
                continue
            if len(axes) < 3 and card.option("ORIENTATION"):
                raise card.error("couples some rotations in local axes, which is not supported")
            how = "couples the rotation of a reference node in Abaqus, and not in CalculiX"
            if self.dialect.is_calculix:
                continue
            self.dialect.differs(card.line, f"{card.title} {how}")
            pairs = np.repeat([(own, turn) for own in turning], len(axes), axis=0)
            units = np.eye(self.mesh.dim)[np.tile(axes, len(turning))]
            vectors = np.stack([units, -units], axis=1)
            self.equations.append(Equations.of_vectors(pairs, vectors, source_of(card)))

    def _distributing(
        self, card: Card, scope: Scope, node: int, nodes: Array, weights: Array, coupled: set[int]
    ) -> None:
        """The translations are always coupled."""
        mesh, (move, turn) = self.mesh, self.dofs.reference(node, card)
        if not weights.sum() > 0:
            raise card.error("needs nodes whose weights add up to more than 0")
        frame = self.orientations.frames(card, scope, mesh.points[[node]], 3)[0]
        axes = [dof - 4 for dof in sorted(coupled) if dof > 3]
        if mesh.dim == 2:
            directions = np.eye(3)[: 3 if 6 in coupled else 2]
        else:
            turns = np.eye(3) if len(axes) == 3 else frame[axes]
            directions = np.vstack([np.eye(3, 6), np.pad(turns, ((0, 0), (3, 0)))])
        followed = self.dofs.join(nodes)
        coupling = DistributingCoupling(followed, move, turn, weights, directions, source_of(card))
        self.couplings.append(coupling)

    def _weighted(self, card: Card, scope: Scope) -> None:
        """A *DISTRIBUTING COUPLING. In CalculiX, its node takes the others' weighted mean."""
        card.allow("ELSET")
        elements = self.sets.named("ELSET", card.required("ELSET"), scope, card.line).items
        found = self.mesh.by_card(elements)
        if len(elements) != 1 or not found[0][0].type.startswith("DCOUP"):
            raise card.error("needs a set of just one DCOUP3D element")
        node, weights = int(found[0][0].nodes[found[0][1][0], 0]), np.zeros(len(self.mesh.points))
        for line, fields in card.rows():
            if len(fields) != 2:
                raise line.error("*DISTRIBUTING COUPLING needs a node or a set, and a weight")
            weights[self.sets.find("NSET", fields[0], scope, line).items] += line.number(fields[1])
        nodes = np.flatnonzero(weights)
        if (total := weights.sum()) <= 0:
            raise card.error("needs nodes whose weights add up to more than 0")
        points, dim = self.mesh.points, self.mesh.dim
        offset = np.linalg.norm(weights @ points / total - points[node])
        if offset > 1e-6 * np.ptp(points[nodes], axis=0).max():
            how = "passes on the moment of a force about its nodes' centre in Abaqus"
            self.dialect.differs(card.line, f"{card.title} {how}, and not in CalculiX")
        if not self.dialect.is_calculix:
            can_turn = np.linalg.matrix_rank(points[nodes] - points[nodes[0]]) >= dim - 1
            coupled = set(_ALL) if can_turn else set()
            self._distributing(card, scope, node, nodes, weights[nodes], coupled)
            return
        named = self.dofs.join(np.append(node, nodes))
        vectors = np.eye(dim)[:, None] * np.append(1, -weights[nodes] / total)[:, None]
        equations = Equations.of_vectors(np.tile(named, (dim, 1)), vectors, source_of(card))
        self.equations.append(equations)

    def _refuse_bare_elements(self, cards: Cards) -> None:
        elements = [each for each in self.mesh.elements if each.type.startswith("DCOUP")]
        couplings = sum(card.keyword == "DISTRIBUTINGCOUPLING" for card, _ in cards)
        if sum(len(each.keys) for each in elements) > couplings:
            raise elements[-1].card.error("has an element with no *DISTRIBUTING COUPLING")
