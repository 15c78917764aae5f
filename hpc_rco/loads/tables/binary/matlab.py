"""MATLAB's .mat: up to version 7 through SciPy, and 7.3, which is HDF5, through h5py."""

import logging
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.loads.tables.binary.channels import CHANNEL_LIMIT, Channel, real_numbers

log = logging.getLogger(__name__)

#: How deep structs may lie in each other.
DEPTH_LIMIT = 16
#: A matrix with more columns than this, and fewer rows, has a channel in each row.
_WIDEST = 100
_INTEGERS = {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
_NUMERIC = {"double", "single", "logical", *_INTEGERS}

#: The names from the variable down to the field, its shape, and what gives its row or column:
#: `take(axis, n)` is the n-th vector along that axis of the matrix.
Variable = tuple[list[str], tuple[int, ...], Callable[[int, int], Array]]


def _check_depth(path: Path, names: list[str]) -> None:
    if len(names) > DEPTH_LIMIT:
        raise InputError(f"{path}: {names[0]} nests structs more than {DEPTH_LIMIT} deep")


def _vector(matrix: Any, axis: int, n: int) -> Array:
    return matrix[:, n] if axis == 0 else matrix[n, :]


def _fields(path: Path, names: list[str], value: Any) -> Iterator[Variable]:
    _check_depth(path, names)
    if type(value) is not np.ndarray:  # sparse, or an object
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(path, [*names, field], value.flat[0][field])
    elif value.dtype.kind in "fiubc":
        yield names, value.shape, partial(_vector, value)


def _version5(path: Path) -> Iterator[Variable]:
    import scipy.io

    @cache
    def load(name: str) -> Any:
        with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
            return scipy.io.loadmat(stream, variable_names=[name])[name]

    def take(name: str, axis: int, n: int) -> Array:
        if not isinstance(load(name), np.ndarray):
            raise InputError(f"{path}: {name} is sparse; save it as a full matrix")
        return _vector(load(name), axis, n)

    try:
        with path.open("rb") as stream:
            listing = scipy.io.whosmat(stream)
    except TypeError:  # it cannot list a file that has an object, such as a string or a table
        with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
            variables = scipy.io.loadmat(stream)
        for name, value in variables.items():
            yield from [] if name.startswith("__") else _fields(path, [name], value)
        return
    for name, shape, kind in listing:
        if kind == "struct":
            yield from _fields(path, [name], load(name))
        elif kind in _NUMERIC and not name.startswith("__"):
            yield [name], shape, partial(take, name)


def _version73(path: Path, names: list[str], group: h5py.Group, seen: set) -> Iterator[Variable]:
    """HDF5 holds each matrix transposed. Links to other files, and back up, are not followed."""
    _check_depth(path, names)
    for name in group:
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        item = group[name]
        kind = np.bytes_(item.attrs.get("MATLAB_class", b"")).decode()
        if isinstance(item, h5py.Group):
            if kind == "struct" and item.id not in seen:
                seen.add(item.id)
                yield from _version73(path, [*names, name], item, seen)
        elif kind in _NUMERIC and not (item.attrs.get("MATLAB_empty") or item.external):
            yield [*names, name], item.shape[::-1], partial(_transposed_vector, item)


def _transposed_vector(dataset: h5py.Dataset, axis: int, n: int) -> Array:
    return _vector(dataset, 1 - axis, n)


def _channels(path: Path, variable: Variable) -> list[Channel]:
    """A vector is a channel of its struct, and a matrix is a group of channels."""
    names, shape, take = variable
    is_wide = shape[0] == 1 or shape[1] > max(shape[0], _WIDEST)
    axis, whole = (1 if is_wide else 0), ".".join(names)
    length, count = shape[axis], shape[1 - axis]
    if count > CHANNEL_LIMIT:
        raise InputError(f"{path}: {whole} has more than {CHANNEL_LIMIT:,} columns")

    def read(n: int) -> Array:
        if count > 1 and shape[1] > shape[0]:
            taken = "rows" if is_wide else "columns"
            say_once(f"{whole} is {shape[0]} by {shape[1]}, and its {taken} are read as channels")
        return real_numbers(path, whole, take(axis, n))

    say_once = cache(partial(log.warning, "%s: %s; transpose it if that is wrong", path.name))
    if count == 1:
        return [Channel(names[-1], ".".join(names[:-1]), length, partial(read, 0))]
    return [
        Channel(f"{names[-1]}({n + 1})", whole, length, partial(read, n), table=whole)
        for n in range(count)
    ]


def _listed(path: Path, variables: list[Variable]) -> list[Channel]:
    """Beside longer arrays, a single number is a setting such as the rate, and no channel."""
    matrices = [each for each in variables if len(each[1]) == 2 and 0 not in each[1]]
    longer = [each for each in matrices if math.prod(each[1]) > 1]
    if not matrices:
        raise InputError(
            f"{path} holds no vector or matrix of numbers. Only MATLAB can read its tables, "
            "timetables and timeseries: write those with parquetwrite or writetable"
        )
    return [channel for each in longer or matrices for channel in _channels(path, each)]


@contextmanager
def open_matlab(path: Path) -> Iterator[list[Channel]]:
    if h5py.is_hdf5(path):
        with h5py.File(path, "r", locking=False) as file:
            yield _listed(path, list(_version73(path, [], file, set())))
    else:
        yield _listed(path, list(_version5(path)))
