"""Amplitudes from a spreadsheet: a column per load name, and a row per scenario."""

import itertools
import logging
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hpc_rco.config.schema import ScenariosConfig
from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.loads.tables.labels import Labels, is_number, is_units_row
from hpc_rco.loads.tables.numbers import BadNumber, NumberStyle
from hpc_rco.loads.tables.sheets import Row, Sheet, sheets

log = logging.getLogger(__name__)

_HEADER_WITHIN = 200  # rows
_CHUNK = 50_000  # rows
_UNIT = re.compile(r"\s*[\[(][^\])]*[\])]\s*$")
_WEIGHT = re.compile(r"weight([\[(][-%1]?[\])])?")  # and so not a mass, as Weight [kg] is


def _key(name: str) -> str:
    return re.sub(r"[\s\u200b\ufeff]", "", unicodedata.normalize("NFKC", name)).casefold()


def _columns(cells: list[str], names: list[str]) -> list[list[int]]:
    """For each name, the columns that have it, or else that have it with a unit in brackets."""
    cells = [cell.lstrip("# ") if n == 0 else cell for n, cell in enumerate(cells)]
    exact, bare = [_key(cell) for cell in cells], [_key(_UNIT.sub("", cell)) for cell in cells]
    return [
        [n for n, key in enumerate(exact if _key(name) in exact else bare) if key == _key(name)]
        for name in names
    ]


def _find_header(path: Path, candidates: list[Sheet], names: list[str]) -> tuple[Sheet, Row]:
    found, nearest, most, faults = [], list[str](), (0, 0), []
    for sheet in candidates:
        try:
            for row in itertools.islice(sheet.rows(), _HEADER_WITHIN):
                matched = sum(map(bool, _columns(row[1], names)))
                if matched == len(names):
                    found.append((sheet, row))
                    break
                if (matched, len(row[1])) > most:
                    nearest, most = row[1], (matched, len(row[1]))
        except InputError as fault:  # which may be just the wrong delimiter's
            faults.append(fault)
    if faults and not found:
        raise faults[0]
    if not found:
        missing = [name for name, at in zip(names, _columns(nearest, names)) if not at]
        columns = ", ".join(cell.strip()[:40] for cell in nearest[:40] if cell.strip())
        raise InputError(
            f"{path} has no column for the load{'s' * (len(missing) > 1)} {', '.join(missing)}; "
            f"its columns are: {columns or 'none'}"
            + ". If those look garbled, set scenarios.encoding"
            * (not columns.isascii())
        )
    if len(found) > 1 and found[0][0].name:
        raise InputError(
            f"{path} has the loads in the sheets {', '.join(s.name for s, _ in found)}; choose one "
            "with scenarios.sheet"
        )
    # A table of one column has no delimiter to find, and its commas are then decimal marks.
    return max(found, key=lambda pair: (len(pair[1][1]), pair[0].delimiter == "\t"))


def _data_rows(
    path: Path, sheet: Sheet, header: Row, width: int, wanted: list[int]
) -> Iterator[Row]:
    """With the header's `width` in cells, or more."""
    is_first = True
    for number, cells in itertools.dropwhile(lambda row: row[0] <= header[0], sheet.rows()):
        if not "".join(cells).strip():
            continue
        if cells[0].startswith("# "):
            if 0 not in wanted and all(n < len(cells) and is_number(cells[n]) for n in wanted):
                raise InputError(
                    f"{path}, row {number} starts with # as a comment does, and holds a whole "
                    "sample; remove the # or the row"
                )
            continue
        is_units, is_first = is_first and is_units_row(cells, wanted), False
        if is_units:
            units = " ".join(cells)
            log.info("note: %s, row %d holds units, not converted: %s", path.name, number, units)
            continue
        # A spreadsheet pads the header as well when there is a remark beside the table.
        if (
            len(cells) > width
            and sheet.delimiter
            and any(
                is_number(cell) or (cell.strip() and n >= len(header[1]))
                for n, cell in enumerate(cells[width:], width)
            )
        ):
            raise InputError(
                f"{path}, row {number}, column {width + 1}: the row has more cells than the header "
                "has names. If commas are decimal marks, save the table with semicolons"
            )
        yield number, cells + [""] * (width - len(cells)) if len(cells) < width else cells


