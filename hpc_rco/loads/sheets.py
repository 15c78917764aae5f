"""The rows of a CSV, TSV or xlsx file, as text."""

import csv
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from hpc_rco.config.schema import ScenariosConfig
from hpc_rco.errors import InputError, suggest
from hpc_rco.text import check_file, detect_encoding

#: The most bytes of a table, unpacked.
SIZE_LIMIT = 4 << 30

Row = tuple[int, list[str]]  # its number as a spreadsheet shows it, and its cells


@dataclass
class Sheet:
    """One way to read a file: a worksheet's `name`, or text split at a `delimiter`."""

    rows: Callable[[], Iterator[Row]]
    name: str = ""
    delimiter: str = ""


def _text_rows(path: Path, encoding: str, delimiter: str) -> Iterator[Row]:
    mark = re.escape(delimiter)
    swallowed = re.compile(rf"[\r\n](.*{mark})? *-?\d[\d.,eE+-]*{mark}")
    with path.open(encoding=encoding, errors="replace", newline="") as file:
        lines = (line.replace("\0", "\ufffd").rstrip("\x1a") for line in file)
        reader, number, read = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 0, 0
        try:
            for number, cells in enumerate(reader, 1):
                # A note may span lines, but an open quote would swallow whole rows unseen.
                if reader.line_num > read + 1 and any(map(swallowed.search, cells)):
                    raise InputError(f"{path}, row {number}: a quotation mark is left open")
                read = reader.line_num
                yield number, cells
        except csv.Error as error:
            raise InputError(
                f"{path}, row {number + 1}: {error}; is a quotation mark left open?"
            ) from error


def _cell_text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return f"{value:.17e}" if value % 1 else f"{value:.0f}"
    return "" if value is None else str(value).replace("\0", "")


def _worksheet_rows(path: Path, name: str) -> Iterator[Row]:
    with path.open("rb") as file:
        sheet = _workbook(path, file)[name]
        sheet.reset_dimensions()  # some writers declare too few rows
        try:
            for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
                yield number, [_cell_text(value) for value in values]
        except Exception as error:
            raise InputError(f"{path} is damaged: {error}") from error


def _workbook(path: Path, file: Any) -> Any:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            return openpyxl.load_workbook(file, read_only=True, data_only=True)
    except Exception as error:
        raise InputError(
            f"{path} is damaged, or is no xlsx workbook ({error}); save it as xlsx or CSV"
        ) from error


def _worksheets(path: Path, wanted: str | None) -> list[Sheet]:
    with path.open("rb") as file:
        names = [sheet.title for sheet in _workbook(path, file).worksheets]
    if wanted is not None and wanted not in names:
        raise InputError(
            f"scenarios.sheet: {path} has no sheet '{wanted}'; {suggest(wanted, names)}"
        )
    return [
        Sheet(partial(_worksheet_rows, path, name), name)
        for name in ([wanted] if wanted else names)
    ]


def sheets(path: Path, settings: ScenariosConfig) -> list[Sheet]:
    """Every way in which the file might hold the table."""
    check_file(path, SIZE_LIMIT)
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path} is an old or encrypted Excel file; save it as xlsx or CSV")
    if start == b"PK\x03\x04":
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                if (size := sum(member.file_size for member in archive.infolist())) > SIZE_LIMIT:
                    raise InputError(
                        f"{path} unpacks to {size:,} bytes, and the limit is {SIZE_LIMIT:,}"
                    )
        return _worksheets(path, settings.sheet)
    encoding = settings.encoding or detect_encoding(path)
    try:
        b" ".decode(encoding, "replace")
    except LookupError:
        raise InputError(
            f"scenarios.encoding = '{encoding}' is no known encoding; try one like cp1251"
        ) from None
    return [Sheet(partial(_text_rows, path, encoding, mark), delimiter=mark) for mark in ",;\t|"]
