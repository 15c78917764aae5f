"""checkpoint.h5: an optimizer's state, in an order that no partition changes. All is collective."""

import json
import logging
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.parallel.canonical import CanonicalOrder
from hpc_rco.parallel.collective import Comm, on_root, together
from hpc_rco.storage import hdf5
from hpc_rco.storage.files import read_hdf5
from hpc_rco.storage.result import check_version, load_json, stamp, store_json

log = logging.getLogger(__name__)

CHECKPOINT_VERSION = 2
NAMES = ("checkpoint.h5", "checkpoint.previous.h5")


@dataclass
class Checkpoint:
    record: dict[str, Any]  # anything that JSON holds
    shared: dict[str, Array]  # the same on every rank
    cells: dict[str, Array]  # of the owned cells


class _Damaged(Exception):
    pass


def _checksum(comm: Comm, ids: Array, values: Array) -> int:
    """A sum over cells, so that the partition does not matter. Any changed bit alters it."""
    terms = np.ascontiguousarray(values).view(np.uint64) * (2 * ids + 1).astype(np.uint64)
    return comm.allreduce(int(terms.sum(dtype=np.uint64))) % 2**64


def _seal(record: dict[str, Any], shared: dict[str, Array], sums: dict[str, int]) -> int:
    text = json.dumps([record, sums], sort_keys=True).encode()
    return zlib.crc32(b"".join([text, *(shared[name].tobytes() for name in sorted(shared))]))


def write_checkpoint(
    folder: Path, order: CanonicalOrder, ids: Array, checkpoint: Checkpoint
) -> None:
    """The checkpoint that was there becomes the previous one."""
    sums = {name: _checksum(order.comm, ids, values) for name, values in checkpoint.cells.items()}

    def small(file: h5py.File) -> None:
        stamp(file, "checkpoint", CHECKPOINT_VERSION)
        store_json(file, "record", checkpoint.record)
        store_json(file, "checksums", sums)
        file.create_group("shared").update(checkpoint.shared)
        file.attrs["seal"] = _seal(checkpoint.record, checkpoint.shared, sums)

    large = {name: (order, values) for name, values in checkpoint.cells.items()}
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


def _read(
    path: Path, order: CanonicalOrder, ids: Array, accept: Callable[[dict], None]
) -> Checkpoint:
    record, shared, sums = on_root(order.comm, lambda: _read_small(path))
    accept(record)
    # Format 1 has another name for a term's multipliers.
    shared = {name.replace("_prices", "_multipliers"): values for name, values in shared.items()}
    cells = {}
    for name, expected in sums.items():
        with together(order.comm):
            try:
                with read_hdf5(path) as file:
                    slab = file[name][order.slab].astype(float)
                slab = slab.reshape(order.slab.stop - order.slab.start)
            except Exception as error:
                raise _Damaged(str(error)) from error
        cells[name] = order.from_slab(slab)
        if _checksum(order.comm, ids, cells[name]) != expected:
            raise _Damaged(f"the checksum of {name} does not match")
    return Checkpoint(record, shared, cells)


def read_checkpoint(
    folder: Path, order: CanonicalOrder, ids: Array, accept: Callable[[dict], None]
) -> Checkpoint | None:
    """The newest sound checkpoint, or None if there is none at all.

    `accept(record)` may refuse it.
    """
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
