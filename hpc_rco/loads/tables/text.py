"""The numbers of a text file or a workbook."""

import itertools
import logging

import numpy as np

from hpc_rco.config.schema import ScenariosConfig
from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.loads.tables.by_name import find_by_name
from hpc_rco.loads.tables.by_position import find_by_position
from hpc_rco.loads.tables.columns import Selection
from hpc_rco.loads.tables.ends import cut_note
from hpc_rco.loads.tables.labels import Labels
from hpc_rco.loads.tables.layout import Layout, read_start
from hpc_rco.loads.tables.numbers import BadNumber, NumberStyle
from hpc_rco.loads.tables.samples import Samples
from hpc_rco.loads.tables.sheets import sheets

log = logging.getLogger(__name__)

_CHUNK = 50_000  # rows


def _find_layout(settings: ScenariosConfig, selection: Selection) -> Layout:
    path = selection.path
    ways = sheets(path, settings)
    starts = [read_start(sheet) for sheet in ways]
    if not any(start.rows or start.fault for start in starts):
        what = f"the sheet {settings.sheet} of {path}" if settings.sheet else path
        raise InputError(f"{what} is empty")
    try:
        if selection.names:
            return find_by_name(starts, selection)
        return find_by_position(starts, selection, settings.decimal)
    except InputError as error:
        raise InputError(f"{error}{cut_note(path, ways[0], 1)}") from error


def read_text(settings: ScenariosConfig, selection: Selection) -> tuple[Array, Array, list[int]]:
    """The numbers (rows, wanted), each row's number in the file, and the wanted columns."""
    path = selection.path
    layout = _find_layout(settings, selection)
    samples, titles = Samples(layout, selection), layout.header.titles
    wanted = samples.wanted
    labels = Labels([n for n in range(len(titles)) if n not in wanted])

    # Which mark is the decimal one may show only late, so the cells are kept as text until then.
    style, texts, rows = NumberStyle(settings.decimal, layout.sheet.delimiter), [], []
    remaining = iter(samples)
    while chunk := list(itertools.islice(remaining, _CHUNK)):
        rows.append(np.array([number for number, _ in chunk]))
        texts.append("\0".join([cells[n] for _, cells in chunk for n in wanted]))
        style.observe(texts[-1])
        labels.observe(chunk)
    if not rows:
        raise InputError(f"{path} has a header and no rows below it")
    if not selection.names:
        log.info("note: %s: the samples start in row %d", path.name, rows[0][0])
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
            row, index = divmod(bad.index, len(wanted))
            where = f"row {numbers[row]}, column {samples.column_at(numbers[row], index) + 1}"
            title = f" ({titles[wanted[index]]})" if titles[wanted[index]] else ""
            note = cut_note(path, layout.sheet, numbers[row])
            raise InputError(f"{path}, {where}{title}: {bad.reason}{note}") from None
    table, numbers = np.concatenate(values), np.concatenate(rows)
    if suspect := labels.suspect(table[:, : len(selection.loads)]):
        raise InputError(
            f"{path}, row {numbers[suspect[0]]} looks like a total or a setting and not a sample, "
            f"as it is labelled '{suspect[1][:40]}'; remove the row, or else its label"
        )
    return table, numbers, wanted
