"""The rows of a text table that hold samples, through all of its segments."""

import logging
import re
from collections.abc import Iterator

from hpc_rco.errors import InputError
from hpc_rco.loads.tables.columns import Header, Selection, key
from hpc_rco.loads.tables.ends import cut_note
from hpc_rco.loads.tables.labels import (
    Row,
    filled,
    is_comment,
    is_number,
    is_only_number,
    is_rule,
    is_units_row,
    is_word,
)
from hpc_rco.loads.tables.layout import HEADER_WITHIN, Layout, header_below
from hpc_rco.loads.tables.loggers import Titles

log = logging.getLogger(__name__)


def _tag(cells: list[str]) -> str:
    """What stays the same in a row such as `Started: 12:00` from one segment to the next."""
    return re.split(r"[:=\d]", filled(cells)[0], maxsplit=1)[0].strip()


def _at(cells: list[str], columns: list[int]) -> list[str]:
    return [cells[n].strip() if n < len(cells) else "" for n in columns]


class Samples:
    """Iterates over the samples, each with its cells in the columns of the first header.

    A segment starts where the header comes again. Rows that may be its titles, or the file's
    footer, are held back until that shows. If they are neither, they are passed on as samples, and
    so become errors.
    """

    def __init__(self, layout: Layout, selection: Selection) -> None:
        self._layout, self._selection, self._path = layout, selection, selection.path
        where = f"{self._path}, row {layout.titles[0]}" if layout.titles else str(self._path)
        self.wanted = selection.choose(layout.header, where)
        selection.explain(layout.header, self.wanted)
        if any(isinstance(cells, Titles) for _, cells in layout.above):
            log.warning("%s: the segments above lack some of the loads, and are not read", where)
        self._is_spaced = layout.sheet.delimiter == " "
        self._tags = {_tag(cells) for _, cells in layout.above} - {""}
        self._units: list[str] | None = None
        self._held: list[Row] = []
        self._segments: list[tuple[int, list[int]]] = []  # each one's first row and columns
        self._is_named = False  # whether the last sample began with a word
        self._begin(layout.titles or (0, []), layout.header, self.wanted)

    def column_at(self, row: int, index: int) -> int:
        """Where the file has the `index`-th wanted column in this row."""
        return next(columns for first, columns in self._segments[::-1] if first < row)[index]

    def _begin(self, titles: Row, header: Header, columns: list[int]) -> None:
        number, cells = titles
        self._segments.append((number, columns))
        self._columns, self._width = columns, len(header.titles)
        self._padded_width = max(len(cells), self._width)
        self._may_have_units = self._is_empty = True
        if not isinstance(cells, Titles):
            return
        self._may_have_units = False
        self._note_units(number, _at(cells.units, columns), _at(cells.units, columns))
        clocks = {clock: n for n, clock in zip(columns, _at(cells.clocks, columns)) if clock}
        if len(clocks) > 1:
            both = [f"{header.titles[n]} ({clock})" for clock, n in list(clocks.items())[:2]]
            raise InputError(
                f"{self._path}, row {number}: {' and '.join(both)} have different time bases, so "
                "a row is no moment in time; resample them to one, and export again"
            )

    def _note_units(self, number: int, units: list[str], shown: list[str]) -> None:
        if self._units is None and any(shown):
            text = " ".join(filled(shown))
            log.info(
                "note: %s, row %d holds units, not converted: %s", self._path.name, number, text
            )
        if self._units not in (None, units):
            raise InputError(
                f"{self._path}, row {number}: the units change from {' '.join(self._units or [])} "
                f"to {' '.join(units)}; convert the segments to the same ones"
            )
        self._units = units

    def _begins_segment(self, number: int, cells: list[str]) -> bool:
        first = self._layout.header
        if not self._layout.titles:
            return False
        header = header_below(self._held[-1][1] if self._held else [], cells)
        same = list(map(key, header.titles)) == list(map(key, first.titles))
        names = [first.titles[n] for n in self.wanted]
        if same and not any(header.groups):
            header = first
        elif not (same or isinstance(cells, Titles) or self._has_names(header, names)):
            return False
        where = f"{self._path}, row {number}"
        if not all(map(header.find, self._selection.names)):
            raise InputError(f"{where} starts a segment that lacks some of {', '.join(names)}")
        columns = self._selection.choose(header, where)
        if [key(header.titles[n]) for n in columns] != list(map(key, names)):
            raise InputError(
                f"{where} starts a segment with {', '.join(header.titles[n] for n in columns)} "
                f"where the first has {', '.join(names)}; give each segment a file of its own"
            )
        self._held = []
        self._begin((number, cells), header, columns)
        return True

    def _has_names(self, header: Header, names: list[str]) -> bool:
        """A header in another order counts only if it is surely one."""
        first = self._layout.header.titles
        is_alike = header.titles[0] == first[0] or sorted(header.titles) == sorted(first)
        return is_alike and all(map(header.find, names))

    def _may_be_titles(self, cells: list[str]) -> bool:
        has_numbers = any(map(is_only_number, _at(cells, self._columns)))
        if is_number(cells[0]) or (has_numbers and self._is_named):
            return False
        if _tag(cells) in self._tags or is_rule(cells):
            return True
        is_below_rule = bool(self._held) and is_rule(self._held[0][1])
        return (is_below_rule and not has_numbers) or self._is_remark(cells)

    def _is_remark(self, cells: list[str]) -> bool:
        """A sentence, in a table of several columns whose samples begin with a number."""
        if self._width == 1 or self._is_named or any(map(is_only_number, cells)):
            return False
        is_prose = len(cells) > self._width if self._is_spaced else len(filled(cells)) == 1
        return is_prose and is_word(cells[0])

    def _is_like_last(self, cells: list[str]) -> bool:
        """A quick test for the usual row: a sample that follows a sample."""
        if self._is_empty or self._held or len(cells) <= self._columns[0]:
            return False
        start = cells[0][:1]
        begins_alike = start != "#" if self._is_named else start in "0123456789-"  # or is empty
        return begins_alike and cells[self._columns[0]].lstrip("-")[:1].isdigit()

    def _is_skipped(self, number: int, cells: list[str]) -> bool:
        if not filled(cells):
            return True
        numbers = list(map(is_number, _at(cells, self._columns)))
        if not all(numbers) and self._begins_segment(number, cells):
            return True
        if is_comment(cells):
            fits = not self._is_spaced or len(cells) == self._width
            if all(numbers) and fits:
                raise InputError(
                    f"{self._path}, row {number} starts with # as a comment does, and holds a "
                    "whole sample; remove the # or the row"
                )
            return True
        if self._is_empty and is_rule(cells) and (self._width > 1 or "#" not in cells[0]):
            return True
        # With spaces, a column that has no unit shifts the others.
        places = list(range(len(cells))) if self._is_spaced else self._columns
        if self._may_have_units and is_units_row(cells, places):
            self._may_have_units = False
            self._note_units(number, _at(cells, self._columns), cells)
            return True
        if len(self._held) < HEADER_WITHIN and self._may_be_titles(cells):
            self._held.append((number, cells))
            return True
        return False

    def _aligned(self, number: int, cells: list[str]) -> Row:
        """With the first header's width in cells, or more."""
        width, layout = self._width, self._layout
        if len(cells) != width and layout.sheet.delimiter:
            self._check_width(number, cells)
        if len(cells) < width:
            cells = cells + [""] * (width - len(cells))
        if self._columns != self.wanted or width != len(layout.header.titles):
            moved = cells[:1] + [""] * (len(layout.header.titles) - 1)
            for target, source in zip(self.wanted, self._columns):
                moved[target] = cells[source]
            return number, moved
        return number, cells

    def _check_width(self, number: int, cells: list[str]) -> None:
        width, has_titles = self._width, self._layout.titles is not None
        if self._is_spaced or (len(cells) < width and not has_titles):
            raise InputError(
                f"{self._path}, row {number} has {len(cells)} cells where the "
                f"{'header' if has_titles else 'table'} has {width}, so its columns are in doubt. "
                "Complete or remove it, or save the table with a comma or tab for every column"
                + cut_note(self._path, self._layout.sheet, number)
            )
        # A spreadsheet pads the header as well when there is a remark beside the table.
        for n, cell in enumerate(cells[width:], width):
            if is_number(cell) or (cell.strip() and n >= self._padded_width):
                raise InputError(
                    f"{self._path}, row {number}, column {width + 1}: the row has more cells than "
                    f"the {'header has names' if has_titles else 'first ones'}. If commas are "
                    "decimal marks, save the table with semicolons"
                )

    def _release(self) -> Iterator[Row]:
        """The held rows were no titles. A rule across several columns is still no sample."""
        held, self._held = self._held, []
        for number, cells in held:
            if not (is_rule(cells) and len(filled(cells)) == 1 < self._width):
                yield self._aligned(number, cells)

    def __iter__(self) -> Iterator[Row]:
        layout = self._layout
        top = layout.titles[0] if layout.titles else 0
        above = layout.above[-1][0] if layout.above else 0
        for number, cells in layout.sheet.rows():
            if number <= max(top, above):
                has_units = filled(cells) and is_units_row(cells, self._columns)
                if number > top and self._may_have_units and has_units:
                    self._is_skipped(number, cells)
                continue
            if self._is_like_last(cells):
                yield self._aligned(number, cells)
                continue
            if self._is_skipped(number, cells):
                continue
            if self._held:
                yield from self._release()
            self._may_have_units = self._is_empty = False
            self._is_named = is_word(cells[0])
            yield self._aligned(number, cells)
        yield from self._finish()

    def _finish(self) -> Iterator[Row]:
        """A footer begins with a rule or a sentence, and holds nothing like a sample."""
        rows = [cells for _, cells in self._held]
        is_footer = rows and (is_rule(rows[0]) or all(map(self._is_remark, rows)))
        if is_footer and not any(is_only_number(c) for r in rows for c in _at(r, self._columns)):
            log.info("note: %s: ignoring the footer from row %d", self._path.name, self._held[0][0])
        else:
            yield from self._release()
