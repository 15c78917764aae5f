"""The sets that SPC = or MPC = selects, and that every subcase must share."""

from collections.abc import Callable
from typing import TypeVar

from hpc_rco.errors import InputError
from hpc_rco.readers.nastran.cards import Bulk, Fields
from hpc_rco.readers.nastran.control import Subcase

Content = TypeVar("Content")


class Selection:
    def __init__(self, bulk: Bulk, cards: tuple[str, ...], what: str) -> None:
        """The first of `cards` is also the command's name, and the last joins sets of the others.

        `what` is one member in words, such as "support".
        """
        self._command, self._plain, self._union, self._what = cards[0], cards[:-1], cards[-1], what
        self._sets, self._unions = bulk.by_set(self._plain), bulk.by_set([self._union])

    def add(self, fields: Fields) -> None:
        """A card of another kind, which is selected by its id too."""
        self._sets.setdefault(fields.integer(0), []).append(fields)

    def _exists(self, number: int) -> bool:
        return number in self._sets or number in self._unions

    def _cards(self, number: int | None) -> list[Fields]:
        """Where a plain set and a union have the same id, the union counts."""
        if number is None:
            return []
        found, pending = {number}, [number]
        while pending:
            for fields in self._unions.get(pending.pop(), []):
                for member in map(fields.integer, fields.filled(1)):
                    if not self._exists(member):
                        plain = " or ".join(self._plain)
                        raise fields.error(f"names the set {member}, which has no {plain}")
                    if member == fields.integer(0):
                        raise fields.error("names itself")
                    pending += [] if member in found else [member]
                    found.add(member)
        return [
            card
            for each in sorted(found)
            for card in self._sets.get(each, [])
            if each not in self._unions or card.card.name not in self._plain
        ]

    def _only_set(self) -> int | None:
        """The set that is meant in a file with no case control."""
        named = {f.integer(n) for each in self._unions.values() for f in each for n in f.filled(1)}
        free = sorted({*self._sets, *self._unions} - named)
        if len(free) > 1:
            raise InputError(
                f"it has the {self._what} sets {free[0]} and {free[1]}, and no case control to "
                f"choose one; join them with {self._union}, or put {self._command} = {free[0]} "
                "above a BEGIN BULK. Every other set that is to count then needs its LOAD =, "
                "SPC = or MPC = there too"
            )
        return free[0] if free else None

    def shared(
        self, subcases: list[Subcase] | None, read: Callable[[list[Fields]], Content]
    ) -> Content:
        """What `read` makes of the selected cards, which must be equal for all subcases."""
        by_set: dict[int | None, Content] = {}
        for subcase in (each for each in subcases or [] if not each.factors):
            command = subcase.commands.get(self._command)
            number = (command.number() or None) if command else None
            if number in by_set:
                continue
            if command and number and not self._exists(number):
                message = f"{self._command} selects the set {number}, which has no cards"
                raise command.line.error(message)
            by_set[number] = read(self._cards(number))
            if by_set[number] != next(iter(by_set.values())):
                message = (
                    f"{subcase.name} has other {self._what}s ({self._command}) than the first "
                    f"subcase; {self._what}s that change between subcases are not supported"
                )
                raise command.line.error(message) if command else InputError(message)
        if not by_set:
            return read(self._cards(self._only_set() if subcases is None else None))
        return next(iter(by_set.values()))
