"""The variables of a .mat: up to version 7 through SciPy, and 7.3, which is HDF5, through h5py."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array

#: How deep structs may lie in each other.
DEPTH_LIMIT = 16
#: A struct array with more elements is a list of events and not of signals, and is not read.
ELEMENT_LIMIT = 1000
_LONGEST_LABEL = 1000
_INTEGERS = {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
_NUMERIC = {"double", "single", "logical", *_INTEGERS}


@dataclass
class Numbers:
    """An array in MATLAB's order of axes. `take(index)` reads a slice of it."""

    shape: tuple[int, ...]
    take: Callable[[tuple[int | slice, ...]], Array]


#: Each field is `Numbers`, text, a list of structs, or None for what cannot hold loads.
Struct = dict[str, Any]


def _check_depth(path: Path, names: list[str]) -> None:
    if len(names) > DEPTH_LIMIT:
        raise InputError(f"{path}: {names[0]} nests structs more than {DEPTH_LIMIT} deep")


def _loaded(path: Path, names: list[str], value: Any) -> Any:
    _check_depth(path, names)
    if type(value) is not np.ndarray:  # sparse, or an object
        return None
    if value.dtype.names and value.size <= ELEMENT_LIMIT:
        return [
            {field: _loaded(path, [*names, field], element[field]) for field in value.dtype.names}
            for element in value.ravel("F")
        ]
    if value.dtype.kind == "U" and value.size == 1:
        return value.item()
    return Numbers(value.shape, value.__getitem__) if value.dtype.kind in "fiubc" else None


def _version5(path: Path) -> Struct:
    import scipy.io

    @cache
    def load(name: str) -> Any:
        with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
            return scipy.io.loadmat(stream, variable_names=[name])[name]

    def take(name: str, index: tuple[int | slice, ...]) -> Array:
        if not isinstance(load(name), np.ndarray):
            raise InputError(f"{path}: {name} is sparse; save it as a full matrix")
        return load(name)[index]

    try:
        with path.open("rb") as stream:
            listing = scipy.io.whosmat(stream)
    except TypeError:  # it cannot list a file that has an object, such as a string or a table
        with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
            found = scipy.io.loadmat(stream)
        return {n: _loaded(path, [n], value) for n, value in found.items() if n[:2] != "__"}
    variables: Struct = {}
    for name, shape, kind in listing:
        if kind == "struct":
            variables[name] = _loaded(path, [name], load(name))
        elif kind in _NUMERIC and not name.startswith("__"):
            variables[name] = Numbers(shape, partial(take, name))
    return variables


def _members(group: h5py.Group) -> dict[str, Any]:
    """Links to other files are not followed."""
    return {
        name: group[name]
        for name in group
        if not name.startswith("#") and isinstance(group.get(name, getlink=True), h5py.HardLink)
    }


def _elements(group: h5py.Group) -> list[dict[str, Any]]:
    """In a struct array, each field is an array of references that has no class, unlike a cell."""
    members = _members(group)
    is_array = members and all(
        isinstance(item, h5py.Dataset)
        and h5py.check_ref_dtype(item.dtype)
        and "MATLAB_class" not in item.attrs
        for item in members.values()
    )
    if not is_array:
        return [members]
    if any(item.size > ELEMENT_LIMIT or item.external for item in members.values()):
        return []
    rows = zip(*(item[()].ravel() for item in members.values()))
    return [{name: group.file[link] for name, link in zip(members, row) if link} for row in rows]


def _stored(path: Path, names: list[str], item: Any, seen: set) -> Any:
    """HDF5 holds each array transposed. Links back up are not followed."""
    _check_depth(path, names)
    kind = np.bytes_(item.attrs.get("MATLAB_class", b"")).decode()
    if isinstance(item, h5py.Group):
        if kind != "struct" or item.id in seen:
            return None
        seen.add(item.id)
        return [
            {field: _stored(path, [*names, field], value, seen) for field, value in element.items()}
            for element in _elements(item)
        ]
    if item.attrs.get("MATLAB_empty") or item.external:
        return None
    if kind == "char" and item.size <= _LONGEST_LABEL:
        return item[()].astype("<u2").tobytes().decode("utf-16-le", "replace")
    return Numbers(item.shape[::-1], lambda index: item[index[::-1]]) if kind in _NUMERIC else None


@contextmanager
def open_variables(path: Path) -> Iterator[Struct]:
    if h5py.is_hdf5(path):
        with h5py.File(path, "r", locking=False) as file:
            seen: set = set()
            yield {name: _stored(path, [name], item, seen) for name, item in _members(file).items()}
    else:
        yield _version5(path)
