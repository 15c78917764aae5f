"""The channels of a MATLAB file: vectors, the columns of matrices, and Simulink's signals."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.loads.tables.binary.channels import CHANNEL_LIMIT, Channel, real_numbers
from hpc_rco.loads.tables.binary.matlab_variables import Numbers, Struct, open_variables

log = logging.getLogger(__name__)

#: A matrix with more columns than this, and fewer rows, has a channel in each row.
_WIDEST = 100


@dataclass
class _Variable:
    names: list[str]  # from the variable down to the field
    numbers: Numbers
    signal: tuple[str, str] | None = None  # its Simulink structure, and its label there


def _is_simulink(fields: Struct) -> bool:
    signals = fields.get("signals")
    is_struct = isinstance(signals, list) and all("values" in signal for signal in signals)
    return is_struct and "time" in fields


def _elements(name: str, structs: list[Struct]) -> list[tuple[str, Struct]]:
    """Each with its name as MATLAB writes it."""
    return [(name if len(structs) == 1 else f"{name}({n})", s) for n, s in enumerate(structs, 1)]


def _signals(names: list[str], fields: Struct) -> Iterator[_Variable]:
    """Simulink's format `Structure with time`, or `Structure`, whose times are empty."""
    if isinstance(fields["time"], Numbers):
        yield _Variable([*names, "time"], fields["time"])
    for name, signal in _elements("signals", fields["signals"]):
        label = signal["label"].strip("<> ") if isinstance(signal.get("label"), str) else ""
        if isinstance(values := signal["values"], Numbers):
            yield _Variable([*names, name, "values"], values, (".".join(names), label or name))


def _variables(names: list[str], fields: Struct) -> Iterator[_Variable]:
    if names and _is_simulink(fields):
        yield from _signals(names, fields)
        fields = {name: value for name, value in fields.items() if name not in ("time", "signals")}
    for name, value in fields.items():
        if isinstance(value, Numbers):
            yield _Variable([*names, name], value)
        elif isinstance(value, list):
            for element, inner in _elements(name, value):
                yield from _variables([*names, element], inner)


def _sample_axis(variable: _Variable) -> int | None:
    """Simulink logs vectors a sample to a row, and matrices a sample to a page."""
    shape = variable.numbers.shape
    if len(shape) < 2 or 0 in shape:
        return None
    if variable.signal:
        return 0 if len(shape) == 2 else len(shape) - 1
    long = [axis for axis, size in enumerate(shape) if size > 1] or [0]
    if len(long) > 2:
        return None
    return long[-1] if shape[long[-1]] > max(shape[long[0]], _WIDEST) else long[0]


def _channels(path: Path, variable: _Variable, axis: int) -> list[Channel]:
    """A vector is a channel of its struct, and a matrix is a group of channels."""
    names, shape, whole = variable.names, variable.numbers.shape, ".".join(variable.names)
    length, count = shape[axis], math.prod(shape) // shape[axis]
    if count > CHANNEL_LIMIT:
        raise InputError(f"{path}: {whole} has more than {CHANNEL_LIMIT:,} columns")

    def read(n: int) -> Array:
        rows, columns = ([size for size in shape if size > 1] + [1, 1])[:2]
        if columns > rows and not variable.signal:
            taken = "rows" if length == columns else "columns"
            size = " by ".join(map(str, shape))
            say_once(f"{whole} is {size}, and its {taken} are read as channels")
        index: list[Any] = []
        for other, extent in enumerate(shape):  # the first index runs fastest, as in MATLAB
            n, place = (n, slice(None)) if other == axis else divmod(n, extent)
            index.append(place)
        return real_numbers(path, whole, variable.numbers.take(tuple(index)))

    say_once = cache(partial(log.warning, "%s: %s; transpose it if that is wrong", path.name))
    if count == 1:
        channels = [Channel(names[-1], ".".join(names[:-1]), length, partial(read, 0))]
    else:
        channels = [
            Channel(f"{names[-1]}({n + 1})", whole, length, partial(read, n), table=whole)
            for n in range(count)
        ]
    if not variable.signal:
        return channels
    group, label = variable.signal
    return [
        Channel(label + c.title.removeprefix("values"), group, length, c.read, alias=c)
        for c in channels
    ]


@contextmanager
def open_matlab(path: Path) -> Iterator[list[Channel]]:
    """Beside longer arrays, a single number is a setting such as the rate, and no channel."""
    with open_variables(path) as fields:
        found = [(each, _sample_axis(each)) for each in _variables([], fields)]
        usable = [(each, axis) for each, axis in found if axis is not None]
        longer = [(each, axis) for each, axis in usable if math.prod(each.numbers.shape) > 1]
        if not usable:
            raise InputError(
                f"{path} holds no vector or matrix of numbers. Only MATLAB can read its tables, "
                "timetables and timeseries: write those with parquetwrite or writetable"
            )
        yield [c for each, axis in longer or usable for c in _channels(path, each, axis)]
