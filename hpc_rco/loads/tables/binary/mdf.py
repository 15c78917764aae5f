"""ASAM MDF, through asammdf. Each channel group has a time base of its own."""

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
_ALL_INVALID, _HAS_INVALIDATION_BIT = 1, 2  # a channel's flags in MDF 4
_VIRTUAL = (3, 6)  # the types of channel that count records, and take no room in them


def _check_channel(path: Path, channel: Any, group: Any) -> None:
    """For MDF 4. asammdf trusts these fields, and divides by zero or reads past the record."""
    if channel.flags & _ALL_INVALID:
        raise InputError(f"{path}: every sample of {channel.name} is marked invalid")
    bits = 8 * group.invalidation_bytes_nr
    if channel.flags & _HAS_INVALIDATION_BIT and channel.pos_invalidation_bit >= bits:
        raise InputError(
            f"{path} is damaged: its records lack the bit that says where {channel.name} is valid"
        )
    end = 8 * channel.byte_offset + channel.bit_offset + channel.bit_count
    if channel.channel_type not in _VIRTUAL and end > 8 * group.samples_byte_nr:
        raise InputError(f"{path} is damaged: {channel.name} lies beyond the end of its records")


def _read(path: Path, file: Any, number: int, index: int) -> Array:
    """Physical values. Left to itself, asammdf would drop the samples that are marked invalid.

    It is not asked for their times, which version 8.1 fails to fetch from another group.
    """
    group = file.groups[number]
    channel = group.channels[index]
    if file.version >= "4":
        _check_channel(path, channel, group.channel_group)
    try:
        samples, invalid = file.get(
            group=number, index=index, samples_only=True, ignore_invalidation_bits=True
        )
    except AttributeError as error:
        if getattr(group, "uses_ld", False) and group.channel_group.invalidation_bytes_nr:
            raise InputError(
                f"{path}: {channel.name} is stored by columns with marks of invalid samples, which "
                f"this version of asammdf cannot read ({error}); save the file as MDF 4.10"
            ) from error
        raise
    values = real_numbers(path, channel.name, samples)
    if invalid is not None:
        values[np.asarray(invalid, bool)] = np.nan
    return values


def _times(path: Path, file: Any, number: int) -> Array:
    """In MDF 4 the master is read like any channel, so that its flags count too."""
    if file.version < "4":
        return file.get_master(number)
    return _read(path, file, number, file.masters_db[number])


def _group_of_master(file: Any, number: int) -> int:
    """MDF 4.20 may store a table by columns, as groups that share the master of the first."""
    remote = getattr(file.groups[number].channel_group, "cg_master_index", None)
    return number if remote is None else remote


def _channels(path: Path, file: Any) -> Iterator[Channel]:
    owners = [_group_of_master(file, number) for number in range(len(file.groups))]
    names = {n: getattr(file.groups[n].channel_group, "acq_name", "") for n in owners}
    counts = Counter(names.values())
    for number, (owner, group) in enumerate(zip(owners, file.groups)):
        name = names[owner] if names[owner] and counts[names[owner]] == 1 else f"group {owner + 1}"
        master = file.masters_db.get(owner)
        is_timed = master is not None and (
            getattr(file.groups[owner].channels[master], "sync_type", _TIME) == _TIME
        )
        times = partial(_times, path, file, owner) if is_timed else None
        for index, channel in enumerate(group.channels):
            unit = getattr(channel, "unit", "") or getattr(channel.conversion, "unit", "")
            read = partial(_read, path, file, number, index)
            length = group.channel_group.cycles_nr
            yield Channel(channel.name, name, length, read, unit, times, table=name)


@contextmanager
def open_mdf(path: Path) -> Iterator[list[Channel]]:
    with library(path, "asammdf", "mdf", "asammdf").MDF(path, process_bus_logging=False) as file:
        yield list(_channels(path, file))
