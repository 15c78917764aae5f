"""The numbers of a binary table."""

import logging
import re
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpc_rco.config.schema import ScenariosConfig
from hpc_rco.errors import InputError, suggest
from hpc_rco.helpers.arrays import Array
from hpc_rco.helpers.text import check_file
from hpc_rco.loads.tables.binary.channels import CHANNEL_LIMIT, Channel
from hpc_rco.loads.tables.binary.clocks import align
from hpc_rco.loads.tables.binary.matlab import open_matlab
from hpc_rco.loads.tables.binary.mdf import open_mdf
from hpc_rco.loads.tables.binary.parquet import open_parquet
from hpc_rco.loads.tables.binary.tdms import open_tdms
from hpc_rco.loads.tables.columns import Header, Selection, is_weight, listed

log = logging.getLogger(__name__)

#: The most bytes of the chosen channels, as 64-bit numbers at the length of the longest.
SIZE_LIMIT = 8 << 30

Opener = Callable[[Path], AbstractContextManager[list[Channel]]]

#: How each format begins. Each has a byte that no text has.
_FORMATS: dict[str, tuple[bytes, Opener]] = {
    "Parquet": (rb"PAR1[\x15\x00]", open_parquet),
    "MATLAB": (rb"[^\0]{4}.{120}(\0[\x01\x02]IM|[\x01\x02]\0MI)", open_matlab),
    "MDF": (rb"(MDF     |UnFinMF )\d\.\d.{0,53}\0", open_mdf),
    "TDMS": (rb"TDSm.\0", open_tdms),
}


def binary_format(path: Path) -> str | None:
    """By the file's first bytes."""
    check_file(path)
    with path.open("rb") as file:
        start = file.read(128)
    if path.suffix.lower() == ".mat" and start[:20].count(0) > 10:  # version 4 has no mark
        return "MATLAB"
    found = (name for name, (mark, _) in _FORMATS.items() if re.match(mark, start, re.DOTALL))
    return next(found, None)


def _in_sheet(channels: list[Channel], sheet: str | None, selection: Selection) -> list[Channel]:
    path, groups = selection.path, list(dict.fromkeys(channel.group for channel in channels))
    if len(channels) > CHANNEL_LIMIT:
        raise InputError(f"{path} has {len(channels):,} channels; the limit is {CHANNEL_LIMIT:,}")
    if sheet is not None:
        if sheet not in groups:
            known = suggest(sheet, filter(None, groups))
            raise InputError(f"scenarios.sheet: {path} has no group '{sheet}'; {known}")
        return [channel for channel in channels if channel.group == sheet]
    if selection.positions and len(groups) > 1:
        raise InputError(
            f"a position in scenarios.columns counts within one group of channels, and {path} has "
            f"{listed([repr(group) for group in groups])}; choose one with scenarios.sheet, or "
            "give names"
        )
    return channels


def _choose(channels: list[Channel], selection: Selection) -> tuple[list[Channel], list[int]]:
    # A vehicle's log may have a mass called Weight, and states its unit apart from its name.
    channels = [
        replace(c, title=f"{c.title} [{c.unit}]") if c.unit and is_weight(c.title) else c
        for c in channels
    ]
    header = Header([c.title for c in channels], [c.group for c in channels])
    wanted = selection.choose(header, str(selection.path))
    selection.explain(header, wanted)
    chosen = [channels[n] for n in wanted]
    if with_units := [
        f"{channel.title} [{channel.unit}]"
        for load, channel in zip(selection.loads, chosen)
        if channel.unit and load not in selection.scale
    ]:
        name = selection.path.name
        log.info("note: %s: the units in %s are not converted", name, ", ".join(with_units))
    return chosen, wanted


def _values(path: Path, channel: Channel) -> Array:
    if not channel.length:
        raise InputError(f"{path}: {channel.title} has no samples")
    values = channel.read()
    if len(values) != channel.length:
        raise InputError(
            f"{path} is damaged: {channel.title} has {len(values):,} of {channel.length:,} samples"
        )
    if not (is_finite := np.isfinite(values)).all():
        raise InputError(
            f"{path}, row {is_finite.argmin() + 1} of {channel.title}: the sample is missing, "
            f"marked invalid or not finite ({(~is_finite).sum():,} of {len(values):,} are)"
        )
    return values


def read_binary(
    kind: str, settings: ScenariosConfig, selection: Selection
) -> tuple[Array, Array, list[int]]:
    """The numbers (rows, wanted), each row's number from 1, and the wanted columns."""
    path = selection.path
    if keys := settings.given("decimal", "encoding"):
        raise InputError(f"scenarios.{keys[0]} is for text, and {path} is a {kind} file; remove it")
    try:
        with _FORMATS[kind][1](path) as everything:
            chosen, wanted = _choose(_in_sheet(everything, settings.sheet, selection), selection)
            size = 8 * len(chosen) * max(channel.length for channel in chosen)
            if size > SIZE_LIMIT:
                raise InputError(
                    f"the loads in {path} take {size:,} bytes, and the limit is {SIZE_LIMIT:,}"
                )
            values = [_values(path, channel) for channel in chosen]
            columns, rows = align(path, chosen, values, everything)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library reports damage in many ways
        raise InputError(f"{path} is damaged, or is no {kind} file: {error}") from error
    return np.column_stack(columns), rows, wanted