def _choose_columns(path: Path, header: Row, names: list[str]) -> list[int]:
    """The column of each name, and then that of the weights if there is one."""
    (row, titles), wanted = header, []
    places = dict(zip(names, _columns(titles, names)))
    weights = [n for n, title in enumerate(titles) if _WEIGHT.fullmatch(_key(title.lstrip("# ")))]
    if weights and "weight" not in map(_key, names):
        places["weight"] = weights
        log.info("note: %s: the column weight gives the rows' relative probabilities", path.name)
    for name, at in places.items():
        if len(at) > 1:
            raise InputError(
                f"{path}, row {row}: the columns {at[0] + 1} and {at[1] + 1} are both called {name}"
            )
        wanted += at
    if ignored := [t.strip() for n, t in enumerate(titles) if n not in wanted and t.strip()]:
        log.info(
            "note: %s: ignoring the columns %s, which name no load", path.name, ", ".join(ignored)
        )
    if with_units := [
        titles[n].strip()
        for n, name in zip(wanted, names)
        if _key(titles[n].lstrip("# ")) != _key(name)
    ]:
        log.info("note: %s: the units in %s are not converted", path.name, ", ".join(with_units))
    return wanted


def read_table(settings: ScenariosConfig, names: list[str]) -> tuple[Array, Array | None, Array]:
    """The amplitudes (scenarios, names), the weights if there are any, and each one's row."""
    path = Path(str(settings.table))
    if len({_key(name) for name in names}) < len(names):
        raise InputError(
            f"some of the loads {', '.join(names)} differ only in case or spaces, which a table "
            "ignores"
        )
    sheet, header = _find_header(path, sheets(path, settings), names)
    titles, wanted = header[1], _choose_columns(path, header, names)
    width = max(n for n, title in enumerate(titles) if title.strip()) + 1
    labels = Labels([n for n in range(width) if n not in wanted])

    # Which mark is the decimal one may show only late, so the cells are kept as text until then.
    style, texts, rows = NumberStyle(settings.decimal, sheet.delimiter), [], []
    data = _data_rows(path, sheet, header, width, wanted)
    while chunk := list(itertools.islice(data, _CHUNK)):
        rows.append(np.array([number for number, _ in chunk]))
        texts.append("\0".join([cells[n] for _, cells in chunk for n in wanted]))
        style.observe(texts[-1])
        labels.observe(chunk)
    if not rows:
        raise InputError(f"{path} has a header and no rows below it")
    if style.assumes_comma():
        log.warning(
            "%s: reading numbers such as 1,234 with a decimal comma, as the semicolons suggest; "
            "scenarios.decimal settles it",
            path.name,
        )
    values = []
    for numbers in rows:
        try:
            values.append(style.convert(texts.pop(0)).reshape(len(numbers), len(wanted)))
        except BadNumber as bad:
            row, column = divmod(bad.index, len(wanted))
            title = titles[wanted[column]].strip()
            where = f"row {numbers[row]}, column {wanted[column] + 1} ({title})"
            raise InputError(f"{path}, {where}: {bad.reason}") from None
    table, numbers = np.concatenate(values), np.concatenate(rows)
    amplitudes = np.ascontiguousarray(table[:, : len(names)])
    if suspect := labels.suspect(amplitudes):
        raise InputError(
            f"{path}, row {numbers[suspect[0]]} looks like a total or a setting and not a sample, "
            f"as it is labelled '{suspect[1][:40]}'; remove the row, or else its label"
        )
    weights = table[:, -1].copy() if len(wanted) > len(names) else None
    if weights is not None and weights.min() < 0:
        raise InputError(
            f"{path}, row {numbers[weights.argmin()]}, column {wanted[-1] + 1} (weight): a weight "
            "cannot be negative"
        )
    return amplitudes, weights, numbers
