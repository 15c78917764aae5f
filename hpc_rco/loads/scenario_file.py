"""Scenarios as nodal forces, from an HDF5 or .npz file or from arrays in the same layout."""

import logging
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.spatial import cKDTree

from hpc_rco.errors import InputError
from hpc_rco.fem.forces import Forces
from hpc_rco.fem.structure import Structure
from hpc_rco.helpers.arrays import Array, chunks
from hpc_rco.helpers.text import check_file
from hpc_rco.loads.patterns import on_free_dofs
from hpc_rco.loads.svd import row_space
from hpc_rco.mesh.base import Mesh
from hpc_rco.mesh.part.regions import point_weights
from hpc_rco.mesh.regions import has_true_surface
from hpc_rco.parallel.collective import Comm, largest, together, total

log = logging.getLogger(__name__)

#: The most bytes of a file that a rank reads at once.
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

    def __getitem__(self, rows: slice) -> Array:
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


def _read(arrays: Mapping[str, Any], name: str, source: str, rows: slice = slice(None)) -> Array:
    with _readable(source):
        values = np.asarray(arrays[name][rows], float)
    if not np.isfinite(values).all():
        where = np.argwhere(~np.isfinite(values))[0]
        where[0] += rows.start or 0
        raise InputError(f"{source}: {name}{where.tolist()} is not a finite number")
    return values


def _match(mesh: Mesh, name: str, keys: Array, source: str) -> tuple[Array, Array]:
    """The rows of the file that this rank owns, and their slots."""
    if name == "nodes":
        owned = np.flatnonzero(mesh.owned)
        known, keys, reach = mesh.node_labels(source)[owned, None], keys[:, None], 0.0
    else:
        points, reach = mesh.points(), 1e-3 * mesh.cell_size
        near = (points >= keys.min(axis=0) - reach) & (points <= keys.max(axis=0) + reach)
        near[mesh.links.abstract] = False
        owned = np.flatnonzero(near.all(axis=1) & mesh.owned)
        known = points[owned]
    tree = cKDTree(known, balanced_tree=False, compact_nodes=False)
    distances, found = tree.query(keys, 2, distance_upper_bound=reach or 0.25)
    least = -largest(mesh.comm, -distances[:, 0])
    close = np.isfinite(distances) & (distances <= least[:, None] + 1e-6 * reach)
    if len(bad := np.flatnonzero((matches := total(mesh.comm, close.sum(axis=1))) != 1)):
        fault = (
            "matches several nodes; give nodes instead"
            if matches[bad[0]]
            else "is no node of the mesh"
        )
        value = keys[bad[0]].tolist() if reach else f"{keys[bad[0], 0]:.15g}"
        raise InputError(
            f"{source}: {name}[{bad[0]}] = {value} {fault} ({len(bad)} of {len(keys)} are amiss)"
        )
    return np.flatnonzero(close[:, 0]), owned[found[close[:, 0], 0]]


def _compress(comm: Comm, slices: Iterator[Forces]) -> tuple[Forces, Array]:
    """Orthonormal patterns, and amplitudes that give back every slice to rounding."""
    basis, amplitudes = Forces(np.zeros(0, int), np.zeros((0, 0))), []
    for piece in slices:
        both = Forces.stack([basis, piece])
        known, rest = both.values[: len(basis)], both.values[len(basis) :]
        floor, parts = 1e-13 * np.sqrt(total(comm, np.vdot(rest, rest))), 0.0
        for _ in range(2):  # Gram-Schmidt needs a second pass to stay orthogonal
            along = total(comm, rest @ known.T)
            rest, parts = rest - along @ known, parts + along
        new = row_space(comm, rest, floor) @ rest
        for _ in range(2 if len(new) else 0):
            new -= total(comm, new @ known.T) @ known
            new = np.linalg.solve(np.linalg.cholesky(total(comm, new @ new.T)), new)
        amplitudes.append(np.hstack([parts, total(comm, rest @ new.T)]))
        basis = Forces(both.dofs, np.vstack([known, new]))
    return basis, np.vstack([np.pad(a, ((0, 0), (0, len(basis) - a.shape[1]))) for a in amplitudes])


def read_scenarios(
    structure: Structure, arrays: Mapping[str, Any], source: str
) -> tuple[Forces, Array | None, Array | None]:
    """Patterns, their amplitudes unless each is a scenario, and any weights. Collective."""
    mesh, comm = structure.mesh, structure.mesh.comm
    with together(comm):
        _check_layout(arrays, mesh.dim, source)
        small = {
            n: _read(arrays, n, source)
            for n in _NAMES
            if n in arrays and n not in ("forces", "patterns")
        }
    key = "points" if "points" in small else "nodes"
    name = "forces" if "forces" in arrays else "patterns"
    if key == "points" and has_true_surface(mesh):
        rows, slots, shares = point_weights(mesh, small[key], source)
    else:
        rows, slots = _match(mesh, key, small[key], source)
        shares = np.ones(len(rows))
    count, each = arrays[name].shape[0], 8 * mesh.dim * len(small[key])

    def slices() -> Iterator[Forces]:
        for part in chunks(count, SLICE_BYTES // each):
            with together(comm):
                values = _read(arrays, name, source, part)[:, rows] * shares[:, None]
            yield on_free_dofs(structure, slots, values)

    if name == "forces" and count * each > WHOLE_BYTES:
        return *_compress(comm, slices()), small.get("weights")
    return Forces.stack(list(slices())), small.get("amplitudes"), small.get("weights")
