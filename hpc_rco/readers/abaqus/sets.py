"""A deck's node sets and element sets. A set's kind is its keyword, NSET or ELSET."""

import logging
import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from hpc_rco.errors import suggest
from hpc_rco.helpers.arrays import Array
from hpc_rco.readers.abaqus.cards import Card, DeckError, Line, Quoted
from hpc_rco.readers.abaqus.dialect import Dialect
from hpc_rco.readers.abaqus.geometry import DeckMesh
from hpc_rco.readers.abaqus.instances import Cards, Scope
from hpc_rco.readers.abaqus.names import Names, full_name

log = logging.getLogger(__name__)

#: How many sets may wait for one another, each naming one that stands further down.
SET_DEPTH = 50
MOST_MEMBERS = 100_000_000  # of all sets together
_MOST_REPEATS = 1e15  # keeps a count finite where each set doubles the one before
_MEMBERS_PER_CARD = 100  # a card of a named set takes about as long to gather as this many
_MOST_SUGGESTIONS = 20  # each compares with every name
_NOUNS = {"NSET": "node", "ELSET": "element"}
_KINDS = {"NODE": "NSET", "NSET": "NSET", "ELEMENT": "ELSET", "ELSET": "ELSET"}
_ID = re.compile(r"\+?\d{1,11}(\.0*)?", re.ASCII)


class Members(NamedTuple):
    items: Array  # positions of nodes or elements, or rows (cell, face)
    times: Array  # how often each is listed, which is how often CalculiX loads it
    missing: DeckError | None = None  # about an id that is listed and not defined

    @classmethod
    def once(cls, items: Array) -> "Members":
        return cls(items, np.ones(len(items)))


def merged(parts: list[Members]) -> Members:
    """Sorted, with each item once."""
    parts = parts or [Members.once(np.zeros(0, np.int64))]
    listed = np.concatenate([part.items for part in parts])
    items, rows = np.unique(listed, return_inverse=True, axis=0 if listed.ndim > 1 else None)
    times = np.bincount(rows.ravel(), np.concatenate([part.times for part in parts]), len(items))
    missing = next((part.missing for part in parts if part.missing), None)
    return Members(items, times.clip(max=_MOST_REPEATS), missing)


