"""Rows of a load table that hold no sample: units, comments, totals and other statistics."""

import re

import numpy as np

from hpc_rco.helpers.arrays import Array

Row = tuple[int, list[str]]  # its number as a spreadsheet shows it, and its cells

_NUMBER = re.compile(r"\s*[+\-\u2212]?[.,]?\d(?!/[a-z])")
_ONLY_NUMBER = re.compile(
    r"\s*[+\-\u2212]?((\d{1,3}([.,']\d{3})+|\d+)(\.\d*|,\d+)?|[.,]\d+)([eEdD][+-]?\d+)?\s*"
)
#: A load case called #1, a spreadsheet's error, or a rule.
NO_COMMENT = re.compile(r"#(\d|N/?[AV]\b|[A-Z/0]+[!?]|#+\s*$)")
_DASHES = re.compile(r"[-\u2010-\u2015\u2212]+")
_FAILED = re.compile(r"over ?(load|flow|range)?|ov[lf]d?|invalid|fault|bad", re.IGNORECASE)
_RULE = re.compile(r"[-=#*_~+| ]{3,}")
_NO_VALUE = re.compile(
    r"[+-]?(nan|inf(inity)?)|n[/.]?a\.?|null|none|nil|missing|err(or)?|#.*|\?+", re.IGNORECASE
)
_UNIT = re.compile(
    r"[\[(].*[\])]|(in )?((k|m|g|da|[µμu]|kilo)?"
    r"(n|pa|bar|psi|ksi|lbs?|lbf|kips?|gf?|p|t|v|m|ft|in|newtons?|factor|%)[ */.·⋅^23²³-]*){1,3}",
    re.IGNORECASE,
)
_ABOUT_UNITS = re.compile(r"[\[(]?(units?|einheit(en)?|m?s|sec|min|h)[\])]?:?", re.IGNORECASE)
_TOTAL = r"(?:[^\0]* )?(?:sub)?totals?|sum|summe|gesamt(?:ergebnis)?"
_STATISTIC = r"mean|average|avg|mittelwert|median|m(?:ax|in)(?:imum)?|std\.? ?(?:dev)?|stdev|rms"
_LABEL = re.compile(rf"\0 *(?:({_TOTAL})|{_STATISTIC})[ .:]*(?=\0)", re.IGNORECASE)


def is_number(cell: str) -> bool:
    """Whether it starts like one."""
    return bool(_NUMBER.match(cell))


def is_only_number(cell: str) -> bool:
    """Whether it is one number and no more, in any country's style."""
    return bool(_ONLY_NUMBER.fullmatch(cell))


def is_word(cell: str) -> bool:
    """Whether it is a name, and neither a number nor a sign for a missing one, such as NaN."""
    text = cell.strip()
    is_missing = any(sign.fullmatch(text) for sign in (_NO_VALUE, _DASHES, _FAILED))
    return bool(text) and not is_number(text) and not is_missing


def filled(cells: list[str]) -> list[str]:
    return [text for cell in cells if (text := cell.strip())]


def is_rule(cells: list[str]) -> bool:
    """A line drawn with # or - or the like."""
    return all(map(_RULE.fullmatch, filled(cells)))


def is_comment(cells: list[str]) -> bool:
    """A row that starts with # and a space, or with # and holds no number."""
    if not cells or not cells[0].startswith("#") or NO_COMMENT.match(cells[0]):
        return False
    return cells[0].startswith("# ") or not any(map(is_only_number, cells))


def is_units_row(cells: list[str], wanted: list[int]) -> bool:
    """A word such as OVERLOAD is a sample that failed, so only what reads like units counts."""
    texts = [cells[n].strip() for n in wanted if n < len(cells)]
    if any(map(is_number, cells)) or any(map(_NO_VALUE.fullmatch, texts)):
        return False
    if any(map(_UNIT.fullmatch, texts)) or any(map(_ABOUT_UNITS.fullmatch, filled(cells))):
        return True
    # Dashes beside a load case's name are missing values.
    first = cells[0].strip()
    is_unnamed = not first or _DASHES.fullmatch(first) or _UNIT.fullmatch(first)
    return bool(is_unnamed and any(texts) and all(map(_DASHES.fullmatch, filled(texts))))


class Labels:
    """Watches the `columns` that name no load, for rows that are labelled as something else."""

    def __init__(self, columns: list[int]) -> None:
        self._columns, self._count = columns, 0
        self._certain: dict[int, str] = {}  # labels, by position among the rows
        self._statistics: dict[int, str] = {}
        #: Words in a first column of numbers. None once that column has shown to hold names.
        self._words: dict[int, str] | None = {} if 0 in columns else None

    def observe(self, rows: list[Row]) -> None:
        for column in self._columns:
            text = "\0".join(["", *(cells[column] for _, cells in rows), ""])
            position, seen = self._count, 0
            for match in _LABEL.finditer(text) if re.search(r"[mMtTgG]", text) else []:
                position, seen = position + text.count("\0", seen, match.start()), match.start()
                (self._certain if match[1] else self._statistics)[position] = match[0].strip("\0 ")
        if self._words is not None:
            self._words |= {
                position: cells[0].strip()
                for position, (_, cells) in enumerate(rows, self._count)
                if not cells[0][:1].isdigit()
                and not is_number(cells[0])
                and not _NO_VALUE.fullmatch(cells[0].strip())
            }
            if 2 * len(self._words) > self._count + len(rows):
                self._words = None
        self._count += len(rows)

    def suspect(self, table: Array) -> tuple[int, str] | None:
        """The position and label of a row that is no sample.

        A load case may well be called max, so that counts only if its numbers are a statistic.
        """
        words = {n: word for n, word in (self._words or {}).items() if re.fullmatch(r"\D+", word)}
        if certain := self._certain | words:
            return min(certain.items())
        if not self._statistics or len(rest := np.delete(table, list(self._statistics), 0)) < 2:
            return None
        figures = [measure(rest, axis=0) for measure in (np.mean, np.median, np.max, np.min)]
        figures += [rest.std(axis=0), rest.std(axis=0, ddof=1), np.sqrt((rest**2).mean(axis=0))]
        slack = 5e-3 * np.abs(rest).max(axis=0)  # for the rounding in a saved sheet
        for position, label in self._statistics.items():
            if (np.abs(figures - table[position]) <= slack).all(axis=1).any():
                return position, label
        return None
