"""Where a text file or a workbook keeps its table, and what its first rows show of that."""

import itertools
import re
from dataclasses import dataclass

from hpc_rco.errors import InputError
from hpc_rco.loads.tables.columns import Header, Selection
from hpc_rco.loads.tables.labels import (
    Row,
    filled,
    is_comment,
    is_only_number,
    is_word,
)
from hpc_rco.loads.tables.sheets import Sheet

#: The header is among this many rows that are not empty.
HEADER_WITHIN = 200


@dataclass
class Layout:
    sheet: Sheet
    above: list[Row]  # the rows above the samples, as far as they are known
    titles: Row | None
    header: Header  # as wide as the table; its titles are empty if the file has none
    has_samples: bool = True


@dataclass
class Start:
    """A sheet's first rows that are not empty, up to any fault in reading it this way."""

    sheet: Sheet
    rows: list[Row]
    fault: InputError | None = None


def read_start(sheet: Sheet) -> Start:
    start = Start(sheet, [])
    try:
        rows = (row for row in sheet.rows() if filled(row[1]))
        for row in itertools.islice(rows, 2 * HEADER_WITHIN):
            start.rows.append(row)
    except InputError as fault:  # which may be just the wrong delimiter's
        start.fault = fault
    return start


def width_of(cells: list[str]) -> int:
    return max((n + 1 for n, cell in enumerate(cells) if cell.strip()), default=0)


def header_below(above: list[str], titles: list[str]) -> Header:
    """A word in the row `above` names a group of columns, which runs to the next such word."""
    groups, width = [""], width_of(titles)
    for cell in (above + [""] * width)[:width]:
        groups.append(cell.strip() or groups[-1])
    return Header(titles[:width], groups[1:])


def header_at(rows: list[Row], index: int) -> Header:
    return header_below(rows[index - 1][1] if index else [], rows[index][1])


def has_numbers(cells: list[str], columns: list[int]) -> bool:
    return all(n < len(cells) and is_only_number(cells[n]) for n in columns)


def is_setting(cells: list[str]) -> bool:
    """Such as `Rate: 1000`."""
    texts = filled(cells)
    return texts[0].endswith((":", "=")) or texts[1:2] in (["="], [":"])


def _has_other_delimiter(words: list[str]) -> bool:
    text = " ".join(words)
    return bool(re.search(r'[;|]|,[ "]|,$', text)) or ("," in text and is_word(words[0]))


def _is_several_numbers(cell: str) -> bool:
    """Unlike 1 234.5, whose space separates thousands."""
    words = cell.split()
    is_grouped = re.fullmatch(r"\s*[+-]?\d{1,3}( \d{3})+([.,]\d*)?\s*", cell)
    return len(words) > 1 and all(map(is_only_number, words)) and not is_grouped


def _numeric_rows(start: Start) -> list[list[str]]:
    """The rows that this way of splitting cuts into several cells, with a number among them."""
    rows = [c for _, c in start.rows if len(c) > 1 and any(map(is_only_number, c))]
    rows = [cells for cells in rows if not is_comment(cells) and not is_setting(cells)]
    if start.sheet.delimiter == " ":
        return [cells for cells in rows if not _has_other_delimiter(cells)]
    if start.sheet.delimiter == "\t":
        return [cells for cells in rows if not any(map(_is_several_numbers, cells))]
    return rows


def count_numeric(starts: list[Start]) -> list[int]:
    """For each, its rows of numbers. Those that begin with a word count if there are no others."""
    rows = [_numeric_rows(start) for start in starts]
    plain = [sum(not is_word(cells[0]) for cells in each) for each in rows]
    return plain if any(plain) else [len(each) for each in rows]


def one_sheet(layouts: list[Layout], selection: Selection) -> Layout:
    if len(layouts) > 1:
        what = "the loads" if selection.names else "numbers"
        names = ", ".join(layout.sheet.name for layout in layouts)
        raise InputError(
            f"{selection.path} has {what} in the sheets {names}; choose one with scenarios.sheet"
        )
    return layouts[0]
