"""The lines of a Nastran file, with its includes read in place, sorted into its sections."""

import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from hpc_rco.errors import InputError
from hpc_rco.helpers.text import read_text
from hpc_rco.mesh.unstructured.whole import SIZE_LIMIT
from hpc_rco.readers.abaqus.cards import Line
from hpc_rco.readers.includes import DeckFiles

log = logging.getLogger(__name__)

_LONGEST_NAME = 50  # lines that the name of an included file may take
_INCLUDE = re.compile(r"\s*INCLUDE(?![A-Z0-9])[\s,]*", re.IGNORECASE)
_BOUNDARY = re.compile(r"\s*(BEGIN|CEND|ENDDATA)\b", re.IGNORECASE)
#: A name that is followed by a number, with no equals sign, as in no command of the case control.
_LIKE_A_CARD = re.compile(r"(?!SUB|SET|LABE|TITL)[A-Z]\w*\*?[\s,]+\d[^=]*$", re.IGNORECASE)
_SIGN = re.compile(r"^ *(BEGIN +BULK|CEND\b|INCLUDE\b|GRID\*?[ \t,]+\d)", re.IGNORECASE | re.M)


@dataclass
class Sections:
    control: list[Line]  # the executive and the case control
    bulk: list[Line]
    comments: list[Line]  # those that fill a line, where preprocessors keep their names


def is_nastran(path: Path) -> bool:
    """By the suffix, or for .dat, which Tecplot uses too, by the text."""
    if path.suffix.lower() == ".dat":
        return bool(_SIGN.search(read_text(path, SIZE_LIMIT)))
    return path.suffix.lower() in (".bdf", ".nas", ".fem")


def _included_name(line: Line, start: int, following: Iterator[tuple[int, str]]) -> str:
    """A quoted name may run over several lines."""
    name = line.text[start:].strip()
    if not name.startswith(("'", '"')):
        return name.partition("$")[0].strip()
    quote, name = name[0], name[1:]
    for _ in range(_LONGEST_NAME):
        if quote in name:
            return name.partition(quote)[0].strip()
        name += next(following, (0, ""))[1].strip()
    raise line.error("INCLUDE has no closing quote")


def _included(files: DeckFiles, line: Line, name: str, chain: list[Path]) -> Path:
    return files.find(name, chain, lambda fault: line.error(f"INCLUDE {fault}"))


class _Files:
    def __init__(self) -> None:
        self._files = DeckFiles()
        self.comments: list[Line] = []

    def lines(self, chain: list[Path]) -> Iterator[Line]:
        """Of the last file of a chain of includes, without comments and blank lines."""
        rows, file = self._files.rows(chain[-1]), str(chain[-1])
        for row, raw in rows:
            if include := _INCLUDE.match(raw):
                line = Line(raw, file, row)
                name = _included_name(line, include.end(), rows)
                yield from self.lines([*chain, _included(self._files, line, name, chain)])
            elif raw.startswith("$"):
                self.comments.append(Line(raw, file, row))
            elif (text := raw.partition("$")[0].rstrip()) and not text.startswith(("#", "//")):
                yield Line(text, file, row)


def _warn_of_rest(end: Line, rest: Iterator[Line], main: Path) -> None:
    """Meshers end their files with ENDDATA, which cuts off a deck that includes one."""
    if end.file == str(main):
        return
    line = next((line for line in rest if line.file != end.file), None)
    if line and not _BOUNDARY.match(line.text):
        message = f"this and all that follows is not read, because {end.file} has an ENDDATA"
        log.warning("%s", line.error(message))


def read_sections(path: Path) -> Sections:
    files, lines = _Files(), list[Line]()
    source = files.lines([path])
    bulk_start = case_start = None
    for line in source:
        boundary = _BOUNDARY.match(line.text)
        word = boundary[1].upper() if boundary else ""
        if word == "ENDDATA":
            _warn_of_rest(line, source, path)
            break
        if word == "BEGIN":
            if line.text.upper().split() not in (["BEGIN", "BULK"], ["BEGIN"]):
                raise line.error(f"{line.text.strip()[:80]} is not supported; only BEGIN BULK is")
            # A mesh that is included into the bulk data may have a BEGIN BULK of its own.
            bulk_start = len(lines) if bulk_start is None else bulk_start
            continue
        lines.append(line)
        if word == "CEND":
            case_start = len(lines)
    else:
        if bulk_start is not None and lines[bulk_start:]:
            raise InputError("it has BEGIN BULK and no ENDDATA; is it cut short?")
        if bulk_start is None and lines:
            log.info("note: %s has no ENDDATA, so nothing shows that it is complete", path)
    if bulk_start is None and case_start is not None:
        rows = range(case_start, len(lines))
        bulk_start = next((n for n in rows if _LIKE_A_CARD.match(lines[n].text)), len(lines))
    return Sections(lines[: bulk_start or 0], lines[bulk_start or 0 :], files.comments)