class Sets:
    """Sets may be defined anywhere. A fault in one is raised only if the deck uses it."""

    def __init__(self, cards: Cards, scopes: dict[str, Scope], mesh: DeckMesh, dialect: Dialect):
        self._cards, self._scopes, self._mesh, self._dialect = cards, scopes, mesh, dialect
        self._index = {"NSET": mesh.node_index, "ELSET": mesh.element_index}
        definitions = []
        for place, (card, scope) in enumerate(cards):
            if card.keyword in _NOUNS:
                card.allow("NSET", "ELSET", "GENERATE", "INSTANCE", "INTERNAL", "UNSORTED")
                card.required(card.keyword)
            if (kind := _KINDS.get(card.keyword)) and card.parameters.get(kind):
                definitions.append((kind, full_name(scope, card.parameters[kind]), place))
        self.names = {
            kind: Names([(n, cards[p][0].line) for k, n, p in definitions if k == kind], dialect)
            for kind in _NOUNS
        }
        #: For each (kind, key), the places of the cards that add to it.
        self._places: dict[tuple[str, str], list[int]] = defaultdict(list)
        for kind, name, place in definitions:
            self._places[kind, self.names[kind].key(name)].append(place)
        self._of_cards: dict[int, Members | DeckError] = {}
        self._unions: dict[tuple[int, ...], Members] = {}
        self._open: list[int] = []
        self._gaps_told: set[str] = set()
        self._room = MOST_MEMBERS
        self._unknown_names = 0
        for _, _, place in definitions:  # in order, so that a set finds those above it done
            self._of_card(place)

    def named(self, kind: str, name: str, scope: Scope, line: Line) -> Members:
        """For a parameter that names a set."""
        if (members := self._named(kind, name, scope, line)) is None:
            members = self._single(kind, name, scope, line)
        return self._used(members)

    def find(self, kind: str, text: str, scope: Scope, line: Line) -> Members:
        """For a field that holds an id or a set's name. An id goes first, as in the solvers."""
        if _ID.fullmatch(text) and not isinstance(text, Quoted):
            members = self._by_id(kind, [line.integer(text)], scope, line)
            if not members.missing:
                return members
        return self.named(kind, text, scope, line)

    def in_order(self, text: str, scope: Scope, line: Line) -> Array:
        """The nodes that a field names, by rising id, or as listed if their set is UNSORTED."""
        nodes = self.find("NSET", text, scope, line).items
        if len(nodes) < 2:
            return nodes
        places = self._places[("NSET", self.names["NSET"].key(full_name(scope, text)))]
        cards = [self._cards[place] for place in places]
        if not any("UNSORTED" in card.parameters for card, _ in cards):
            return nodes[np.argsort(self._mesh.node_keys[nodes])]
        if any(card.keyword != "NSET" for card, _ in cards):
            raise line.error(f"the set {text} is UNSORTED, and *NODE adds to it")
        listed = np.concatenate([part.items for each in cards for part in self._listed(*each)])
        return listed[np.sort(np.unique(listed, return_index=True)[1])]

    def usable(self) -> list[tuple[str, list[str], Array]]:
        """Every sound set's kind, spellings and members, for a config to name."""
        found = []
        for (kind, key), places in self._places.items():
            spellings = self.names[kind].spellings[key]
            try:
                members = self._union(places)
                if members.missing and str(members.missing) not in self._gaps_told:
                    raise members.missing
                found.append((kind, spellings, members.items))
            except DeckError as error:  # had the deck used this set, it would have failed by now
                log.warning("%s, so the set %s cannot be used", error, spellings[0])
        return found

    def _used(self, members: Members) -> Members:
        if members.missing and not len(members.items):
            raise members.missing
        if members.missing and str(members.missing) not in self._gaps_told:
            self._gaps_told.add(str(members.missing))
            log.warning("%s, so the set goes without it, as in CalculiX", members.missing)
        return members

    def _single(self, kind: str, text: str, scope: Scope, line: Line) -> Members:
        """An id, perhaps behind an instance's name."""
        instance, dot, number = text.rpartition(".")
        if dot and (instance + dot).upper() in self._scopes:
            scope, text = self._scopes[(instance + dot).upper()], number
        if not _ID.fullmatch(text):
            message = f"there is no {_NOUNS[kind]} set '{text[:80]}'"
            self._unknown_names += 1
            if self._unknown_names <= _MOST_SUGGESTIONS:
                message += "; " + suggest(text[:80], self.names[kind].known())
            raise line.error(message)
        return self._by_id(kind, [line.integer(text)], scope, line)

    def _by_id(self, kind: str, ids: list[int], scope: Scope, line: Line) -> Members:
        found = self._index[kind].find(np.array(ids, np.int64) + scope.offset)
        members = Members.once(found[found >= 0])
        if len(members.items) < len(ids):
            error = line.error(f"{_NOUNS[kind]} {ids[found.argmin()]} is not defined")
            return members._replace(missing=error)
        return members

    def _named(self, kind: str, name: str, scope: Scope, line: Line) -> Members | None:
        """The whole set, or within a set's card the part of it that the solver has by then."""
        places = self._places.get((kind, self.names[kind].key(full_name(scope, name))))
        if places is None or not self._open:
            return self._union(places) if places else None
        here = self._open[-1]
        self._spend(_MEMBERS_PER_CARD * len(places), line)
        above = [place for place in places if place < here] or places
        # CalculiX reads all *NODE and *ELEMENT cards before any *NSET or *ELSET.
        sorted_first = [p for p in places if p < here or p in self._mesh.defined] or places
        if set(self._open) & {*above, *sorted_first}:
            raise line.error(f"the set {name} contains itself")
        abaqus, calculix = self._union(above), self._union(sorted_first)
        if not np.array_equal(abaqus.items, calculix.items):
            self._dialect.differs(
                line,
                f"{name} gains members further down, and stands here for {len(calculix.items)} "
                f"{_NOUNS[kind]}s in CalculiX and {len(abaqus.items)} in Abaqus",
            )
        return calculix if self._dialect.is_calculix else abaqus

    def _union(self, places: list[int]) -> Members:
        if (key := tuple(places)) not in self._unions:
            parts = []
            for place in places:
                if isinstance(part := self._of_card(place), DeckError):
                    raise part.with_traceback(None)
                parts.append(part)
            self._unions[key] = merged(parts) if len(parts) > 1 else parts[0]
        return self._unions[key]

    def _of_card(self, place: int) -> Members | DeckError:
        """What one card adds to its set, or else its fault."""
        if place not in self._of_cards:
            card, scope = self._cards[place]
            self._open.append(place)
            try:
                if len(self._open) > SET_DEPTH:
                    raise card.error(
                        f"ends a chain of over {SET_DEPTH} sets that each name a later one"
                    )
                if place in self._mesh.defined:
                    index = self._index[_KINDS[card.keyword]]
                    parts = [Members.once(index.find(self._mesh.defined[place]))]
                else:
                    parts = self._listed(card, scope)
                self._of_cards[place] = merged(parts)
            except DeckError as error:
                if self._room < 0:
                    raise
                self._of_cards[place] = error
            self._open.pop()
        return self._of_cards[place]

    def _spend(self, count: int, line: Line) -> None:
        self._room -= count
        if self._room < 0:
            raise line.error(f"the sets exceed the limit of {MOST_MEMBERS:,} members in all")

    def _counted(self, members: Members, line: Line) -> Members:
        self._spend(len(members.items), line)
        return members

    def _listed(self, card: Card, scope: Scope) -> list[Members]:
        kind, parts = card.keyword, []
        own_key = self.names[kind].key(full_name(scope, card.parameters[kind]))
        if instance := card.parameters.get("INSTANCE"):
            if (key := instance.upper() + ".") not in self._scopes:
                raise card.error(f"names the instance {instance}, which is not defined")
            scope = self._scopes[key]

        def entry(kind: str, text: str, line: Line) -> Members:
            members = self._named(kind, text, scope, line)
            return self._counted(members or self._single(kind, text, scope, line), line)

        if kind == "NSET" and "ELSET" in card.parameters:
            elements = entry("ELSET", card.required("ELSET"), card.line)
            nodes = Members.once(self._mesh.nodes_of(elements.items))
            parts.append(nodes._replace(missing=elements.missing))
        for line, fields in card.rows():
            fields = [text for text in fields if text]
            if "GENERATE" in card.parameters:
                parts.append(self._counted(self._range(kind, fields, scope, line), line))
                continue
            ids = [line.integer(text) for text in fields if text.isdigit()]
            parts.append(self._by_id(kind, ids, scope, line))
            for text in fields:
                if not text.isdigit() and self.names[kind].key(full_name(scope, text)) != own_key:
                    parts.append(entry(kind, text, line))
        return parts

    def _range(self, kind: str, fields: list[str], scope: Scope, line: Line) -> Members:
        """Those ids of a GENERATE line that exist, so that its length costs nothing."""
        first, last, step = [*map(line.integer, fields), 1, 0, 0][:3]
        if len(fields) not in (2, 3) or last < first or not step:
            raise line.error("GENERATE needs a first id, a last one and perhaps a step")
        index = self._index[kind]
        first, last = first + scope.offset, last + scope.offset
        items = index.between(first, last, step)
        # CalculiX always takes the last id, which for nodes it cuts to the highest there is.
        end = min(last, int(index.labels[-1])) if kind == "NSET" else last
        if end > first and (end - first) % step and len(extra := index.between(end, end, 1)):
            self._dialect.differs(
                line,
                f"the steps of GENERATE pass over {_NOUNS[kind]} {end - scope.offset}, which "
                "CalculiX adds as the end of the range",
            )
            if self._dialect.is_calculix:
                items = np.append(items, extra)
        return Members.once(items)
