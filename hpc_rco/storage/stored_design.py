"""A design that the user gives: a number, an array, a .npy file or a result."""

import logging
import os
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.helpers.text import check_file
from hpc_rco.mesh.base import Mesh
from hpc_rco.parallel.collective import largest, together
from hpc_rco.storage.result import load_json, open_result

log = logging.getLogger(__name__)

DesignSource = ArrayLike | str | os.PathLike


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


def read_design(mesh: Mesh, source: DesignSource) -> Array:
    """x on the owned cells. Collective."""
    if not isinstance(source, str | os.PathLike) and np.ndim(source) == 0:
        if not 0 <= (value := float(np.asarray(source))) <= 1:
            raise InputError(f"a uniform design must be between 0 and 1, not {value}")
        return np.full(len(mesh.cell_ids), value)
    order, centroids = mesh.cell_order, None
    with together(mesh.comm):
        if not isinstance(source, str | os.PathLike):
            slab = _slab(np.asarray(source), mesh, order.slab, "array")
        elif Path(source).suffix.lower() == ".npy":
            slab = _slab(_load_array(Path(source)), mesh, order.slab, str(source))
        else:
            with open_result(source) as file:
                slab, centroids = (
                    _slab(file["x"], mesh, order.slab, str(source)),
                    file["centroids"][order.slab],
                )
    if centroids is not None:
        stored, actual = order.from_slab(centroids), mesh.centroids()
        alike = stored.shape == actual.shape and np.allclose(
            stored, actual, 0, 1e-3 * mesh.cell_size
        )
        if largest(mesh.comm, not alike):
            raise InputError(f"the design {source!s} is of another mesh: its cells lie elsewhere")
    return order.from_slab(slab)


def warn_if_another_part(mesh: Mesh, source: DesignSource, density: Array) -> None:
    """A result's x gives its density only through the same filter and projection. Collective."""
    if not isinstance(source, str | os.PathLike) or Path(source).suffix.lower() == ".npy":
        return
    with together(mesh.comm), open_result(source) as file:
        stored, beta = file["density"][mesh.cell_order.slab], load_json(file, "summary")["beta"]
    change = np.abs(mesh.cell_order.from_slab(stored) - density).max(initial=0)
    if (change := largest(mesh.comm, change)) > 1e-4:
        log.warning(
            "this is not the part in %s: densities differ by up to %.2g. To score that part, use "
            "the [design] table that made it, and a last beta of %g",
            source,
            change,
            beta,
        )
