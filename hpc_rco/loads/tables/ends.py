"""Files that hold nothing, and text that ends too soon."""

from pathlib import Path

from hpc_rco.errors import InputError
from hpc_rco.loads.tables.sheets import Sheet

_CHUNK = 1 << 16  # bytes


def check_not_empty(path: Path) -> None:
    """A logger may reserve a file's space, and stop before it writes to it."""
    with path.open("rb") as file:
        start = file.read(_CHUNK)
    if not start:
        raise InputError(f"{path} is empty")
    if len(start) > 20 and not any(start):  # fewer could be the start of a .mat of version 4
        raise InputError(f"{path} is empty or damaged: its first {len(start):,} bytes are zeros")


def cut_note(path: Path, sheet: Sheet, number: int) -> str:
    """What to add to an error in row `number`, if text ends there with no line break."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 4, 0))
        tail = file.read().rstrip(b"\0\x1a")
    if not sheet.delimiter or tail.endswith((b"\n", b"\r")):
        return ""
    try:
        if any(later > number for later, _ in sheet.rows()):
            return ""
    except InputError:  # in a later row
        return ""
    return f". The file ends within row {number}, so it may be cut short"
