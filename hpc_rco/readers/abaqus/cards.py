"""An Abaqus or CalculiX deck as keyword cards, with its includes read in place."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from hpc_rco.errors import InputError
from hpc_rco.readers.includes import DeckFiles

_LARGEST_NUMBER = 1e30  # so that volumes and energies stay finite
_LONGEST_KEYWORD = 10_000  # characters, with its parameters
_NUMBER = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:(?:[eEdD]|(?=[+-]))([+-]?\d+))?", re.ASCII)
_WHOLE_NUMBER = re.compile(r"\+?[\d.]+([eEdD][+-]?\d+)?", re.ASCII)
_CONTINUED = re.compile(
    r"[A-Za-z][A-Za-z ]*=|(generate|internal|unsorted|perturbation|nlgeom)\s*(,|$)", re.IGNORECASE
)


class DeckError(InputError):
    """Its message already names the file and the line."""


class Quoted(str):
    """Text that stood in quotes, which decides whether the blanks in a name count."""


def _quoted_fields(text: str) -> list[str]:
    """Split at the commas outside quotes."""
    fields: list[list[str]] = []
    is_open = False
    for fragment in text.split(","):
        if not is_open:
            fields.append([])
        fields[-1].append(fragment)
        is_open ^= fragment.count('"') % 2 == 1
    joined = [",".join(fragments).strip() for fragments in fields]
    return [Quoted(each.replace('"', "")) if '"' in each else each for each in joined]


class Line(NamedTuple):
    text: str
    file: str
    row: int

    def error(self, message: str) -> DeckError:
        return DeckError(f"{self.file}, line {self.row}: {message}")

    def fields(self) -> list[str]:
        """Without those that trailing commas leave empty."""
        text = self.text.rstrip(", \t")
        if '"' in text:
            return _quoted_fields(text)
        return [part.strip() for part in text.split(",")] if text else []

    def number(self, text: str) -> float:
        """As in Fortran, an empty field is 0, and 1.5D2 and 1.5+2 are 1.5E2."""
        if not text:
            return 0.0
        match = _NUMBER.fullmatch(text)
        if not match:
            raise self.error(f"'{text[:80]}' is not a number")
        value = float(f"{match[1]}e{match[2] or 0}")
        if abs(value) > _LARGEST_NUMBER:
            raise self.error(f"'{text[:80]}' is beyond the limit of {_LARGEST_NUMBER:g}")
        return value

    def integer(self, text: str) -> int:
        if text.isascii() and text.isdigit() and len(text) < 12:
            return int(text)
        if not _WHOLE_NUMBER.fullmatch(text) or (value := self.number(text)) >= 1e11 or value % 1:
            raise self.error(f"'{text[:80]}' is not a whole number from 0 up")
        return int(value)


@dataclass
class Card:
    keyword: str  # in capitals, with no spaces
    parameters: dict[str, str]  # with names like the keyword's
    line: Line
    data: list[Line] = field(default_factory=list)

    @property
    def title(self) -> str:
        """The keyword as messages show it."""
        return self.line.fields()[0].upper()

    def error(self, message: str) -> DeckError:
        return self.line.error(f"{self.title} {message}")

    def option(self, name: str, default: str = "") -> str:
        """A parameter's value, in capitals and with no spaces."""
        return squeezed(self.parameters.get(name, default))

    def rows(self) -> list[tuple[Line, list[str]]]:
        """The data lines that hold more than commas, with their fields."""
        return [(line, fields) for line in self.data if (fields := line.fields())]

    def allow(self, *names: str) -> None:
        """Refuse any other parameter, since it might change the answer."""
        for name in self.parameters:
            if name not in names:
                raise self.error(f"has the parameter {name}, which is not supported")

    def required(self, name: str) -> str:
        if not self.parameters.get(name):
            raise self.error(f"needs {name}=")
        return self.parameters[name]


def squeezed(text: str) -> str:
    return "".join(text.upper().split())


def _card(line: Line) -> Card:
    keyword, *rest = line.fields()
    parameters: dict[str, str] = {}
    for part in filter(None, rest):
        name, _, value = part.partition("=")
        value = Quoted(value.strip()) if isinstance(part, Quoted) else value.strip()
        parameters[squeezed(name)] = value
    return Card(squeezed(keyword[1:]), parameters, line)


class _Reader:
    def __init__(self, main: Path) -> None:
        self._main, self._files = str(main), DeckFiles()
        #: Of the main file alone: an included mesh may come from another program.
        self.comments: list[Line] = []

    def _own_lines(self, path: Path) -> Iterator[Line]:
        """Without comments, and with keywords that run over several lines joined."""
        name, held = str(path), None
        for row, raw in self._files.rows(path):
            content, _, comment = raw.partition("**")
            if comment and name == self._main:
                self.comments.append(Line(comment.strip(), name, row))
            if not (content := content.strip()):
                continue
            if held and len(held.text) > _LONGEST_KEYWORD:
                raise held.error(f"a keyword line may have {_LONGEST_KEYWORD:,} characters")
            if held and held.text.endswith(",") and _CONTINUED.match(content):
                held = held._replace(text=held.text + content)
                continue
            if held:
                yield held
            held = Line(content, name, row) if content[0] == "*" else None
            if not held:
                yield Line(content, name, row)
        if held:
            yield held

    def items(self, path: Path, chain: tuple[Path, ...] = ()) -> Iterator[Line | Card]:
        chain = (*chain, path)
        for line in self._own_lines(path):
            if line.text[0] != "*":
                yield line
                continue
            card = _card(line)
            if card.keyword == "INCLUDE":
                card.required("INPUT")
            name = card.parameters.pop("INPUT", None)
            if card.keyword != "INCLUDE":
                yield card
            if name:
                yield from self.items(self._files.find(name, chain, card.error), chain)


def read_cards(path: Path) -> tuple[list[Card], list[Line]]:
    """The cards, and the main file's comments."""
    cards: list[Card] = []
    reader = _Reader(path)
    for item in reader.items(path):
        if isinstance(item, Card):
            cards.append(item)
        elif not cards:
            raise item.error("there is data before the first keyword")
        else:
            cards[-1].data.append(item)
    return cards, reader.comments
