"""Amplitudes from a spreadsheet: a column per load name, and a row per scenario."""

import itertools
import logging
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hpc_rco.arrays import Array
from hpc_rco.config.schema import ScenariosConfig
from hpc_rco.errors import InputError
from hpc_rco.loads.numbers import BadNumber, NumberStyle
from hpc_rco.loads.sheets import Row, Sheet, sheets

log = logging.getLogger(__name__)

_HEADER_WITHIN = 200  # rows
_CHUNK = 50_000  # rows
_UNIT = re.compile(r"\s*[\[(][^\])]*[\])]\s*$")
_NO_VALUE = re.compile(
    r"[+-]?(nan|inf(inity)?)|n[/.]?a\.?|null|none|nil|missing|err(or)?|#.*|\?+", re.IGNORECASE
)
_FOOTER = re.compile(
    r"(grand |sub)?totals?|sum|summe|gesamt|mean|average|mittelwert", re.IGNORECASE
)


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
    found, nearest, most = [], list[str](), (0, 0)
    for sheet in candidates:
        for row in itertools.islice(sheet.rows(), _HEADER_WITHIN):
            matched = sum(map(bool, _columns(row[1], names)))
            if matched == len(names):
                found.append((sheet, row))
                break
            if (matched, len(row[1])) > most:
                nearest, most = row[1], (matched, len(row[1]))
    if not found:
        missing = [name for name, at in zip(names, _columns(nearest, names)) if not at]
        raise InputError(
            f"{path} has no column for the load{'s' * (len(missing) > 1)} {', '.join(missing)}; "
            "its "
            "columns are: "
            f"{', '.join(cell.strip()[:40] for cell in nearest[:40] if cell.strip()) or 'none'}"
        )
    if len(found) > 1 and found[0][0].name:
        raise InputError(
            f"{path} has the loads in the sheets {', '.join(s.name for s, _ in found)}; choose one "
            "with scenarios.sheet"
        )
    # A table of one column has no delimiter to find, and its commas are then decimal marks.
    return max(found, key=lambda pair: (len(pair[1][1]), pair[0].delimiter == "\t"))


def _is_units_row(cells: list[str], wanted: list[int]) -> bool:
    texts = [cells[n].strip() for n in wanted if n < len(cells)]
    has_number = any(re.match(r"\s*[+\-\u2212]?[.,]?\d(?!/[a-z])", cell) for cell in cells)
    has_unit = any(re.search(r"[^\W\d]|[%\[]", text) for text in texts)
    return has_unit and not has_number and not any(map(_NO_VALUE.fullmatch, texts))


def _data_rows(path: Path, sheet: Sheet, header: Row, wanted: list[int]) -> Iterator[Row]:
    width, started, last = (
        max(n for n, cell in enumerate(header[1]) if cell.strip()) + 1,
        False,
        header,
    )
    for number, cells in itertools.dropwhile(lambda row: row[0] <= header[0], sheet.rows()):
        if not "".join(cells).strip() or cells[0].startswith("# "):
            continue
        if not started and last is header and _is_units_row(cells, wanted):
            log.info(
                "note: %s, row %d holds units, which are not converted: %s",
                path.name,
                number,
                " ".join(cells),
            )
            started = True
            continue
        if len(cells) > width and sheet.delimiter and "".join(cells[width:]).strip():
            raise InputError(
                f"{path}, row {number}, column {width + 1}: the row has more cells than the header "
                "has "
                "names. If commas are decimal marks, save the table with semicolons"
            )
        last = number, cells + [""] * (width - len(cells)) if len(cells) < width else cells
        yield last
    if last is not header and any(_FOOTER.fullmatch(cell.strip(" :")) for cell in last[1]):
        raise InputError(f"{path}, row {last[0]} looks like a total and not a sample; remove it")


def read_table(settings: ScenariosConfig, names: list[str]) -> tuple[Array, Array | None, Array]:
    """The amplitudes (scenarios, names), the weights if there are any, and each one's row."""
    path = Path(str(settings.table))
    if len({_key(name) for name in names}) < len(names):
        raise InputError(
            f"some of the loads {', '.join(names)} differ only in case or spaces, which a table "
            "ignores"
        )
    sheet, header = _find_header(path, sheets(path, settings), names)
    titles, wanted = header[1], []
    weighted = "weight" not in map(_key, names) and bool(_columns(titles, ["weight"])[0])
    for name, at in zip([*names, "weight"], _columns(titles, names + ["weight"] * weighted)):
        if len(at) > 1:
            raise InputError(
                f"{path}, row {header[0]}: the columns {at[0] + 1} and {at[1] + 1} are both called "
                f"{name}"
            )
        wanted += at
    if ignored := [
        title.strip() for n, title in enumerate(titles) if n not in wanted and title.strip()
    ]:
        log.info(
            "note: %s: ignoring the columns %s, which name no load", path.name, ", ".join(ignored)
        )
    if with_units := [
        titles[n].strip()
        for n, name in zip(wanted, names)
        if _key(titles[n].lstrip("# ")) != _key(name)
    ]:
        log.info("note: %s: the units in %s are not converted", path.name, ", ".join(with_units))

    # Which mark is the decimal one may show only late, so the cells are kept as text until then.
    style, texts, rows = NumberStyle(settings.decimal, sheet.delimiter), [], []
    data = _data_rows(path, sheet, header, wanted)
    while chunk := list(itertools.islice(data, _CHUNK)):
        rows.append(np.array([number for number, _ in chunk]))
        texts.append("\0".join([cells[n] for _, cells in chunk for n in wanted]))
        style.observe(texts[-1])
    if not rows:
        raise InputError(f"{path} has a header and no rows below it")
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
    if weighted and table[:, -1].min() < 0:
        raise InputError(
            f"{path}, row {numbers[table[:, -1].argmin()]}, column {wanted[-1] + 1} (weight): a "
            "weight cannot be negative"
        )
    return (
        np.ascontiguousarray(table[:, : len(names)]),
        table[:, -1].copy() if weighted else None,
        numbers,
    )
