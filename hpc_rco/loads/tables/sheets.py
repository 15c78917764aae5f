"""The rows of a text file or an xlsx workbook, as text."""

import codecs
import csv
import logging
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
from hpc_rco.helpers.text import check_file, detect_encoding
from hpc_rco.loads.tables import loggers
from hpc_rco.loads.tables.labels import NO_COMMENT, Row, is_number

log = logging.getLogger(__name__)

#: The most bytes of a table, unpacked.
SIZE_LIMIT = 4 << 30
#: The most characters in a line.
LINE_LIMIT = 1 << 24

_WORD = re.compile(r'"([^"]*)"|((?:[^\s\[(]|\[[^\]]{0,40}\]|\([^)]{0,40}\)|[\[(])+)')
_DATE_AND_TIME = re.compile(r"(\d[-/.]\w{1,9}[-/.]\d{1,4}) (\d{1,2}:\d)")


@dataclass
class Sheet:
    """One way to read a file: a worksheet's `name`, or text split at a `delimiter`."""

    rows: Callable[[], Iterator[Row]]
    name: str = ""
    delimiter: str = ""  # " " stands for any run of blanks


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
        except UnicodeError as error:
            raise InputError(f"{path} is not in the encoding {encoding}: {error}") from error
        except csv.Error as error:
            raise InputError(
                f"{path}, row {number + 1}: {error}; is a quotation mark left open?"
            ) from error


def _words(line: str) -> list[str]:
    """Split at blanks, but not inside quotes or brackets, nor between a name and its unit."""
    if not re.search(r'["(\[]', line):
        return line.split()
    words: list[str] = []
    for quoted, word in _WORD.findall(line):
        follows_name = words and not is_number(words[-1]) and not words[-1].endswith((")", "]"))
        if word.startswith(("(", "[")) and follows_name:
            words[-1] += f" {word}"
        else:
            words.append(quoted or word)
    return words


def _phrases(line: str) -> list[str]:
    """For titles that hold single spaces, and times that follow their date."""
    line = _DATE_AND_TIME.sub(r"\1T\2", line)
    return _words(line) if is_number(line) else re.split(r"\s{2,}|\t", line)


def _spaced_rows(path: Path, encoding: str, split: Callable[[str], list[str]]) -> Iterator[Row]:
    with path.open(encoding=encoding, errors="replace") as file:
        try:
            for number, line in enumerate(iter(partial(file.readline, LINE_LIMIT), ""), 1):
                if len(line) == LINE_LIMIT:
                    raise InputError(f"{path}, row {number} is over {LINE_LIMIT:,} characters long")
                line = line.replace("\0", "\ufffd").rstrip("\x1a").strip()
                text = line.lstrip("#%!").removeprefix("//").lstrip()
                is_cell = NO_COMMENT.match(line) and not is_number(text)
                is_overflow = line.startswith("###") and is_number(text.lstrip("# \t"))
                if text == line or not text or is_cell or is_overflow:
                    yield number, split(line) if line else []
                else:  # a comment's mark is no column
                    first, *rest = split(text)
                    yield number, [f"# {first}", *rest]
        except UnicodeError as error:
            raise InputError(f"{path} is not in the encoding {encoding}: {error}") from error


def _cell_text(value: object) -> str:
    """A number gets no decimal mark, so that it says nothing about those in cells of text."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        if not value % 1:
            return f"{value:.0f}"
        digits, exponent = f"{value:.16e}".split("e")
        return f"{digits.replace('.', '')}e{int(exponent) - 16}"
    return "" if value is None else str(value).replace("\0", "")


def _cells(path: Path, name: str, formulas: bool = False) -> Iterator[tuple[int, tuple]]:
    with path.open("rb") as file:
        sheet = _workbook(path, file, formulas)[name]
        sheet.reset_dimensions()  # some writers declare too few rows
        try:
            yield from enumerate(sheet.iter_rows(), 1)
        except Exception as error:
            raise InputError(f"{path} is damaged: {error}") from error


def _worksheet_rows(path: Path, name: str) -> Iterator[Row]:
    """A formula that no spreadsheet has calculated reads as its text, and not as an empty cell."""
    written = _cells(path, name, formulas=True)
    for number, cells in _cells(path, name):
        values = [cell.value for cell in cells]
        if cells and values.count(None) == len(values):
            same_row = next(row for n, row in written if n == number)
            values = [w.value if c.data_type == "n" else None for c, w in zip(cells, same_row)]
        yield number, [_cell_text(value) for value in values]


def _workbook(path: Path, file: Any, formulas: bool = False) -> Any:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            return openpyxl.load_workbook(file, read_only=True, data_only=not formulas)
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


def _text_sheets(path: Path, encoding: str, section: str | None) -> list[Sheet]:
    delimited = {mark: partial(_text_rows, path, encoding, mark) for mark in ",;\t|"}
    lines = partial(_spaced_rows, path, encoding, lambda line: [line])
    if cut_down := loggers.recognise(path, lines, section):
        return [Sheet(partial(cut_down, rows), delimiter=mark) for mark, rows in delimited.items()]
    if section is not None:
        log.warning("%s has no sheets, so scenarios.sheet is not used", path.name)
    spaced = [partial(_spaced_rows, path, encoding, split) for split in (_words, _phrases)]
    return [
        *(Sheet(rows, delimiter=mark) for mark, rows in delimited.items()),
        *(Sheet(rows, delimiter=" ") for rows in spaced),
    ]


def sheets(path: Path, settings: ScenariosConfig) -> list[Sheet]:
    """Every way in which the file might hold the table."""
    check_file(path, SIZE_LIMIT)
    with path.open("rb") as file:
        start = file.read(4)
        file.seek(max(path.stat().st_size - csv.field_size_limit(), 0))
        end = file.read()
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path} is an old or encrypted Excel file; save it as xlsx or CSV")
    if start == b"PK\x03\x04":
        if not zipfile.is_zipfile(path):
            raise InputError(f"{path} is cut short: it lacks the index that ends an xlsx workbook")
        try:
            with zipfile.ZipFile(path) as archive:
                size = sum(member.file_size for member in archive.infolist())
        except (zipfile.BadZipFile, NotImplementedError, UnicodeError) as error:
            raise InputError(f"{path} is damaged: {error}") from error
        if size > SIZE_LIMIT:
            raise InputError(f"{path} unpacks to {size:,} bytes, and the limit is {SIZE_LIMIT:,}")
        return _worksheets(path, settings.sheet)
    if end.endswith(bytes(8)):  # no encoding has so many in a row
        fault = "is cut short: it has zeros in place of its last rows"
        if not any(end):  # more than a cell may hold, and maybe more than memory does
            raise InputError(f"{path} {fault}")
        log.warning("%s %s", path.name, fault)
    encoding = settings.encoding or detect_encoding(path)
    try:
        b" ".decode(encoding, "replace")
    except LookupError:
        raise InputError(
            f"scenarios.encoding = '{encoding}' is no known encoding; try one like cp1251"
        ) from None
    # A file knows its own byte order and mark better than the config does.
    if settings.encoding and codecs.lookup(encoding).name.startswith("utf"):
        encoding = encoding if (found := detect_encoding(path)) == "cp1252" else found
    return _text_sheets(path, encoding, settings.sheet)
