"""Bulk data as cards, from small, large and free fields with their continuations."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.readers.abaqus.cards import DeckError, Line

_NAME = re.compile(r"[A-Z][A-Z0-9]*")  # meshio ends the names of quadratic solids with _
_DIGITS = re.compile(r"[0-9]{1,400}")
_FREE = re.compile(r" *[^ ,]* *,")
#: What ends a free line to announce its continuation, and cannot be a number or a word of data.
_MARKER = re.compile(r"\*.*|\+(?![\d.]+([EeDd]?[+-]?\d+)?$).*")


def _split(text: str) -> tuple[str, list[str], str]:
    """A line's first field, its data fields filled up with blanks, and its continuation marker."""
    if "," not in text or not _FREE.match(text):
        head = text[:8].strip()
        width = 16 if "*" in head else 8
        return head, [text[n : n + width].strip() for n in range(8, 72, width)], text[72:80].strip()
    head, *fields = (field.strip() for field in text.rstrip(", ").split(","))
    count, marker = 4 if "*" in head else 8, ""
    is_in_last_field = len(fields) == count + 1 and re.fullmatch(r"\+\d+|[A-Za-z]\w*", fields[-1])
    if fields and (is_in_last_field or _MARKER.fullmatch(fields[-1])):
        marker = fields.pop()
    # A free line may hold the fields of several lines.
    return head, fields + [""] * (-len(fields) % count if fields else count), marker


def _head(text: str) -> str:
    is_free = "," in text and _FREE.match(text)
    return (text.partition(",")[0] if is_free else text[:8]).strip().upper()


def _tag(marker: str) -> str:
    """The first character of a marker only says how wide the fields are."""
    return marker.upper().lstrip("+*").strip()


@dataclass(slots=True)
class Card:
    """Its lines are split when they are needed, since a large mesh has millions."""

    name: str
    lines: list[Line]

    def error(self, message: str) -> DeckError:
        return self.lines[0].error(f"{self.name} {message}")

    def fields(self) -> "Fields":
        values: list[str] = []
        for line in self.lines:
            head, fields, _ = _split(line.text)
            if not values and head.upper().rstrip("*_ ") != self.name:
                raise self.error("needs fields that are 8 or 16 columns wide, or commas between")
            if "*" not in head:
                values += [""] * (-len(values) % 8)  # the second half of a large line is optional
            values += fields
        while values and not values[-1]:
            values.pop()
        return Fields(self, values)


@dataclass(slots=True)
class Fields:
    """A card's data, counted from 0 after its name, with 8 to a line. Those left out are blank."""

    card: Card
    values: list[str]

    def __len__(self) -> int:
        return len(self.values)

    def error(self, message: str) -> DeckError:
        return self.card.error(f"{self.text(0)[:20]} {message}")

    @property
    def source(self) -> str:
        """The start of a message about this card."""
        return str(self.error("")).rstrip()

    def text(self, index: int) -> str:
        return self.values[index].upper() if index < len(self.values) else ""

    def _bad(self, index: int, wanted: str) -> DeckError:
        found = f"'{self.text(index)[:40]}'" if self.text(index) else "nothing"
        place = f"field {index % 8 + 2}" + (f" of continuation {index // 8}" if index > 7 else "")
        return self.card.error(f"needs {wanted} in {place}, and has {found}")

    def integer(self, index: int, default: int | None = None) -> int:
        """Without a default, the field must be filled."""
        text = self.text(index)
        if not text and default is not None:
            return default
        digits = text[1:] if text.startswith(("+", "-")) else text
        if not (digits.isascii() and digits.isdigit() and len(digits) < 12):
            raise self._bad(index, "a whole number of up to 11 digits")
        return int(text)

    def integers(self, first: int, count: int) -> list[int]:
        """With 0 for a blank. Most of a large file is these, so plain digits take a short way."""
        texts = self.values[first : first + count]
        digits = "".join(texts)
        if len(texts) == count and all(texts) and _DIGITS.fullmatch(digits):
            numbers = list(map(int, texts))
            if max(numbers) < 10**11:
                return numbers
        return [self.integer(index, 0) for index in range(first, first + count)]

    def real(self, index: int, default: float = 0.0) -> float:
        if not (text := self.text(index)):
            return default
        try:
            return self.card.lines[0].number(text)
        except DeckError:
            raise self._bad(index, "a number below 1e30") from None

    def vector(self, first: int) -> Array:
        return np.array([self.real(first + axis) for axis in range(3)])

    def components(self, index: int) -> set[int]:
        """Translations 0 to 2 and rotations 3 to 5, from digits such as 1236."""
        if not re.fullmatch("0?|[1-6]{1,6}", self.text(index)):
            raise self._bad(index, "digits from 1 to 6")
        return {int(digit) - 1 for digit in self.text(index).strip("0")}

    def filled(self, first: int, end: int | None = None) -> list[int]:
        """The indices of the fields that are not blank."""
        return [n for n, text in enumerate(self.values[first:end], first) if text]

    def ranges(self, indices: list[int]) -> Iterator[tuple[int, int]]:
        """The first and the last id of each entry of a list such as 4, 7 THRU 9."""
        at = 0
        while at < len(indices):
            first = last = self.integer(indices[at])
            if at + 2 < len(indices) and self.text(indices[at + 1]) == "THRU":
                at += 2
                last = self.integer(indices[at])
            yield min(first, last), max(first, last)
            at += 1


