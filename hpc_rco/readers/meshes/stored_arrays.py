"""Checked access to the arrays of formats that are stored in HDF5 or netCDF."""

import math
from typing import Any

import h5py
import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.unstructured.whole import SIZE_LIMIT


def load(stored: Any) -> Array:
    """A whole array. A compressed or damaged one may claim to be far larger than its file."""
    if not isinstance(stored, h5py.Dataset):
        return np.asarray(stored[:])
    size = math.prod(stored.shape) * stored.dtype.itemsize
    if size > SIZE_LIMIT:
        raise InputError(f"{stored.name} has {size:,} bytes, and the limit is {SIZE_LIMIT:,}")
    return stored[()]


def text(value: Any) -> str:
    """A name that is padded with blanks, or ended by a zero."""
    raw = value.encode() if isinstance(value, str) else np.asarray(value).tobytes()
    raw = raw.partition(b"\0")[0].strip()
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def positions(numbers: Array, count: int, what: str) -> Array:
    """From numbers that run from 1 to `count`, to indices."""
    if numbers.size and not 1 <= numbers.min() <= numbers.max() <= count:
        raise InputError(f"{what} that is not defined")
    return numbers.astype(np.int64) - 1


def ids(stored: Any, first: int, count: int) -> Array:
    """The file's own ids of `count` nodes or cells, or else the numbers from `first` on."""
    if stored is None:
        return first + np.arange(count)
    return load(stored).astype(np.int64).reshape(count)
