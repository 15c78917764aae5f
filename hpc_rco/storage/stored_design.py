"""A design that the user gives: a number, an array, a .npy file or a result."""

import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.helpers.text import check_file
from hpc_rco.mesh.base import Mesh
from hpc_rco.parallel.collective import largest, together
from hpc_rco.storage.result import Result, load_json, open_result

log = logging.getLogger(__name__)

DesignSource = Result | ArrayLike | str | os.PathLike


def _slab(values: Array, mesh: Mesh, rows: slice, name: str) -> Array:
    if values.shape != (mesh.cell_count,) or values.dtype.kind not in "fiub":
        raise InputError(
            f"the design {name} has shape {values.shape}, and needs one number for each of the "
            f"mesh's {mesh.cell_count} cells, in a flat array"
        )
    slab = np.array(values[rows], float)
    if len(outside := np.flatnonzero(~((slab >= 0) & (slab <= 1)))):
        cell = rows.start + outside[0]
        raise InputError(
            f"the design {name} has x = {slab[outside[0]]} in cell {cell}, outside 0 to 1"
        )
    return slab


def _load_array(path: Path) -> Array:
    check_file(path)
    try:
        return np.asarray(np.load(path, mmap_mode="r"))
    except (ValueError, OSError, EOFError) as error:
        raise InputError(f"the design {path} is damaged, or is no .npy file of numbers") from error


def _is_result(source: DesignSource) -> bool:
    if isinstance(source, str | os.PathLike):
        return Path(source).suffix.lower() != ".npy"
    return isinstance(source, Result)


def _name(source: DesignSource) -> str:
    if isinstance(source, str | os.PathLike):
        return str(source)
    return "given as a Result" if isinstance(source, Result) else "array"


@contextmanager
def _opened(source: Any) -> Iterator[tuple[Mapping[str, Array], dict[str, Any]]]:
    """The cell arrays and the summary of a result, whether it is in a file or in memory."""
    if not isinstance(source, Result):
        with open_result(source) as file:
            yield file, load_json(file, "summary")
        return
    if not len(source.x):
        raise InputError("the design is a Result with no cells, from gather=False; pass its folder")
    yield vars(source), source.summary


def read_design(mesh: Mesh, source: DesignSource) -> Array:
    """x on the owned cells. Collective."""
    order, name = mesh.cell_order, _name(source)
    if _is_result(source):
        with together(mesh.comm), _opened(source) as (cells, _):
            slab = _slab(cells["x"], mesh, order.slab, name)
            centroids = cells["centroids"][order.slab]
        stored, actual = order.from_slab(centroids), mesh.centroids()
        slack = 1e-3 * mesh.cell_size
        alike = stored.shape == actual.shape and np.allclose(stored, actual, 0, slack)
        if largest(mesh.comm, not alike):
            raise InputError(f"the design {name} is of another mesh: its cells lie elsewhere")
        return order.from_slab(slab)
    is_file = isinstance(source, str | os.PathLike)
    with together(mesh.comm):
        values = _load_array(Path(name)) if is_file else np.asarray(source)
        if values.ndim == 0 and not is_file:
            if not 0 <= (value := float(values)) <= 1:
                raise InputError(f"a uniform design must be between 0 and 1, not {value}")
            values = np.broadcast_to(value, mesh.cell_count)
        slab = _slab(values, mesh, order.slab, name)
    return order.from_slab(slab)


def warn_if_another_part(mesh: Mesh, source: DesignSource, density: Array) -> None:
    """A result's x gives its density only through the same filter and projection. Collective."""
    if not _is_result(source):
        return
    with together(mesh.comm), _opened(source) as (cells, summary):
        stored = cells["density"][mesh.cell_order.slab]
    change = np.abs(mesh.cell_order.from_slab(stored) - density).max(initial=0)
    if (change := largest(mesh.comm, change)) > 1e-4:
        log.warning(
            "this is not the part in the design %s: densities differ by up to %.2g. To score that "
            "part, use the [design] table that made it, and a last beta of %g",
            _name(source),
            change,
            summary["beta"],
        )
