"""Text formats that say what they are in their first row, cut down to headers and samples."""

import itertools
import logging
import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from hpc_rco.errors import InputError, suggest
from hpc_rco.loads.tables.labels import Row, filled, is_number

log = logging.getLogger(__name__)

Rows = Callable[[], Iterator[Row]]

_MOST_SETTINGS = 200  # rows
_VICON_SECTIONS = ("Devices", "Events", "Joints", "Model Outputs", "Segments", "Trajectories")


class Titles(list[str]):
    """A row that is known to be a header, with what the file says of each column."""

    def __init__(self, titles: list[str], units: list[str], clocks: list[str]) -> None:
        super().__init__(titles)
        self.units, self.clocks = units, clocks


def _first(cells: list[str]) -> str:
    return cells[0].strip() if cells else ""


def _labview_clocks(tags: dict[str, list[str]]) -> list[str]:
    """Starts count to the nearest step, as one converter samples its channels in turn."""
    clocks = []
    for start, step in zip(tags.get("X0") or ["0"] * len(tags["Delta_X"]), tags["Delta_X"]):
        try:
            first, every = (float(text.replace(",", ".")) for text in (start, step))
            clocks.append(f"every {every:g} from {round(first / every) * every:.12g}")
        except (ValueError, ArithmeticError):
            clocks.append("")
    return clocks


def _labview(path: Path, rows: Rows) -> Iterator[Row]:
    """LVM: tags down to ***End_of_Header***, then X_Value and the names, for each segment."""
    held: list[Row] = []
    tags: dict[str, list[str]] = {"Delta_X": []}
    is_special = False
    for number, cells in rows():
        first = _first(cells)
        if is_special or first == "***Start_Special***":
            is_special = first != "***End_Special***"
        elif first == "***End_of_Header***":
            tags = {"Delta_X": []} | {_first(row): row for _, row in held}
            held = []
        elif first == "X_Value":
            yield number, Titles(cells, tags.get("Y_Unit_Label", []), _labview_clocks(tags))
        elif first[:1].isalpha():
            held.append((number, cells))
        elif "".join(cells).strip():
            yield from held  # no tags after all
            held = []
            yield number, cells
    if is_special:
        raise InputError(f"{path}: a ***Start_Special*** has no ***End_Special***")
    yield from held


def _catman(path: Path, source: Rows) -> Iterator[Row]:
    """After MAXLINES and an empty row: names, units, and settings down to the next empty row."""
    rows = source()
    start = next((cells for _, cells in rows if _first(cells).startswith("MAXLINES")), [])
    is_padded = len(start) > 1  # by a spreadsheet, so that an empty row has cells too
    block: list[Row] = []
    for number, cells in itertools.islice(rows, _MOST_SETTINGS):
        if block and not (filled(cells) if is_padded else cells):
            break
        if block or filled(cells):
            block.append((number, cells))
    else:
        block = []
    if len(block) < 2:
        raise InputError(
            f"{path}: a catman export needs names, units and then an empty row below MAXLINES; "
            "export it again, or remove the rows above the names"
        )
    steps = next((cells for _, cells in block if re.match(r"dt *=", _first(cells))), [])
    yield block[0][0], Titles(block[0][1], block[1][1], [cell.strip() for cell in steps])
    yield from rows


def _campbell(path: Path, source: Rows) -> Iterator[Row]:
    """TOA5: a row about the logger, then names, units, and how each column was processed."""
    rows = source()
    for number, cells in rows:
        if _first(cells) != "TOA5":
            yield number, cells
            continue
        (number, titles), (_, units), last = (next(rows, (number, [])) for _ in range(3))
        if any(map(is_number, units[:1] + last[1][:1])):
            raise InputError(f"{path}, row {number}: a TOA5 header needs its four rows")
        yield number, Titles(titles, units, [])


def _vicon_section(cells: list[str]) -> str | None:
    name = _first(cells).strip(',;\t"')
    return name if name in _VICON_SECTIONS and not "".join(cells[1:]).strip() else None


def _vicon(section: str, rows: Rows) -> Iterator[Row]:
    current = None
    for number, cells in rows():
        current = _vicon_section(cells) or current
        if current == section:
            yield number, cells


def _choose_section(path: Path, lines: Rows, section: str | None) -> str:
    names = list(dict.fromkeys(filter(None, (_vicon_section(line) for _, line in lines()))))
    chosen = section or ("Devices" if "Devices" in names else names[0])
    if chosen not in names:
        raise InputError(
            f"scenarios.sheet: {path} has no section '{chosen}'; {suggest(chosen, names)}"
        )
    if len(names) > 1 and not section:
        log.info(
            "note: %s: reading %s, of the sections %s; scenarios.sheet can choose another",
            path.name,
            chosen,
            ", ".join(names),
        )
    return chosen


def recognise(
    path: Path, lines: Rows, section: str | None
) -> Callable[[Rows], Iterator[Row]] | None:
    """What picks the rows that matter, if the file's `lines`, of one cell each, are a logger's."""
    _, start = next(lines(), (0, []))
    if _vicon_section(start):
        return partial(_vicon, _choose_section(path, lines, section))
    formats = {"LabVIEW Measurement": _labview, "HBM_CATMAN_DATAFILE": _catman, "TOA5": _campbell}
    for mark, reader in formats.items():
        if re.match(rf'"?{mark}(_\d+)?"?([,;\t]|$)', _first(start)):
            if section is not None:
                log.warning("%s has no sheets, so scenarios.sheet is not used", path.name)
            return partial(reader, path)
    return None
