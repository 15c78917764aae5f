"""National Instruments' TDMS, through npTDMS."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.loads.tables.binary.channels import Channel, library, real_numbers

#: LabVIEW writes a relative time as seconds from its epoch. Nothing was logged in that year.
_EPOCH, _FIRST_DATE = np.datetime64("1904-01-01", "us"), np.datetime64("1905-01-01", "us")


def _read(path: Path, channel: Any) -> Array:
    """Scaled values. For a scale that it does not know, npTDMS only warns, and gives raw ones."""

    def refuse(record: logging.LogRecord) -> bool:
        raise InputError(f"{path}: {channel.name} cannot be scaled ({record.getMessage()})")

    scaling = logging.getLogger("nptdms.scaling")
    scaling.addFilter(refuse)
    try:
        return real_numbers(path, channel.name, channel[:])
    finally:
        scaling.removeFilter(refuse)


def _start(channel: Any) -> np.datetime64:
    start = channel.properties.get("wf_start_time")
    return start if isinstance(start, np.datetime64) else _EPOCH


def _seconds(stamps: Any, origin: np.datetime64) -> Array:
    """From `origin`, the file's first date, at which relative times are taken to start."""
    return (stamps - np.where(stamps < _FIRST_DATE, _EPOCH, origin)) / np.timedelta64(1, "s")


def _dates(channel: Any, origin: np.datetime64) -> Array:
    return _seconds(channel[:], origin)


def _times(channel: Any, origin: np.datetime64) -> Array:
    first = _seconds(_start(channel), origin) + float(channel.properties.get("wf_start_offset", 0))
    return first + float(channel.properties["wf_increment"]) * np.arange(len(channel))


@contextmanager
def open_tdms(path: Path) -> Iterator[list[Channel]]:
    nptdms = library(path, "nptdms", "tdms", "npTDMS")
    # From a stream, so that an index file beside it, which may be stale, is not trusted.
    with path.open("rb") as stream, nptdms.TdmsFile.open(stream) as file:
        found = [channel for group in file.groups() for channel in group.channels()]
        dated = [c for c in found if c.data_type is nptdms.types.TimeStamp and len(c)]
        starts = [*map(_start, found), *(channel[0] for channel in dated)]
        origin = min((start for start in starts if start >= _FIRST_DATE), default=_EPOCH)
        yield [
            Channel(
                channel.name,
                channel.group_name,
                len(channel),
                partial(_read, path, channel),
                str(channel.properties.get("unit_string", "")),
                partial(_times, channel, origin) if "wf_increment" in channel.properties else None,
                read_as_seconds=partial(_dates, channel, origin) if channel in dated else None,
            )
            for channel in found
        ]
