"""An Abaqus or CalculiX deck as keyword cards, with its includes read in place."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from hpc_rco.errors import InputError
from hpc_rco.helpers.text import read_text
from hpc_rco.mesh.whole import SIZE_LIMIT

INCLUDE_DEPTH = 16
_MOST_FILES = 10_000
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)
_CONTINUED = re.compile(
    r"[A-Za-z][A-Za-z ]*=|(generate|internal|unsorted|perturbation|nlgeom)\s*(,|$)", re.IGNORECASE
)


class DeckError(InputError):
    """Its message already names the file and the line."""


class Line(NamedTuple):
    text: str
    file: str
    row: int

    def error(self, message: str) -> DeckError:
        return DeckError(f"{self.file}, line {self.row}: {message}")

    def fields(self) -> list[str]:
        """Without those that trailing commas leave empty."""
        text = self.text.rstrip(", \t")
        parts = re.split(r',(?=(?:[^"]*"[^"]*")*[^"]*$)', text) if '"' in text else text.split(",")
        return [part.strip().replace('"', "") for part in parts] if text else []

    def number(self, text: str) -> float:
        """As in Fortran, an empty field is 0 and an exponent may have a D."""
        value = (
            float(text.lower().replace("d", "e") or 0)
            if not text or _NUMBER.fullmatch(text)
            else math.nan
        )
        if not math.isfinite(value):
            raise self.error(f"'{text}' is not a number")
        return value

    def integer(self, text: str) -> int:
        if text.isascii() and text.isdigit() and len(text) < 12:
            return int(text)
        if not text or not 0 <= (value := self.number(text)) < 1e11 or value % 1:
            raise self.error(f"'{text}' is not a whole number from 0 up")
        return int(value)


@dataclass
class Card:
    keyword: str  # in capitals, with no spaces
    parameters: dict[str, str]  # with names like the keyword's
    line: Line
    data: list[Line] = field(default_factory=list)

    def error(self, message: str) -> DeckError:
        return self.line.error(f"{self.line.fields()[0].upper()} {message}")

    def allow(self, *names: str) -> None:
        """Refuse any other parameter, since it might change the answer."""
        for name in self.parameters:
            if name not in names:
                raise self.error(f"has the parameter {name}, which is not supported")

    def required(self, name: str) -> str:
        if not self.parameters.get(name):
            raise self.error(f"needs {name}=")
        return self.parameters[name]


def _card(line: Line) -> Card:
    keyword, *rest = line.fields()
    pairs = [part.partition("=") for part in rest if part]
    parameters = {"".join(name.upper().split()): value.strip() for name, _, value in pairs}
    return Card("".join(keyword[1:].upper().split()), parameters, line)


class _Reader:
    def __init__(self) -> None:
        self._bytes_left, self._files = SIZE_LIMIT, 0

    def _own_lines(self, path: Path) -> Iterator[Line]:
        """Without comments, and with keywords that run over several lines joined."""
        text, name, held = read_text(path, self._bytes_left), str(path), None
        self._bytes_left, self._files = self._bytes_left - path.stat().st_size, self._files + 1
        for row, raw in enumerate(text.split("\n"), 1):
            if not (content := raw.partition("**")[0].strip()):
                continue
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
                yield from self.items(self._locate(card, name.replace("\\", "/"), chain), chain)

    def _locate(self, card: Card, name: str, chain: tuple[Path, ...]) -> Path:
        """Solvers look beside the main deck, and editors beside the including file."""
        places = {(deck.parent / name).resolve() for deck in (chain[0], chain[-1])}
        found = [path for path in places if path.is_file()]
        if len(found) != 1:
            fault = (
                "is both beside this file and beside the main deck" if found else "does not exist"
            )
            raise card.error(f"names {name}, which {fault}")
        if found[0] in [path.resolve() for path in chain]:
            raise card.error(f"makes {name} include itself")
        if len(chain) > INCLUDE_DEPTH or self._files >= _MOST_FILES:
            raise card.error(
                f"exceeds the limits of {INCLUDE_DEPTH} includes deep and {_MOST_FILES:,} in all"
            )
        return found[0]


def read_cards(path: Path) -> list[Card]:
    cards: list[Card] = []
    for item in _Reader().items(path):
        if isinstance(item, Card):
            cards.append(item)
        elif not cards:
            raise item.error("there is data before the first keyword")
        else:
            cards[-1].data.append(item)
    return cards
