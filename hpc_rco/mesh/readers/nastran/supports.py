"""SPC, SPC1 and SPCADD, and the permanent supports of GRID cards."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.mesh.connections import Equations
from hpc_rco.mesh.readers.nastran.cards import Bulk, Fields
from hpc_rco.mesh.readers.nastran.control import Subcase
from hpc_rco.mesh.readers.nastran.dofs import Dofs, along_axes
from hpc_rco.mesh.readers.nastran.nodes import Nodes

CARDS = ("SPC", "SPC1", "SPCADD")


@dataclass
class Held:
    axes: list[tuple[int, int]]  # node and axis
    oblique: list[Equations]  # for nodes that are held along other directions

    def is_like(self, other: "Held") -> bool:
        def terms(held: Held) -> list[tuple]:
            return [(*each.nodes, *each.axes, *each.factors) for each in held.oblique]

        return self.axes == other.axes and terms(self) == terms(other)


class Supports:
    def __init__(self, bulk: Bulk, grid: Nodes, dofs: Dofs) -> None:
        self._grid, self._dofs = grid, dofs
        self._sets, self._unions = bulk.by_set(CARDS[:2]), bulk.by_set(["SPCADD"])

    def _members(self, number: int) -> list[int]:
        """The plain sets of a union. Where one of each has the same id, the union counts."""
        found, pending = {number}, [number]
        while pending:
            for fields in self._unions.get(pending.pop(), []):
                for member in map(fields.integer, fields.filled(1)):
                    if member not in self._sets and member not in self._unions:
                        raise fields.error(f"names the set {member}, which has no SPC or SPC1")
                    if member == fields.integer(0):
                        raise fields.error("names itself")
                    pending += [] if member in found else [member]
                    found.add(member)
        return sorted(found - set(self._unions))

    def _entries(self, fields: Fields) -> Iterator[tuple[int, set[int], Fields]]:
        if fields.card.name == "SPC1":
            components = fields.components(1)
            for node in self._grid.listed(fields, fields.filled(2)):
                yield node, components, fields
            return
        if len(fields) > 7:
            raise fields.error("has more than two nodes")
        for first in (1, 4) if fields.text(4) else (1,):
            if fields.real(first + 2):
                raise fields.error("prescribes a displacement other than 0, which is not supported")
            yield self._grid.at(fields, first), fields.components(first + 1), fields

    def _held(self, number: int | None) -> Held:
        """By a set, and by the GRID cards."""
        entries = self._grid.permanent_supports()
        for member in [] if number is None else self._members(number):
            entries += [entry for fields in self._sets[member] for entry in self._entries(fields)]
        merged: dict[int, tuple[set[int], Fields]] = {}
        for node, components, fields in entries:
            earlier, card = merged.get(node, (set(), fields))
            merged[node] = earlier | components, card
        held = Held([], [])
        for node, (components, fields) in sorted(merged.items()):
            for carrier, directions in self._dofs.held(node, components):
                if (axes := along_axes(directions)) is not None:
                    held.axes += [(carrier, axis) for axis in axes]
                else:
                    nodes = np.full((len(directions), 1), carrier)
                    vectors = directions[:, None].round(14)
                    held.oblique.append(Equations.of_vectors(nodes, vectors, fields.source))
        return held

    def _only_set(self) -> int | None:
        """The set that is meant in a file with no case control."""
        named = {f.integer(n) for each in self._unions.values() for f in each for n in f.filled(1)}
        free = sorted({*self._sets, *self._unions} - named)
        if len(free) > 1:
            raise InputError(
                f"it has the support sets {free[0]} and {free[1]}, and no case control to choose "
                f"one; join them with SPCADD, or put SPC = {free[0]} above a BEGIN BULK"
            )
        return free[0] if free else None

    def of(self, subcases: list[Subcase] | None) -> Held:
        """The supports, which all subcases must share."""
        by_set: dict[int | None, Held] = {}
        for subcase in (each for each in subcases or [] if not each.factors):
            command = subcase.commands.get("SPC")
            number = (command.number() or None) if command else None
            if number in by_set:
                continue
            if command and number and number not in self._sets and number not in self._unions:
                raise command.line.error(f"SPC selects the set {number}, which has no cards")
            by_set[number] = self._held(number)
            if not by_set[number].is_like(next(iter(by_set.values()))):
                message = (
                    f"{subcase.name} has other supports (SPC) than the first subcase; supports "
                    "that change between subcases are not supported"
                )
                raise command.line.error(message) if command else InputError(message)
        if not by_set:
            by_set[None] = self._held(self._only_set() if subcases is None else None)
        return next(iter(by_set.values()))
