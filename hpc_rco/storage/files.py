"""Files that appear whole or not at all."""

import csv
import io
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py

from hpc_rco.errors import StorageError


def partial_name(path: Path) -> Path:
    return path.with_name(f".{path.name}.partial")


@contextmanager
def storing(path: Path) -> Iterator[None]:
    """Turn a failure to write `path` into an error that names it, and leave no partial file."""
    try:
        yield
    except OSError as error:
        with suppress(OSError):
            partial_name(path).unlink()
        if isinstance(error, StorageError):
            raise
        raise StorageError(f"cannot write {path}: {error.strerror or error}") from error


def publish(path: Path, keep_old_as: Path | None = None) -> None:
    """Put the finished partial file in place, once it is safely on the disk."""
    with partial_name(path).open("rb") as file:
        os.fsync(file.fileno())
    if keep_old_as is not None and path.exists():
        path.replace(keep_old_as)
    partial_name(path).replace(path)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A name to write to, which then becomes `path`."""
    with storing(path):
        yield partial_name(path)
        publish(path)


class _Forgiving(io.FileIO):
    """Remembers a failed write rather than raising it: HDF5 can crash when it fails to flush."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
        return size or 0


@contextmanager
def new_hdf5(path: Path) -> Iterator[h5py.File]:
    """A new HDF5 file. It takes no lock, since those fail on some cluster file systems."""
    with _Forgiving(path, "w+") as stream:
        with h5py.File(stream, "w") as file:
            yield file
        if stream.failure:
            raise stream.failure


@contextmanager
def read_hdf5(path: Path) -> Iterator[h5py.File]:
    """An HDF5 file, for reading. It takes no lock either.

    It is read through a stream of its own, since HDF5 refuses a second, unlocked opening of a file
    that the user's program has open.
    """
    with path.open("rb", buffering=0) as stream, h5py.File(stream, "r") as file:
        yield file


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    with replacing(path) as partial:
        partial.write_text(json.dumps(content, indent=2) + "\n", "utf-8")


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [f"'{v}" if isinstance(v, str) and v.lstrip()[:1] in tuple("=+-@") else v for v in row]
        for row in rows
    )
    return text.getvalue()


def write_table(path: Path, rows: list[dict[str, Any]]) -> None:
    header = list(dict.fromkeys(key for row in rows for key in row))
    with replacing(path) as partial:
        lines: list = [header, *([row.get(key) for key in header] for row in rows)] if rows else []
        partial.write_text(csv_text(lines), "utf-8")


def append_row(path: Path, row: Mapping[str, object]) -> None:
    with storing(path), path.open("a", encoding="utf-8") as file:
        file.write(csv_text([row.values()] if file.tell() else [row, row.values()]))


def aligned(rows: list[dict[str, Any]]) -> list[str]:
    """A table as lines of text."""
    cells = [list(rows[0])]
    cells += [
        [f"{v:.6g}" if isinstance(v, float) else "" if v is None else str(v) for v in row.values()]
        for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*cells)]
    return ["  ".join(cell.rjust(width) for cell, width in zip(line, widths)) for line in cells]
