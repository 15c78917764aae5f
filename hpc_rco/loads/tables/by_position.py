"""Find a table by its numbers, where every load has a position and there may be no header."""

import logging

from hpc_rco.errors import InputError
from hpc_rco.loads.tables.columns import Header, Selection, is_weight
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
from hpc_rco.loads.tables.layout import (
    Layout,
    Start,
    count_numeric,
    has_numbers,
    header_at,
    is_setting,
    one_sheet,
    width_of,
)
from hpc_rco.loads.tables.loggers import Titles

log = logging.getLogger(__name__)


def _first_cell(cells: list[str]) -> str:
    return filled(cells)[0]


def _first_sample(rows: list[Row], columns: list[int]) -> int | None:
    """The index at which the samples start, damaged ones included.

    In doubt a row is a sample: if it is none, that is an error later, where the reverse is silent.
    """
    numeric = [c for _, c in rows if any(map(is_only_number, c)) and not is_comment(c)]
    if not numeric:
        return None
    last = ([cells for cells in numeric if has_numbers(cells, columns)] or numeric)[-1]

    def is_like_last(cells: list[str]) -> bool:
        if is_comment(cells) or is_setting(cells) or len(filled(cells)) == 1 < len(filled(last)):
            return False
        if is_word(_first_cell(cells)):
            return is_word(_first_cell(last)) and has_numbers(cells, columns)
        return has_numbers(cells, columns) or is_only_number(_first_cell(cells))

    def may_be_sample(cells: list[str]) -> bool:
        if is_comment(cells) or is_setting(cells) or is_rule(cells) or is_units_row(cells, columns):
            return False
        if is_word(_first_cell(cells)):
            texts = [cells[n] for n in columns if n < len(cells)]
            if len(texts) < len(columns) or any(map(is_word, texts)):
                return False
            is_named = is_word(_first_cell(last)) and len(cells) == len(last)
            return is_named or len(filled(texts)) == len(columns)
        is_worded = any(map(is_word, cells)) and not is_number(cells[0])
        return has_numbers(cells, columns) or (len(cells) >= len(last) and not is_worded)

    first = next((n for n, (_, cells) in enumerate(rows) if is_like_last(cells)), None)
    if first is None:
        first = next(n for n, (_, cells) in enumerate(rows) if cells is last)
    for index in reversed(range(first)):
        if may_be_sample(rows[index][1]):
            first = index
        elif not is_comment(rows[index][1]):
            break
    return first


def _by_position(start: Start, selection: Selection) -> Layout | None:
    """The samples are found by their numbers. A header above them is welcome, and not needed."""
    sheet, rows = start.sheet, start.rows
    if rows and isinstance(rows[0][1], Titles):
        return Layout(sheet, [], rows[0], header_at(rows, 0))
    if (first := _first_sample(rows, selection.positions)) is None:
        return None
    samples = [c for _, c in rows[first:] if not is_comment(c) and any(map(is_only_number, c))]
    width = max(map(width_of, samples[:1] if sheet.delimiter == " " else samples))
    # Whole numbers in more cells than there are titles may be decimal commas, which is an error.
    may_be_split = sheet.delimiter == "," and not any("." in "".join(cells) for cells in samples)

    def fits(cells: list[str]) -> bool:
        if any(map(is_only_number, cells)) or is_rule(cells):
            return False
        if sheet.delimiter == " ":
            return len(cells) == width
        return width_of(cells) >= (min(2, width) if may_be_split else min(map(width_of, samples)))

    def merit(index: int) -> tuple[bool, int, int]:
        cells = rows[index][1]
        return not is_units_row(cells, selection.positions), len(filled(cells)), index

    best = max((n for n in range(first) if fits(rows[n][1])), key=merit, default=None)
    if best is not None:  # of several segments, the first
        best = [cells for _, cells in rows].index(rows[best][1])
    # Below the header, a row of the table's width that holds a number is a sample, however damaged.
    for index in reversed(range(0 if best is None else best + 1, first)):
        cells = rows[index][1]
        is_remark = is_comment(cells) and (best is None or len(cells) != len(samples[0]))
        is_wide = len(cells) == len(samples[0]) or (best is not None and len(cells) > width)
        if is_wide and any(map(is_only_number, cells)) and not (is_remark or is_setting(cells)):
            first = index
    if best is None:
        return Layout(sheet, rows[:first], None, Header([""] * width))
    header = header_at(rows, best)
    if not may_be_split:
        untitled = [""] * (min(map(width_of, samples)) - len(header.titles))
        header = Header(header.titles + untitled, header.groups)
    return Layout(sheet, rows[:first], rows[best], header)


def _split_by_numbers(
    starts: list[Start], selection: Selection, decimal: str | None
) -> list[Start]:
    """With no name to look for, the numbers show the delimiter. A comma may be part of one."""
    counts = count_numeric(starts)
    for mark in ";\t| ,":
        chosen = [
            start
            for start, count in zip(starts, counts)
            if start.sheet.delimiter == mark and count and 2 * count > max(counts)
        ]
        if chosen and mark != ",":
            return chosen
    whole = [start for start in starts if start.sheet.delimiter == "\t"]
    if not chosen:
        return whole
    lines = [cells[0] for _, cells in whole[0].rows if not is_comment(cells)]
    numeric = [line for line in lines if is_number(line)]
    is_one_column = numeric and all(is_only_number(n) and n.count(",") <= 1 for n in numeric)
    has_titles = any("," in line for line in lines if not is_number(line))
    if (
        not is_one_column
        or decimal == "."
        or (decimal is None and (has_titles or any(selection.positions)))
    ):
        return chosen
    if decimal is None:
        example = next(line for line in numeric if "," in line)
        raise InputError(
            f"{selection.path}: '{example.strip()}' is ambiguous: it may be one number or two "
            'columns. Set scenarios.decimal to "," for one number, or to "." for two'
        )
    return whole


def find_by_position(starts: list[Start], selection: Selection, decimal: str | None) -> Layout:
    if is_text := bool(starts and starts[0].sheet.delimiter):
        starts = _split_by_numbers(starts, selection, decimal)
    layouts = [layout for start in starts if (layout := _by_position(start, selection))]
    if not layouts:
        faults = [start.fault for start in starts if start.fault]
        raise (
            faults[0]
            if faults
            else InputError(f"{selection.path} has no rows of numbers near its start")
        )
    if not is_text:
        return one_sheet(layouts, selection)
    layout = max(layouts, key=lambda each: each.titles is not None)
    if not any(map(is_weight, layout.header.titles)) and "weight" not in selection.sources:
        for number, cells in layout.above[-2:]:
            if any(map(is_weight, cells)) and not any(map(is_number, cells)):
                log.warning(
                    "%s, row %d does not line up with the columns, so no weights are read; "
                    "scenarios.columns can give the position of weight",
                    selection.path.name,
                    number,
                )
    return layout
