"""The output folder: choosing it, holding it against other jobs, and clearing it.

One rank's work.
"""

import errno
import fcntl
import itertools
import json
import logging
import os
import socket
from contextlib import suppress
from pathlib import Path
from typing import Any

from hpc_rco.errors import InputError
from hpc_rco.output.files import storing

log = logging.getLogger(__name__)

#: Everything that a verb may write at the top of a folder, with summary.json first: it goes last.
_PRODUCTS = (
    "summary.json result.h5 history.csv checkpoint.h5 checkpoint.previous.h5 checkpoint.damaged.h5 "
    "design.png design.stl design.vtkhdf report.html snapshot-[0-9]*.h5 sweep.json sweep.csv "
    "sweep.png designs.png scaling.csv scaling.png"
)


def default_folder(name: str, reuse_last: bool) -> Path:
    """results/NAME, or the first free one of results/NAME-2, -3, ..., or else the last in use."""
    last = Path("results", name)
    for number in itertools.count(1):
        path = Path("results", name if number == 1 else f"{name}-{number}")
        if reuse_last and not path.exists():
            break
        last = path
        if not reuse_last:
            try:
                path.mkdir(parents=True)  # which settles a race between two jobs
                break
            except OSError:
                if not path.exists():
                    break  # `Folder` says why
    return last


def read_json(path: Path) -> dict[str, Any]:
    """The file's content, or nothing if it is missing or unreadable."""
    try:
        return dict(json.loads(path.read_text("utf-8")))
    except (OSError, ValueError, TypeError):
        return {}


class Folder:
    """Exists, is writable, and is this job's alone until `release`. It may `wait` its turn."""

    def __init__(self, path: Path, wait: bool = False) -> None:
        self.path, self._lock_path = path, path / ".lock"
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._lock = self._acquire(fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except OSError as error:
            raise InputError(
                f"cannot write to the output directory {path}: {error.strerror}"
            ) from error

    def _acquire(self, mode: int) -> int:
        """The system drops the lock when a job dies, however it dies."""
        while True:
            lock = os.open(self._lock_path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                fcntl.flock(lock, mode)
            except OSError as error:
                if error.errno in (errno.EAGAIN, errno.EACCES):
                    holder = os.read(lock, 200).decode(errors="replace")
                    os.close(lock)
                    raise InputError(
                        f"{self.path} is in use by another job ({holder}); wait for it, or choose "
                        "another --output"
                    ) from None
                log.warning(
                    "%s has no file locks, so nothing stops a second job writing there", self.path
                )
            with suppress(FileNotFoundError):  # the last holder may have just removed this file
                if os.path.samestat(os.fstat(lock), self._lock_path.stat()):
                    os.ftruncate(lock, 0)
                    os.write(lock, f"process {os.getpid()} on {socket.gethostname()}".encode())
                    return lock
            os.close(lock)

    def products(self) -> list[Path]:
        return [path for pattern in _PRODUCTS.split() for path in self.path.glob(pattern)]

    def refuse_if_used(self) -> None:
        if self.products():
            raise InputError(
                f"{self.path} already holds a result; continue it with --resume, replace it with "
                "--overwrite, or choose another --output"
            )

    def clear(self, resumed_at: int | None = None) -> None:
        """Remove earlier products, or just those that a run resumed at this iteration outdates."""
        for path in self.products():
            later = (
                path.name.startswith("snapshot-")
                and path.name > f"snapshot-{resumed_at or 0:06d}.h5"
            )
            if resumed_at is None or later or path.name == "summary.json":
                with storing(path):
                    path.unlink()

    def release(self) -> None:
        with suppress(OSError):
            self._lock_path.unlink()
        os.close(self._lock)