def _ending(card: Card) -> str:
    return _tag(_split(card.lines[-1].text)[2])


def _fragments(lines: list[Line]) -> list[Card]:
    """Cards, and nameless runs of continuations whose marker is not that of the line above."""
    fragments: list[Card] = []
    for line in lines:
        if "\t" in line.text:
            line = line._replace(text=line.text.expandtabs(8))
        head = _head(line.text)
        if name := _NAME.match(head):
            fragments.append(Card(name[0], [line]))
        elif head.startswith("="):
            raise line.error("cards that are replicated with = are not supported; write them out")
        elif not fragments:
            raise line.error("this is no card of Nastran's bulk data, and it continues none")
        elif not head or head[0] in "+*":
            if _tag(head) and _tag(head) != _ending(fragments[-1]):
                fragments.append(Card("", []))
            fragments[-1].lines.append(line)
        elif (above := fragments[-1].lines[-1]).text.endswith(","):
            fragments[-1].lines[-1] = above._replace(text=above.text + line.text)
            if len(above.text) > 100_000:
                raise above.error("a line that commas continue may have 100,000 characters")
        else:
            raise line.error(f"'{head[:20]}' is neither the name of a card nor a continuation")
    return fragments


def _join(fragments: list[Card]) -> list[Card]:
    """A continuation may stand anywhere, if just one line ends with its marker."""
    endings = [_ending(fragment) for fragment in fragments]
    counts, places = Counter(endings), {ending: n for n, ending in enumerate(endings)}
    following: dict[int, int] = {}
    for n, fragment in enumerate(fragments):
        if fragment.name:
            continue
        tag = _tag(_head(fragment.lines[0].text))
        # OptiStruct pays no heed to markers, so one that matches nothing continues the line above.
        parent = places[tag] if counts[tag] else n - 1
        if counts[tag] > 1 or following.setdefault(parent, n) != n:
            raise fragment.lines[0].error(f"it is unclear which card the marker {tag} continues")
    for n, fragment in enumerate(fragments):
        while fragment.name and n in following:
            n = following.pop(n)
            fragment.lines += fragments[n].lines
    if following:
        raise fragments[min(following.values())].lines[0].error("this continues no card")
    return [fragment for fragment in fragments if fragment.name]


class Bulk:
    """The cards of the bulk data."""

    def __init__(self, lines: list[Line]) -> None:
        fragments = _fragments(lines)
        self.cards = fragments if all(fragment.name for fragment in fragments) else _join(fragments)
        self.by_name: dict[str, list[Card]] = {}
        for card in self.cards:
            self.by_name.setdefault(card.name, []).append(card)

    def each(self, *names: str) -> Iterator[Fields]:
        for name in names:
            yield from map(Card.fields, self.by_name.get(name, []))

    def by_set(self, names: Iterable[str], second_at: int = 0) -> dict[int, list[Fields]]:
        """By the id in their first field. A card may start a second definition at `second_at`."""
        sets: dict[int, list[Fields]] = {}
        for fields in self.each(*names):
            parts = [fields]
            if second_at and fields.text(second_at):
                halves = fields.values[:second_at], fields.values[second_at:]
                parts = [Fields(fields.card, values) for values in halves]
            for part in parts:
                sets.setdefault(part.integer(0), []).append(part)
        return sets

    def elements(self, name: str) -> list[Fields]:
        """The cards of a kind that has an id for each, without their repetitions."""
        return [only(definitions) for definitions in self.by_set([name]).values()]


def only(definitions: list[Fields]) -> Fields:
    """A definition may be repeated, but not changed."""
    first = definitions[0]
    for other in definitions[1:]:
        if (other.card.name, other.values) != (first.card.name, first.values):
            line = first.card.lines[0]
            raise other.error(f"has the id of another definition, in {line.file}, line {line.row}")
    return first
