"""Numbers as spreadsheets write them, in any country, and never by guesswork."""

import re
from contextlib import suppress

import numpy as np

from hpc_rco.helpers.arrays import Array

_OTHER = {".": ",", ",": "."}
#: A mark that cannot be separating thousands, in cells that are joined by NUL characters.
_DECIMAL = {
    mark: re.compile(
        rf"[{mark}](?:\d{{0,2}}(?![\d.,])|\d{{4}}|\d{{3}}[eEdD])|(?<![\d.,])(?:0|\d{{4,}})?[{mark}]\d"
    )
    for mark in ".,"
}
_BOTH = {
    mark: re.compile(rf"\d[{_OTHER[mark]}]\d{{3}}[{mark}]\d|(?:[{_OTHER[mark]}]\d{{3}}){{2}}")
    for mark in ".,"
}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?![\d{mark}])")
    for mark in (".", ",", " ")
}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_LOOKALIKES = str.maketrans("\u2212\u2013\u00a0\u202f\u2009'\u2019", "--     ")


class BadNumber(Exception):
    def __init__(self, index: int, reason: str) -> None:
        self.index, self.reason = index, reason


class NumberStyle:
    """Finds a table's decimal mark from all of its cells, and then reads them.

    1,234 could be either, so it is read only if the table, its delimiter or the user says which.
    """

    def __init__(self, decimal: str | None, delimiter: str) -> None:
        self._mark, self._groups, self._delimiter = decimal, decimal is not None, delimiter
        self._has_whole_numbers = self._has_commas = False

    def observe(self, cells: str) -> None:
        """`cells` are joined by NUL characters."""
        if self._mark is None:
            signs = [
                (found.start(), m)
                for m in ".,"
                if m in cells
                for found in (_DECIMAL[m].search(cells), _BOTH[m].search(cells))
                if found
            ]
            self._mark = min(signs)[1] if signs else None
            self._has_commas |= "," in cells
            self._has_whole_numbers |= bool(re.search(r"(?:^|\0)\s*[+-]?\d+\s*(?:\0|$)", cells))
        if self._mark and not self._groups and _OTHER[self._mark] in cells:
            self._groups = bool(_BOTH[self._mark].search(cells))

    def assumes_comma(self) -> bool:
        """Whether nothing but the delimiter says that the commas are decimal marks."""
        return self._mark is None and self._delimiter == ";" and self._has_commas

    def _decimal_mark(self) -> str | None:
        if self._mark or self._delimiter == ",":
            return self._mark or "."
        # Semicolons are what a spreadsheet writes where the comma is the decimal mark.
        return "," if self._delimiter == ";" else None if self._has_whole_numbers else "."

    def convert(self, cells: str) -> Array:
        mark = self._decimal_mark()
        if cells.isascii() and not any(
            odd in cells for odd in "_" + (_OTHER[mark] if mark else ".,")
        ):
            with suppress(ValueError):
                values = np.array(list(map(float, cells.replace(",", ".").split("\0"))))
                if np.isfinite(values).all():
                    return values
        return np.array(
            [self._one(index, cell, mark) for index, cell in enumerate(cells.split("\0"))]
        )

    def _one(self, index: int, cell: str, mark: str | None) -> float:
        if not (text := cell.translate(_LOOKALIKES).strip()):
            raise BadNumber(index, "the cell is empty; fill it in, or remove the row")
        if grouped := _GROUPED[" "].match(text):
            text = grouped[0].replace(" ", "") + text[grouped.end() :]
        if mark and self._groups and (grouped := _GROUPED[_OTHER[mark]].match(text)):
            text = grouped[0].replace(_OTHER[mark], "") + text[grouped.end() :]
        plain = re.sub("[dD](?=[+-])", "e", text.replace(",", "."))  # Fortran writes 1.5D+03
        if not _PLAIN.fullmatch(plain) or not np.isfinite(value := float(plain)):
            raise BadNumber(index, f"'{cell.strip()[:40]}' is not a finite number")
        if any(odd in text for odd in (_OTHER[mark] if mark else ".,")):
            doubt = (
                f"the decimal mark here is '{mark}'"
                if self._mark
                else "its mark may separate decimals or thousands"
            )
            raise BadNumber(
                index,
                f"'{cell.strip()}' is ambiguous: {doubt}. Correct it, or set scenarios.decimal "
                'to "." or ","',
            )
        return value
