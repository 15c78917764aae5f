"""Reading result.h5. This needs neither MPI nor PETSc. docs/outputs.md describes the file."""

import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.helpers.text import check_file
from hpc_rco.storage.files import read_hdf5

RESULT_VERSION = 3
CELL_FIELDS = ("centroids", "x", "density", "gradient", "von_mises", "peak_stress", "peak_scenario")


@dataclass(frozen=True)
class Result:
    """A design and how it does.

    Cell arrays are in the mesh file's order; on grids x runs fastest.
    """

    summary: dict[str, Any]  #: the content of summary.json
    config: dict[str, Any] = field(repr=False)  #: the resolved config, as tables
    history: dict[str, Array] = field(repr=False)  #: the columns of history.csv
    compliances: Array = field(repr=False)
    centroids: Array = field(repr=False)
    x: Array = field(repr=False)
    density: Array = field(repr=False)
    gradient: Array = field(repr=False)  #: of the objective, by x
    von_mises: Array = field(repr=False)  #: in the scenario of the largest compliance
    #: The largest stress over all scenarios, and the scenario. A file of format 1 has neither.
    peak_stress: Array = field(repr=False, default_factory=lambda: np.zeros(0))
    peak_scenario: Array = field(repr=False, default_factory=lambda: np.zeros(0, np.int64))


def store_json(file: h5py.File, name: str, content: object) -> None:
    """As a fixed-length string, the one kind that parallel HDF5 supports."""
    file[name] = np.bytes_(json.dumps(content))


def load_json(file: h5py.File, name: str) -> Any:
    return json.loads(file[name][()])


def stamp(file: h5py.File, kind: str, version: int) -> None:
    file.attrs["format"], file.attrs["format_version"] = np.bytes_(f"hpc_rco {kind}"), version


def check_version(file: h5py.File, path: Path, newest: int) -> None:
    if (version := int(file.attrs["format_version"])) > newest:
        raise InputError(
            f"{path} has format version {version}, and this hpc_rco reads up to {newest}; upgrade "
            "it"
        )


def history_columns(rows: list[dict[str, float]]) -> dict[str, Array]:
    return {
        name: np.array([row.get(name, np.nan) for row in rows])
        for name in (rows[-1] if rows else ())
    }


@contextmanager
def open_result(path: str | os.PathLike) -> Iterator[h5py.File]:
    """`path` is a result.h5, or the folder that holds one."""
    path = Path(path, "result.h5") if os.path.isdir(path) else Path(path)
    check_file(path)
    with ExitStack() as stack:
        try:
            file = stack.enter_context(read_hdf5(path))
        except (OSError, ValueError, OverflowError) as error:
            raise InputError(f"{path} is damaged, or is no HDF5 file") from error
        if file.attrs.get("format") != b"hpc_rco result":
            raise InputError(f"{path} is not a result of hpc_rco")
        check_version(file, path, RESULT_VERSION)
        yield file


def read_history(file: h5py.File) -> dict[str, Array]:
    return {name: column[()] for name, column in file["history"].items()}


def read_result(path: str | os.PathLike) -> Result:
    """Read a result.h5, or the one in a folder."""
    return read_rows(path, slice(None))


def read_rows(path: str | os.PathLike, cells: slice) -> Result:
    """A result whose cell arrays hold these cells only."""
    with open_result(path) as file:
        try:
            lacking = () if file.attrs["format_version"] > 1 else ("peak_stress", "peak_scenario")
            arrays = {name: file[name][cells] for name in CELL_FIELDS if name not in lacking}
            arrays["compliances"] = file["compliances"][()]
            return Result(
                load_json(file, "summary"), load_json(file, "config"), read_history(file), **arrays
            )
        except (KeyError, OSError, ValueError) as error:
            raise InputError(f"{path} is damaged: {error}") from error
