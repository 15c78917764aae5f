"""Bring channels to one time base, so that a scenario is one moment of all of them."""

import logging
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.loads.tables.binary.channels import Channel
from hpc_rco.loads.tables.columns import key

log = logging.getLogger(__name__)

#: A word for time in a name. T alone is mostly a temperature or a torque.
_TIME = re.compile(r"((?<![A-Za-z])(t|tout|(?i:time(stamps?)?|zeit))|Time|Zeit)(?![a-z])")
#: Times that differ by less than this share of a step are the same.
_SLACK = 1e-3
#: A step this many times the usual one is a gap in the record.
_GAP = 10


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", key(re.sub(r"[\[(]\D*[\])]$", "", text)))


def _time_channels(channel: Channel, everything: list[Channel]) -> list[Channel]:
    """Those that may hold its times: one such as Fx_time or t_Fx, or else its group's."""
    group = channel.group if channel.table is None else channel.group.rpartition(".")[0]
    timers = [
        other
        for other in everything
        if other.group == group and other.length == channel.length and _TIME.search(other.title)
    ]
    owners = {_letters(other.title) for other in everything if other.group == group}
    rests = [_letters(_TIME.sub("", timer.title)) for timer in timers]
    own = [timer for timer, rest in zip(timers, rests) if rest == _letters(channel.title)]
    return own or [timer for timer, rest in zip(timers, rests) if not rest or rest not in owners]


def _agree(first: Array, second: Array) -> bool:
    if len(first) != len(second):
        return False
    if np.array_equal(first, second, equal_nan=True):
        return True
    step = np.ptp(first) / max(len(first) - 1, 1)
    return bool(np.abs(first - second).max() <= _SLACK * step)


def _times(path: Path, channel: Channel, everything: list[Channel]) -> Array | None:
    """A waveform's own times come first, unless they are only the default of 0, 1, 2 and so on."""
    stated = None if channel.times is None else np.asarray(channel.times(), float)
    if stated is not None and not (
        channel.table is None and _agree(stated, np.arange(len(stated)))
    ):
        return stated
    candidates: dict[str, Array] = {}
    for timer in _time_channels(channel, everything):
        with suppress(InputError):  # it holds no numbers
            candidates[timer.title] = (timer.read_as_seconds or timer.read)()
    if len(candidates) > 1:
        candidates = {name: t for name, t in candidates.items() if (np.diff(t) >= 0).all()}
    first = next(iter(candidates.values()), None)
    if first is not None and not all(_agree(first, other) for other in candidates.values()):
        raise InputError(
            f"{path}: the times of {channel.title} may be any of {', '.join(candidates)}, which "
            f"differ; call its own {channel.title}_time, or save the loads on one time base"
        )
    return stated if first is None else first


def _check_order(path: Path, channel: Channel, clock: Array, may_repeat: bool) -> None:
    """If most stamps repeat, the clock is too coarse to say when a sample was taken."""
    if len(clock) != channel.length:
        raise InputError(
            f"{path} is damaged: {channel.title} has {len(clock):,} times for "
            f"{channel.length:,} samples"
        )
    steps = np.diff(clock)
    may_repeat = may_repeat and 2 * np.count_nonzero(steps) > len(steps)
    if not (is_in_order := steps >= 0 if may_repeat else steps > 0).all():
        row = is_in_order.argmin() + 1
        raise InputError(
            f"{path}: the loads have different time bases, and cannot be resampled, as the times "
            f"of {channel.title} do not increase: row {row + 1} is at {clock[row]:g}, after "
            f"{clock[row - 1]:g}"
        )


def _resample(
    path: Path, channels: list[Channel], values: list[Array], times: list[Array]
) -> tuple[list[Array], Array]:
    """Linearly, at the times of the channel with the most samples in the span that all cover."""
    for channel, clock in zip(channels, times):
        _check_order(path, channel, clock, may_repeat=True)
    start, end = max(clock[0] for clock in times), min(clock[-1] for clock in times)
    inside = [np.flatnonzero((clock >= start) & (clock <= end)) for clock in times]
    fastest = max(range(len(times)), key=lambda n: len(inside[n]))
    if len(rows := inside[fastest]) < 2:
        spans = [f"{c.title} {t[0]:g} to {t[-1]:g}" for c, t in zip(channels, times)]
        raise InputError(f"{path}: the loads cover no common span of time: {', '.join(spans)}")
    moments = times[fastest][rows]
    others = [n for n, clock in enumerate(times) if not _agree(clock, times[fastest])]
    for n in others:  # at a repeated stamp, a load has two values to interpolate from
        _check_order(path, channels[n], times[n], may_repeat=False)
    if len(repeats := np.flatnonzero(np.diff(moments) == 0)):
        log.warning(
            "%s: %s repeats a time stamp in %d of its rows, first in row %d; each is a scenario",
            path.name,
            channels[fastest].title,
            len(repeats),
            rows[repeats[0]] + 2,
        )
    log.info(
        "note: %s: the loads have different time bases. Resampling %s linearly at the times of %s, "
        "from %g to %g, which keeps %d of its %d samples; rows count those",
        path.name,
        ", ".join(channels[n].title for n in others),
        channels[fastest].title,
        start,
        end,
        len(rows),
        channels[fastest].length,
    )
    for n in others:
        steps = np.diff(times[n])
        if steps[widest := steps.argmax()] > _GAP * np.median(steps):
            gap = times[n][widest : widest + 2]
            if ((moments > gap[0]) & (moments < gap[1])).any():
                log.warning(
                    "%s: %s has no samples from %g to %g; a straight line fills that gap",
                    path.name,
                    channels[n].title,
                    *gap,
                )
    columns = [
        np.interp(moments, times[n], column) if n in others else column[rows]
        for n, column in enumerate(values)
    ]
    return columns, rows + 1


def align(
    path: Path, channels: list[Channel], values: list[Array], everything: list[Channel]
) -> tuple[list[Array], Array]:
    """The `values` of the `channels` at common moments, and those samples' numbers from 1."""
    first = channels[0]
    unchanged = values, np.arange(1, first.length + 1)
    if all(c is first or (c.table is not None and c.table == first.table) for c in channels):
        return unchanged
    times = [_times(path, channel, everything) for channel in channels]
    known = [clock for clock in times if clock is not None]
    is_alike = all(_agree(known[0], clock) for clock in known)
    if len(known) == len(times):
        return unchanged if is_alike else _resample(path, channels, values, known)
    if is_alike and all((c.group, c.length) == (first.group, first.length) for c in channels):
        return unchanged
    untimed = next(channel for channel, clock in zip(channels, times) if clock is None)
    sizes = [f"{f'{c.group} {c.title}'.strip()} has {c.length:,}" for c in channels]
    raise InputError(
        f"{path}: the loads may have different time bases, and {untimed.title} has no times to "
        f"resample by (of samples, {', '.join(sizes)}); save them in one group, on one time base"
    )
