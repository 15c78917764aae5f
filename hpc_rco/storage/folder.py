"""The output folder: choosing it, holding it against other jobs, and clearing it.

One rank's work.
"""

import errno
import fcntl
import itertools
import json
import logging
import os
import re
import socket
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from hpc_rco.errors import InputError, StorageError
from hpc_rco.storage.files import storing

log = logging.getLogger(__name__)

#: What a run may write. summary.json vouches for the rest, so it is the first to be removed.
_OF_A_PART = (
    "summary.json result.h5 design.png design.stl design.3mf design.vtkhdf report.html history.csv"
)
#: What `verify` and `finish` add to those, in their own folders.
_OF_A_MESHED_PART = f"{_OF_A_PART} mesh.msh model.inp part.stl part.3mf shape.h5"
_OF_A_RUN = (
    f"{_OF_A_PART} checkpoint.h5 checkpoint.previous.h5 checkpoint.damaged.h5 snapshot-[0-9]*.h5 "
) + " ".join(
    f"{folder}/{name}"
    for folder in ("finished/verified", "finished", "verified")
    for name in _OF_A_MESHED_PART.split()
)
_OF_A_STUDY = "sweep.json sweep.csv sweep.png designs.png scaling.csv scaling.png"
_DISK_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)


def default_folder(name: str, reuse_last: bool) -> Path:
    """The next of results/NAME, results/NAME-2, ..., or else the last that is no evaluation."""
    taken = {
        int(match[1] or 1): path
        for path in Path("results").glob("*")
        if (match := re.fullmatch(rf"{re.escape(name)}(?:-([1-9]\d{{0,3}}))?", path.name))
    }
    if 1 not in taken and not reuse_last:
        taken = {}
    for _, path in sorted(taken.items(), reverse=True) if reuse_last else []:
        if read_json(path / "summary.json").get("status") != "evaluated":
            return path
    for number in itertools.count(max(taken, default=0) + 1):
        path = Path("results", name if number == 1 else f"{name}-{number}")
        try:
            path.mkdir(parents=True)  # which settles a race between two jobs
            break
        except OSError:
            if not path.exists():
                break  # `Folder` says why
    return path


def already_used(path: Path, resumable: bool = True) -> InputError:
    advice = "replace it with --overwrite, or choose another --output"
    if resumable:
        advice = f"continue it with --resume, {advice}"
    return InputError(f"{path} already holds a result; {advice}")


def read_json(path: Path) -> dict[str, Any]:
    """The file's content, or nothing if it is missing or unreadable."""
    try:
        return dict(json.loads(path.read_text("utf-8")))
    except (OSError, ValueError, TypeError):
        return {}


class Folder:
    """Exists, is writable, and is this job's alone until its block ends. It may `wait` its turn."""

    def __init__(self, path: Path, wait: bool = False) -> None:
        self.path, self._lock_path = path, path / ".lock"
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._lock = self._acquire(fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except OSError as error:
            # A bad path is the user's to mend. A full or failing disk is no fault of the input.
            kind = StorageError if error.errno in _DISK_FAULTS else InputError
            raise kind(f"cannot write to the output directory {path}: {error.strerror}") from error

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
                    return self._signed(lock)
            os.close(lock)

    def _signed(self, lock: int) -> int:
        """Write into the lock who holds it. That also finds a disk that is full."""
        try:
            os.ftruncate(lock, 0)
            os.write(lock, f"process {os.getpid()} on {socket.gethostname()}".encode())
        except OSError:
            self._release(lock)
            raise
        return lock

    def _release(self, lock: int) -> None:
        with suppress(OSError):
            self._lock_path.unlink()
        os.close(lock)

    def products(self, patterns: str = f"{_OF_A_RUN} {_OF_A_STUDY}") -> list[Path]:
        return [path for pattern in patterns.split() for path in self.path.glob(pattern)]

    def refuse_if_used(self) -> None:
        if self.products():
            raise already_used(self.path)

    def refuse_unless_a_run(self) -> None:
        """For a resume that starts afresh, which may replace only what a cut-off run left."""
        with suppress(OSError), (self.path / "history.csv").open("rb") as history:
            if history.read(16) in (b"", b"iteration,stage,") and not self.products(_OF_A_STUDY):
                return
        if products := self.products():
            raise InputError(
                f"{self.path} holds {products[0].name} and no run to resume; replace it with "
                "--overwrite, or choose another --output"
            )

    def protect(self, inputs: Iterable[Path]) -> None:
        if both := {p.resolve() for p in inputs} & {p.resolve() for p in self.products()}:
            raise InputError(
                f"the input {both.pop()} has the name of an output, which would replace it; rename "
                "it, or choose another --output"
            )

    def clear(self, resumed_at: int | None = None) -> None:
        """Remove earlier products, or just those that a run resumed at this iteration outdates."""
        for path in self.products():
            later = (
                path.name.startswith("snapshot-")
                and path.name > f"snapshot-{resumed_at or 0:06d}.h5"
            )
            is_verification = path.parent != self.path
            if resumed_at is None or later or is_verification or path.name == "summary.json":
                with storing(path):
                    path.unlink()

    def clear_meshed_part(self) -> None:
        """In the folder of a verification or a finishing."""
        self._remove(f"{_OF_A_RUN} {_OF_A_MESHED_PART}")

    def clear_verification(self) -> None:
        self._remove(" ".join(f"verified/{name}" for name in _OF_A_MESHED_PART.split()))

    def _remove(self, patterns: str) -> None:
        for path in self.products(patterns):
            with storing(path):
                path.unlink(missing_ok=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._release(self._lock)
