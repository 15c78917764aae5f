"""checkpoint.h5: an optimizer's state, in an order that no partition changes. All is collective."""

import json
import logging
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import h5py
import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.base import Mesh
from hpc_rco.parallel.canonical import CanonicalOrder
from hpc_rco.parallel.collective import Comm, on_root, together
from hpc_rco.storage import hdf5
from hpc_rco.storage.files import read_hdf5
from hpc_rco.storage.result import check_version, load_json, stamp, store_json

log = logging.getLogger(__name__)

CHECKPOINT_VERSION = 3
NAMES = ("checkpoint.h5", "checkpoint.previous.h5")

T = TypeVar("T")
#: It may refuse a checkpoint by its record. It gives the mesh on which starts are wanted, if any.
Accept = Callable[[dict[str, Any]], Mesh | None]


@dataclass
class Starts:
    """What the next solves start from, on the mesh that they solve on."""

    mesh: Mesh
    fields: dict[str, Array]  # each (slots, dim). Only owned nodes are stored
    solver: dict[str, Array]  # each of the owned cells, or 0-d


@dataclass
class Checkpoint:
    record: dict[str, Any]  # anything that JSON holds
    shared: dict[str, Array]  # the same on every rank
    cells: dict[str, Array]  # of the owned cells
    starts: Starts | None = None


class _Damaged(Exception):
    pass


class _NodeOrder(CanonicalOrder):
    """For arrays that have a row for every slot, so that fields are stored with no copy."""

    def __init__(self, mesh: Mesh) -> None:
        self._owned = mesh.owned
        super().__init__(mesh.comm, mesh.node_ids()[mesh.owned], mesh.node_count)

    def to_slab(self, rows: Array) -> Array:
        return super().to_slab(rows[self._owned])

    def from_slab(self, slab: Array) -> Array:
        rows = np.zeros((len(self._owned), *slab.shape[1:]))
        rows[self._owned] = super().from_slab(slab)
        return rows


def with_prefix(named: dict[str, T], prefix: str) -> dict[str, T]:
    """Those whose names have this prefix, without it."""
    return {k.removeprefix(prefix): v for k, v in named.items() if k.startswith(prefix)}


def _checksum(comm: Comm, ids: Array, values: Array) -> int:
    """A sum over rows, so that the partition does not matter. Any changed bit alters it.

    A row whose id is negative is left out.
    """
    terms = values.T.view(np.uint64) * (2 * ids + 1).clip(0).astype(np.uint64)
    return comm.allreduce(int(terms.sum(dtype=np.uint64))) % 2**64


def _numberings(mesh: Mesh) -> dict[str, tuple[CanonicalOrder, Array]]:
    """The order and the ids of a start's arrays, by their group in the file."""
    return {
        "fields": (_NodeOrder(mesh), np.where(mesh.owned, mesh.node_ids(), -1)),
        "solver": (mesh.cell_order, mesh.cell_ids),
    }


def _seal(record: dict[str, Any], shared: dict[str, Array], sums: dict[str, int]) -> int:
    text = json.dumps([record, sums], sort_keys=True).encode()
    return zlib.crc32(b"".join([text, *(shared[name].tobytes() for name in sorted(shared))]))


def write_checkpoint(
    folder: Path, order: CanonicalOrder, ids: Array, checkpoint: Checkpoint
) -> None:
    """The checkpoint that was there becomes the previous one."""
    record, shared = checkpoint.record, checkpoint.shared
    arrays = {name: (order, ids, values) for name, values in checkpoint.cells.items()}
    if starts := checkpoint.starts:
        numberings = _numberings(starts.mesh)
        record = record | {"nodes_of_starts": starts.mesh.node_count}
        for group, named in (("fields", starts.fields), ("solver", starts.solver)):
            for name, values in named.items():
                if np.ndim(values):
                    arrays[f"{group}/{name}"] = (*numberings[group], values)
                else:
                    shared = shared | {f"{group}_{name}": np.asarray(values)}
    sums = {name: _checksum(order.comm, *each[1:]) for name, each in arrays.items()}

    def small(file: h5py.File) -> None:
        stamp(file, "checkpoint", CHECKPOINT_VERSION)
        store_json(file, "record", record)
        store_json(file, "checksums", sums)
        file.create_group("shared").update(shared)
        file.attrs["seal"] = _seal(record, shared, sums)

    large = {name: (each[0], each[2]) for name, each in arrays.items()}
    hdf5.write_file(order.comm, folder / NAMES[0], small, large, keep_old_as=folder / NAMES[1])


