"""Text files as people's editors and spreadsheets save them."""

import codecs
from pathlib import Path

from hpc_rco.errors import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),  # begins with the UTF-16 mark, so it goes first
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def check_file(path: Path, limit: int | None = None) -> None:
    """Refuse a path that is no readable file, or one of more than `limit` bytes."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file")
        size = path.stat().st_size
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if limit is not None and size > limit:
        raise InputError(f"{path} has {size:,} bytes, and the limit for such a file is {limit:,}")


def detect_encoding(path: Path) -> str:
    """The encoding that a file marks, else UTF-8 if that fits, else Windows-1252."""
    with path.open("rb") as file:
        chunk = file.read(1 << 16)
        for mark, encoding in _MARKS:
            if chunk.startswith(mark):
                return encoding
        if chunk.count(0) > len(chunk) // 4:
            return "utf-16-le" if chunk[1::2].count(0) > chunk[::2].count(0) else "utf-16-be"
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while chunk:
                decoder.decode(chunk)
                chunk = file.read(1 << 22)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return "cp1252"
    return "utf-8"


def read_text(path: Path, limit: int) -> str:
    """A file's text, with every kind of line end turned into a newline."""
    check_file(path, limit)
    return path.read_text(detect_encoding(path), errors="replace").rstrip("\x1a")
