"""Scenarios as nodal forces, from an HDF5 or .npz file or from arrays in the same layout.

Each rank reads a slab of the nodes and passes their forces on to the owners, so the file is read
once in all. An .npz file can only be read from start to end, and rank 0 does that alone.
"""

import logging
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.fem.forces import Forces
from hpc_rco.fem.structure import Structure
from hpc_rco.helpers.arrays import Array, chunks, share
from hpc_rco.helpers.text import check_file
from hpc_rco.loads.file_places import match_nodes
from hpc_rco.loads.patterns import on_free_dofs
from hpc_rco.loads.svd import row_space
from hpc_rco.mesh.part.regions import point_weights
from hpc_rco.mesh.regions import has_true_surface
from hpc_rco.parallel.collective import Comm, on_root, together, total
from hpc_rco.parallel.route import Route, sharer
from hpc_rco.parallel.rows import SplitRows

log = logging.getLogger(__name__)

#: The most bytes of a file that are read at once.
SLICE_BYTES = 32 << 20
#: Forces up to this size are kept as they are. Larger ones are compressed slice by slice.
WHOLE_BYTES = 128 << 20
_NAMES = ("points", "nodes", "forces", "patterns", "amplitudes", "weights")


class _ZippedArray:
    """An array in an .npz file that is read by slices of its first axis, as h5py's are."""

    def __init__(self, stream: Any) -> None:
        version = np.lib.format.read_magic(stream)
        read_header = getattr(np.lib.format, f"read_array_header_{min(version[0], 2)}_0")
        self.shape, self._by_columns, self.dtype = read_header(stream)
        self._stream, self._start = stream, stream.tell()
        self._whole: Array | None = None

    def __getitem__(self, index: tuple[slice, ...]) -> Array:
        return self._rows(index[0])[:, *index[1:]]

    def _rows(self, rows: slice) -> Array:
        if self._by_columns:  # its slices are not contiguous in the file
            if self._whole is None:
                self._whole = np.frombuffer(self._stream.read(), self.dtype).reshape(
                    self.shape, order="F"
                )
            return self._whole[rows]
        start, stop, _ = rows.indices(self.shape[0])
        size = int(np.prod(self.shape[1:])) * self.dtype.itemsize
        self._stream.seek(self._start + start * size)
        data = np.frombuffer(self._stream.read((stop - start) * size), self.dtype)
        return data.reshape(stop - start, *self.shape[1:])


@contextmanager
def open_arrays(comm: Comm, path: Path) -> Iterator[Mapping[str, Any]]:
    """Collective."""
    with ExitStack() as stack:
        with together(comm), _readable(str(path)):
            check_file(path)
            if h5py.is_hdf5(path):
                arrays = dict(stack.enter_context(h5py.File(path, "r", locking=False)))
            elif zipfile.is_zipfile(path):
                archive = stack.enter_context(zipfile.ZipFile(path))
                names = [name for name in archive.namelist() if name.endswith(".npy")]
                arrays = {n[:-4]: _ZippedArray(stack.enter_context(archive.open(n))) for n in names}
            else:
                raise InputError(
                    f"{path} is neither HDF5 nor .npz; a spreadsheet goes in scenarios.table"
                )
        yield arrays


