"""What every binary format is turned into: channels that are listed first, and read if chosen."""

import importlib
import shlex
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array

#: The most channels in a file.
CHANNEL_LIMIT = 1_000_000


@dataclass
class Channel:
    title: str
    group: str  # which scenarios.sheet can choose
    length: int
    read: Callable[[], Array]  # (length,), with NaN where a sample is missing or invalid
    unit: str = ""
    #: The samples' times, if the file states them.
    times: Callable[[], Array] | None = None
    #: The channels of one `table` were written row by row, so that they need no times.
    table: str | None = None
    #: For a channel of dates, which is no load and may give the times of others.
    read_as_seconds: Callable[[], Array] | None = None
    #: The same channel under another title and group, as a Simulink signal is a struct's field too.
    alias: "Channel | None" = None


def real_numbers(path: Path, title: str, values: Any) -> Array:
    values = np.asarray(values)
    if values.dtype.kind not in "fiub" or values.ndim != 1:
        raise InputError(f"{path}: {title} does not hold one real number for each sample")
    return values.astype(float)


def library(path: Path, module: str, extra: str, requirement: str) -> Any:
    """Import what an extra installs. NumPy is pinned, as petsc4py is compiled against it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        words = [sys.executable, "-m", "pip", "install", requirement, f"numpy=={np.__version__}"]
        raise InputError(
            f"reading {path} needs the extra hpc_rco[{extra}] ({error}). Install it with: "
            f"{shlex.join(words)}"
        ) from error
