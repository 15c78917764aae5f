"""Parts, placed as their instances."""

import logging
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial.transform import Rotation

from hpc_rco.errors import suggest
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.unstructured.whole import SIZE_LIMIT
from hpc_rco.readers.abaqus.cards import Card, Line

log = logging.getLogger(__name__)

#: Ids of the n-th instance start at n times this, so that instances may share ids.
ID_SPAN = 1 << 40
MOST_COPIED_CARDS = 1_000_000
_ENDS = ("ENDPART", "ENDINSTANCE", "ASSEMBLY", "ENDASSEMBLY")


@dataclass
class Scope:
    """An instance, or the deck outside any."""

    prefix: str = ""
    offset: int = 0
    turn: Array = field(default_factory=lambda: np.eye(3))
    shift: Array = field(default_factory=lambda: np.zeros(3))


#: The cards of a deck in their order, each with the instance that it belongs to.
Cards = list[tuple[Card, Scope]]


def _placed(card: Card, offset: int) -> Scope:
    """An instance is moved by its first line, and then turned about the axis in its second."""
    scope = Scope(card.required("NAME") + ".", offset)
    for line in card.data:
        values = np.array([line.number(text) for text in line.fields()])
        if len(values) == 7 and (length := np.linalg.norm(axis := values[3:6] - values[:3])):
            scope.turn = Rotation.from_rotvec(np.radians(values[6]) * axis / length).as_matrix()
            scope.shift = scope.turn @ (scope.shift - values[:3]) + values[:3]
        elif len(values) <= 3 and line is card.data[0]:
            scope.shift = np.pad(values, (0, 3 - len(values)))
        else:
            raise line.error(
                "*INSTANCE takes a translation, then two points of an axis and an angle"
            )
    return scope


def _check_size(cards: list[Card], parts: dict[str, list[Card]]) -> None:
    """Before any copy is made: a short file can ask for more of them than memory holds."""
    sizes = {
        name: sum(len(line.text) for card in part for line in (card.line, *card.data))
        for name, part in parts.items()
    }
    size = count = 0
    for card in cards:
        name = card.parameters.get("PART", "").upper()
        if card.keyword == "INSTANCE" and name in parts:
            size += sizes[name]
            count += len(parts[name])
            if size > SIZE_LIMIT or count > MOST_COPIED_CARDS:
                raise card.error(
                    f"takes the copies of parts past the limits of {SIZE_LIMIT:,} bytes and "
                    f"{MOST_COPIED_CARDS:,} cards"
                )


def _split_parts(cards: list[Card]) -> tuple[dict[str, list[Card]], list[Card]]:
    """The cards of each part, by its name in capitals, and those outside any."""
    parts: dict[str, list[Card]] = {}
    current = outside = list[Card]()
    for card in cards:
        if card.keyword == "PART":
            current = parts[card.required("NAME").upper()] = []
        elif card.keyword in ("INSTANCE", *_ENDS):
            current = outside
            outside.append(card)
        else:
            current.append(card)
    return parts, outside


def _without_assembly_name(cards: list[Card]) -> list[Card]:
    """In supports and loads, Assembly.Bolt-1.head is Bolt-1.head."""
    names = {c.option("NAME") for c in cards if c.keyword == "ASSEMBLY"}
    names -= {c.option("NAME") for c in cards if c.keyword == "INSTANCE"}
    prefixes = tuple(f"{name}." for name in names if name)

    def shortened(line: Line) -> Line:
        is_full = line.text.upper().startswith(prefixes)
        return line._replace(text=line.text.partition(".")[2]) if is_full else line

    return [
        replace(card, data=list(map(shortened, card.data)))
        if prefixes and card.keyword in ("BOUNDARY", "CLOAD", "DLOAD", "DSLOAD")
        else card
        for card in cards
    ]


def expand_instances(cards: list[Card]) -> tuple[Cards, dict[str, Scope]]:
    """Every card with its scope, a part's once for each instance, and the scopes by prefix."""
    parts, outside = _split_parts(_without_assembly_name(cards))
    _check_size(outside, parts)
    scopes, expanded = {"": Scope()}, Cards()
    scope = scopes[""]
    for card in outside:
        if card.keyword == "INSTANCE":
            card.allow("NAME", "PART")
            if (name := card.required("PART").upper()) not in parts:
                raise card.error(
                    f"names the part {name}, which is not defined; {suggest(name, parts)}"
                )
            scope = _placed(card, len(scopes) * ID_SPAN)
            if scopes.setdefault(scope.prefix.upper(), scope) is not scope:
                raise card.error("repeats a name")
            expanded += [(each, scope) for each in parts[name]]
        elif card.keyword in _ENDS:
            scope = scopes[""]
        else:
            expanded.append((card, scope))
    if len(parts) == 1 and len(scopes) == 1:  # a lone part, as some exporters write a mesh
        expanded[:0] = [(card, scope) for card in next(iter(parts.values()))]
    elif unused := set(parts) - {
        c.parameters["PART"].upper() for c in cards if c.keyword == "INSTANCE"
    }:
        log.warning(
            "the parts %s have no instance, so they are not in the model", ", ".join(sorted(unused))
        )
    return expanded, scopes