def _read_small(path: Path) -> tuple[dict[str, Any], dict[str, Array], dict[str, int]]:
    try:
        with read_hdf5(path) as file:
            check_version(file, path, CHECKPOINT_VERSION)
            shared = {name: values[()] for name, values in file["shared"].items()}
            parts = load_json(file, "record"), shared, load_json(file, "checksums")
            if file.attrs["seal"] != _seal(*parts):
                raise ValueError("its checksum does not match")
            return parts
    except InputError:
        raise
    except Exception as error:  # HDF5 reports damage in many ways
        raise _Damaged(str(error)) from error


def stored_record(folder: Path) -> dict[str, Any] | None:
    """That of the newest checkpoint in which it is sound. One rank's work."""
    for name in NAMES:
        with suppress(_Damaged, InputError):
            return _read_small(folder / name)[0]
    return None


def _read_rows(path: Path, name: str, order: CanonicalOrder, ids: Array, checksum: int) -> Array:
    with together(order.comm):
        try:
            with read_hdf5(path) as file:
                slab = file[name][order.slab].astype(float)
            rows = order.slab.stop - order.slab.start
            slab = slab.reshape(rows, *slab.shape[1:2] * name.startswith("fields/"))
        except Exception as error:
            raise _Damaged(str(error)) from error
    values = order.from_slab(slab)
    if _checksum(order.comm, ids, values) != checksum:
        raise _Damaged(f"the checksum of {name} does not match")
    return values


def _read_starts(path: Path, mesh: Mesh, shared: dict[str, Array], sums: dict[str, int]) -> Starts:
    numberings, starts = _numberings(mesh), Starts(mesh, {}, with_prefix(shared, "solver_"))
    for group, named in (("fields", starts.fields), ("solver", starts.solver)):
        for name, checksum in with_prefix(sums, f"{group}/").items():
            named[name] = _read_rows(path, f"{group}/{name}", *numberings[group], checksum)
    return starts


def _read(path: Path, order: CanonicalOrder, ids: Array, accept: Accept) -> Checkpoint:
    record, shared, sums = on_root(order.comm, lambda: _read_small(path))
    mesh = accept(record)
    # Format 1 has another name for a term's multipliers.
    shared = {name.replace("_prices", "_multipliers"): values for name, values in shared.items()}
    cells = {
        name: _read_rows(path, name, order, ids, checksum)
        for name, checksum in sums.items()
        if "/" not in name
    }
    if mesh is None or record.get("nodes_of_starts") != mesh.node_count:
        return Checkpoint(record, shared, cells)
    return Checkpoint(record, shared, cells, _read_starts(path, mesh, shared, sums))


def read_checkpoint(
    folder: Path, order: CanonicalOrder, ids: Array, accept: Accept
) -> Checkpoint | None:
    """The newest sound checkpoint, or None if there is none at all."""
    comm, damaged = order.comm, list[Path]()
    paths = on_root(comm, lambda: [folder / name for name in NAMES if (folder / name).exists()])
    for path in paths:
        try:
            checkpoint = _read(path, order, ids, accept)
        except _Damaged as damage:
            log.warning("%s is damaged (%s)", path, damage)
            damaged.append(path)
            continue
        if damaged:
            log.warning("going back to %s", path)
            # Otherwise the next checkpoint would put the damaged one in the sound one's place.
            on_root(comm, lambda: damaged[0].replace(folder / "checkpoint.damaged.h5"))
        return checkpoint
    if damaged:
        raise InputError(f"{folder} has no sound checkpoint; start again with --overwrite")
    return None