@contextmanager
def _readable(source: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{source} is damaged: {error}") from error


def _check_layout(arrays: Mapping[str, Any], dim: int, source: str) -> None:
    given = [name for name in _NAMES if name in arrays]
    has_places = ("points" in given) != ("nodes" in given)
    loads = set(given) - {"points", "nodes", "weights"}
    if not has_places or loads not in ({"forces"}, {"patterns", "amplitudes"}):
        raise InputError(
            f"{source} needs either points or nodes, and either forces or patterns with "
            f"amplitudes; it has {', '.join(arrays) or 'nothing'}"
        )
    layouts = {
        "points": ("n", dim),
        "nodes": ("n",),
        "forces": ("L", "n", dim),
        "patterns": ("k", "n", dim),
        "amplitudes": ("L", "k"),
        "weights": ("L",),
    }
    sizes: dict[object, int] = {dim: dim}
    for name in given:
        shape, layout = getattr(arrays[name], "shape", None), layouts[name]
        if shape is None or arrays[name].dtype.kind not in "fiu":
            raise InputError(f"{source}: {name} must be an array of real numbers")
        wanted = ", ".join(
            f"{s} = {sizes[s]}" if s in sizes and s != dim else str(s) for s in layout
        )
        fits = all(sizes.setdefault(symbol, n) == n > 0 for symbol, n in zip(layout, shape))
        if len(shape) != len(layout) or not fits:
            raise InputError(f"{source}: {name} has shape {shape}, and must have shape ({wanted})")
    if others := [name for name in arrays if name not in _NAMES]:
        log.warning(
            "%s: ignoring %s; the known arrays are %s", source, ", ".join(others), ", ".join(_NAMES)
        )


def _read(arrays: Mapping[str, Any], name: str, source: str, *index: slice) -> Array:
    """With a slice for each of the leading axes, or all of it."""
    index, shape = index or (slice(0, None),), arrays[name].shape
    sizes = [len(range(size)[part]) for size, part in zip(shape, index)]
    if not all(sizes):
        return np.zeros((*sizes, *shape[len(index) :]))
    with _readable(source):
        values = np.asarray(arrays[name][index], float)
    if not np.isfinite(values).all():
        where = np.argwhere(~np.isfinite(values))[0]
        where[: len(index)] += [part.start for part in index]
        raise InputError(f"{source}: {name}{where.tolist()} is not a finite number")
    return values


def _readers(comm: Comm, array: Any) -> int:
    """How many ranks, from rank 0 on, read a share of it."""
    return 1 if isinstance(array, _ZippedArray) else comm.size


def _slab(comm: Comm, count: int, readers: int) -> slice:
    return share(count, readers, comm.rank) if comm.rank < readers else slice(count, count)


def _amplitudes(comm: Comm, arrays: Mapping[str, Any], source: str) -> SplitRows:
    count, readers = arrays["amplitudes"].shape[0], _readers(comm, arrays["amplitudes"])
    with together(comm):
        mine = _read(arrays, "amplitudes", source, _slab(comm, count, readers))
    if readers == comm.size:
        return SplitRows(comm, count, mine)
    return SplitRows.from_root(comm, None if comm.rank else mine)


def _compress(comm: Comm, slices: Iterator[Forces], count: int) -> tuple[Forces, SplitRows]:
    """Orthonormal patterns, and amplitudes that give back all `count` scenarios to rounding."""
    basis, amplitudes = Forces(np.zeros(0, int), np.zeros((0, 0))), []
    mine, done = share(count, comm.size, comm.rank), 0
    for chunk in slices:
        both = Forces.stack([basis, chunk])
        known, rest = both.values[: len(basis)], both.values[len(basis) :]
        floor, parts = 1e-13 * np.sqrt(total(comm, np.vdot(rest, rest))), 0.0
        for _ in range(2):  # Gram-Schmidt needs a second pass to stay orthogonal
            along = total(comm, rest @ known.T)
            rest, parts = rest - along @ known, parts + along
        new = row_space(comm, rest, floor) @ rest
        for _ in range(2 if len(new) else 0):
            new -= total(comm, new @ known.T) @ known
            new = np.linalg.solve(np.linalg.cholesky(total(comm, new @ new.T)), new)
        of_chunk = np.hstack([parts, total(comm, rest @ new.T)])
        amplitudes.append(of_chunk[max(mine.start - done, 0) : max(mine.stop - done, 0)].copy())
        done += len(chunk)
        basis = Forces(both.dofs, np.vstack([known, new]))
    padded = [np.pad(rows, ((0, 0), (0, len(basis) - rows.shape[1]))) for rows in amplitudes]
    return basis, SplitRows(comm, count, np.vstack(padded))


def read_scenarios(
    structure: Structure, arrays: Mapping[str, Any], source: str
) -> tuple[Forces, SplitRows | None, Array | None]:
    """Patterns, their amplitudes unless each is a scenario, and any weights. Collective."""
    mesh, comm = structure.mesh, structure.mesh.comm
    with together(comm):
        _check_layout(arrays, mesh.dim, source)
    key = "points" if "points" in arrays else "nodes"
    name = "forces" if "forces" in arrays else "patterns"
    count, places, _ = arrays[name].shape
    readers = _readers(comm, arrays[name])
    slab = _slab(comm, places, readers)

    def whole(name: str) -> Array:
        return on_root(comm, lambda: _read(arrays, name, source))

    amplitudes = _amplitudes(comm, arrays, source) if name == "patterns" else None
    weights = whole("weights") if "weights" in arrays else None
    if key == "points" and has_true_surface(mesh):
        rows, slots, shares = point_weights(mesh, whole(key), source)
    else:
        with together(comm):
            keys = _read(arrays, key, source, slab)
        rows, slots = match_nodes(mesh, keys, slab.start, source)
        shares = np.ones(len(rows))
    to_readers = Route(comm, sharer(rows, places, readers))
    asked, each = to_readers.send(rows) - slab.start, 8 * mesh.dim * places

    def slices() -> Iterator[Forces]:
        for part in chunks(count, SLICE_BYTES // each):
            with together(comm):
                by_place = _read(arrays, name, source, part, slab).transpose(1, 0, 2)
            values = to_readers.reply(by_place[asked]).transpose(1, 0, 2)
            yield on_free_dofs(structure, slots, values * shares[:, None])

    if name == "forces" and count * each > WHOLE_BYTES:
        return *_compress(comm, slices(), count), weights
    return Forces.stack(list(slices())), amplitudes, weights
