"""ASAM MDF, through asammdf. Each channel group has a time base of its own."""

import gc
import logging
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.loads.tables.binary.channels import Channel, library, real_numbers

_TIME = 1  # a master channel's sync type; the others are angle, distance and index


def _read(path: Path, file: Any, group: int, index: int) -> Array:
    """Physical values. Left to itself, asammdf would drop the samples that are marked invalid."""
    signal = file.get(group=group, index=index, ignore_invalidation_bits=True)
    values = real_numbers(path, signal.name, signal.samples)
    if signal.invalidation_bits is not None:
        values[np.asarray(signal.invalidation_bits, bool)] = np.nan
    return values


def _channels(path: Path, file: Any) -> Iterator[Channel]:
    names = [getattr(group.channel_group, "acq_name", "") for group in file.groups]
    counts = Counter(names)
    for number, (name, group) in enumerate(zip(names, file.groups)):
        name = name if name and counts[name] == 1 else f"group {number + 1}"
        master = file.masters_db.get(number)
        is_timed = master is not None and (
            getattr(group.channels[master], "sync_type", _TIME) == _TIME
        )
        times = partial(file.get_master, number) if is_timed else None
        for index, channel in enumerate(group.channels):
            unit = getattr(channel, "unit", "") or getattr(channel.conversion, "unit", "")
            read = partial(_read, path, file, number, index)
            length = group.channel_group.cycles_nr
            yield Channel(channel.name, name, length, read, unit, times, table=name)


def _open(path: Path, asammdf: Any) -> Any:
    """On a damaged file asammdf logs a traceback, and its half-built object prints another."""
    logger, hook = logging.getLogger("asammdf"), sys.unraisablehook
    was_disabled, logger.disabled = logger.disabled, True
    sys.unraisablehook = lambda failure: None
    try:
        try:
            return asammdf.MDF(path, process_bus_logging=False)
        except MemoryError:
            raise
        except Exception as error:
            reason = str(error)
        gc.collect()
        raise InputError(f"{path} is damaged, or is no MDF file: {reason}")
    finally:
        logger.disabled, sys.unraisablehook = was_disabled, hook


@contextmanager
def open_mdf(path: Path) -> Iterator[list[Channel]]:
    with _open(path, library(path, "asammdf", "mdf", "asammdf")) as file:
        yield list(_channels(path, file))
