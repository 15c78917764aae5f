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

log = logging.getLogger(__name__)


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


def _start(channel: Any) -> np.datetime64 | None:
    """LabVIEW writes its epoch, 1904, for a waveform whose time is relative."""
    start = channel.properties.get("wf_start_time")
    return start if isinstance(start, np.datetime64) and start > np.datetime64("1905") else None


def _seconds(channel: Any, origin: np.datetime64 | None) -> Array:
    return (channel[:] - origin) / np.timedelta64(1, "s")


def _times(channel: Any, origin: np.datetime64 | None) -> Array:
    """Seconds from the file's first date, at which a waveform with none is taken to start."""
    first = float(channel.properties.get("wf_start_offset", 0))
    if origin is not None and (start := _start(channel)) is not None:
        first += float((start - origin) / np.timedelta64(1, "s"))
    return first + float(channel.properties["wf_increment"]) * np.arange(len(channel))


@contextmanager
def open_tdms(path: Path) -> Iterator[list[Channel]]:
    nptdms = library(path, "nptdms", "tdms", "npTDMS")
    # From a stream, so that an index file beside it, which may be stale, is not trusted.
    with path.open("rb") as stream, nptdms.TdmsFile.open(stream) as file:
        if file.file_status.incomplete_final_segment:
            log.warning("%s ends in the middle of a segment; reading what is there", path.name)
        found = [channel for group in file.groups() for channel in group.channels()]
        dated = [c for c in found if c.data_type is nptdms.types.TimeStamp and len(c)]
        starts = [start for channel in found if (start := _start(channel)) is not None]
        origin = min(starts + [channel[0] for channel in dated], default=None)
        yield [
            Channel(
                channel.name,
                channel.group_name,
                len(channel),
                partial(_read, path, channel),
                str(channel.properties.get("unit_string", "")),
                partial(_times, channel, origin) if "wf_increment" in channel.properties else None,
                read_as_seconds=partial(_seconds, channel, origin) if channel in dated else None,
            )
            for channel in found
        ]
