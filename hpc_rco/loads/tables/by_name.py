"""Find a table by the names in its header."""

from hpc_rco.errors import InputError
from hpc_rco.loads.tables.columns import Header, Selection
from hpc_rco.loads.tables.labels import (
    filled,
    is_comment,
    is_number,
    is_only_number,
    is_units_row,
)
from hpc_rco.loads.tables.layout import (
    HEADER_WITHIN,
    Layout,
    Start,
    count_numeric,
    has_numbers,
    header_at,
    one_sheet,
)
from hpc_rco.loads.tables.loggers import Titles


def _by_name(start: Start, selection: Selection) -> Layout | None:
    """The last row above the samples that has all the names: a title may have them too."""
    found, columns, is_spaced = None, list[int](), start.sheet.delimiter == " "
    for index, (_, cells) in enumerate(start.rows):
        if found and found.titles:
            fits = not is_spaced or len(cells) == len(found.header.titles)
            telling = [cells[n] for n in (0, *columns) if n < len(cells)]
            if fits and not is_comment(cells) and any(map(is_number, telling)):
                found.has_samples = has_numbers(cells, columns)
                break
            is_demoted = is_comment(cells) and not is_comment(found.titles[1])
            if is_demoted or cells == found.titles[1] or is_units_row(cells, columns):
                continue
        if index < HEADER_WITHIN:
            header = header_at(start.rows, index)
            if all(places := [header.find(name) for name in selection.names]):
                found = Layout(start.sheet, start.rows[:index], start.rows[index], header, False)
                columns = [at[0] for at in places]
    return found


def _nearest(starts: list[Start], selection: Selection) -> InputError:
    """The error that lists the row most like a header."""
    nearest, best = Header([]), (0, False, False, 0)
    for start in starts:
        numeric = [cells for _, cells in start.rows if any(map(is_only_number, cells))]
        for index in range(min(len(start.rows), HEADER_WITHIN)):
            header, cells = header_at(start.rows, index), start.rows[index][1]
            matched = sum(bool(header.find(name)) for name in selection.names)
            fits = bool(numeric) and 1 < len(cells) == len(numeric[len(numeric) // 2])
            is_known = isinstance(cells, Titles)
            has_no_numbers = not any(map(is_only_number, cells))
            merit = matched, has_no_numbers, fits or is_known, len(filled(cells))
            if merit > best:
                nearest, best = header, merit
    error = selection.missing(nearest)
    if not "".join(nearest.titles).isascii():
        return InputError(f"{error}. If the names look garbled, set scenarios.encoding")
    return error


def find_by_name(starts: list[Start], selection: Selection) -> Layout:
    """Spaces are the delimiter only if no other gives a header with samples below it."""
    counts = count_numeric(starts)
    most = max((n for s, n in zip(starts, counts) if s.sheet.delimiter != " "), default=0)
    spaced = [s for s, n in zip(starts, counts) if s.sheet.delimiter == " " and 2 * n > most]
    starts = [start for start in starts if start.sheet.delimiter != " "]
    layouts = [layout for start in starts if (layout := _by_name(start, selection))]
    if not any(layout.has_samples for layout in layouts):
        others = [layout for start in spaced if (layout := _by_name(start, selection))]
        if others and (not layouts or any(layout.has_samples for layout in others)):
            return max(others, key=lambda layout: layout.has_samples)
    if not layouts:
        faults = [start.fault for start in starts if start.fault]
        raise faults[0] if faults else _nearest(starts if most else spaced or starts, selection)
    if not layouts[0].sheet.delimiter:
        return one_sheet(layouts, selection)
    # A table of one column has no delimiter to find, and its commas are then decimal marks.
    return max(
        layouts, key=lambda x: (len(x.titles[1]) if x.titles else 0, x.sheet.delimiter == "\t")
    )
