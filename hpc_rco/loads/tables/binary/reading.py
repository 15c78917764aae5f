"""The numbers of a binary table."""

import logging
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from logging.handlers import BufferingHandler
from pathlib import Path

import numpy as np

from hpc_rco.config.schema import ScenariosConfig
from hpc_rco.errors import InputError, suggest
from hpc_rco.helpers.arrays import Array
from hpc_rco.loads.tables.binary.channels import CHANNEL_LIMIT, Channel
from hpc_rco.loads.tables.binary.clocks import align
from hpc_rco.loads.tables.binary.completeness import CUT
from hpc_rco.loads.tables.binary.formats import Format
from hpc_rco.loads.tables.columns import Header, Selection, is_weight, listed
from hpc_rco.readers.isolation import read_isolated

log = logging.getLogger(__name__)

#: The most bytes of the chosen channels, as 64-bit numbers at the length of the longest.
SIZE_LIMIT = 8 << 30

#: The numbers (rows, wanted), each row's number from 1, and the wanted columns.
Table = tuple[Array, Array, list[int]]


def _as_asked(channels: list[Channel], sheet: str | None, selection: Selection) -> list[Channel]:
    """Under their aliases, if the config uses those."""

    def has_all(named: list[Channel]) -> bool:
        inside = [channel for channel in named if sheet in (None, channel.group)]
        header = Header([c.title for c in inside], [c.group for c in inside])
        return bool(inside) and all(map(header.find, selection.names))

    if not any(channel.alias for channel in channels) or has_all(channels):
        return channels
    aliases = [channel.alias or channel for channel in channels]
    return aliases if has_all(aliases) else channels


def _in_sheet(channels: list[Channel], sheet: str | None, selection: Selection) -> list[Channel]:
    path, groups = selection.path, list(dict.fromkeys(channel.group for channel in channels))
    if not channels:
        raise InputError(f"{path} is empty: it has no channels")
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
            f"{path} is cut short or damaged: {channel.title} has {len(values):,} of "
            f"{channel.length:,} samples"
        )
    if not (is_finite := np.isfinite(values)).all():
        raise InputError(
            f"{path}, row {is_finite.argmin() + 1} of {channel.title}: the sample is missing, "
            f"marked invalid or not finite ({(~is_finite).sum():,} of {len(values):,} are)"
        )
    return values


def _read(kind: Format, sheet: str | None, selection: Selection) -> Table:
    path = selection.path
    try:
        with kind.open(path) as everything:
            named = _as_asked(everything, sheet, selection)
            chosen, wanted = _choose(_in_sheet(named, sheet, selection), selection)
            originals = {id(channel.alias): channel for channel in everything if channel.alias}
            chosen = [originals.get(id(channel), channel) for channel in chosen]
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
        raise InputError(f"{path} is damaged, or is no {kind.name} file: {error}") from error
    return np.column_stack(columns), rows, wanted


def _with_log(
    read: Callable[[], Table], path: Path
) -> tuple[Table | InputError, list[tuple[str, int, str]]]:
    """In the reader's own process: the outcome, and each message's logger, level and text."""
    logger, handler = logging.getLogger("hpc_rco"), BufferingHandler(sys.maxsize)
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    outcome: Table | InputError
    try:
        outcome = read()
    except InputError as error:
        outcome = error
    return outcome, [(each.name, each.levelno, each.getMessage()) for each in handler.buffer]


def _isolated(read: Callable[[], Table], path: Path, name: str) -> Table:
    """The libraries have compiled code, which may crash or spin on an unusual file."""
    try:
        outcome, messages = read_isolated(partial(_with_log, read), path, name)
    except InputError as error:
        raise InputError(f"cannot read {path}: {error}") from error
    for logger, level, text in messages:
        logging.getLogger(logger).log(level, "%s", text)
    if isinstance(outcome, InputError):
        raise outcome
    return outcome


def read_binary(kind: Format, settings: ScenariosConfig, selection: Selection) -> Table:
    path = selection.path
    if keys := settings.given("decimal", "encoding"):
        raise InputError(
            f"scenarios.{keys[0]} is for text, and {path} is a {kind.name} file; remove it"
        )
    with path.open("rb") as file:
        fault = kind.check(file, path.stat().st_size)
    if fault and not (kind.is_streamed and fault.startswith(CUT)):
        raise InputError(f"{path} {fault}")
    try:
        table = _isolated(partial(_read, kind, settings.sheet, selection), path, kind.name)
    except InputError as error:
        if fault:
            raise InputError(f"{path} {fault}. In what is left of it: {error}") from error
        raise
    if fault:
        log.warning("%s %s; reading what is there", path.name, fault)
    return table
