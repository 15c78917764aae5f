"""design.vtkhdf for ParaView, copied piece by piece from a result. The format is VTKHDF 2.0."""

import math
from collections.abc import Sequence
from pathlib import Path

import h5py
import numpy as np

from hpc_rco.helpers.arrays import chunks
from hpc_rco.storage.files import new_hdf5, replacing

_PIECE = 1 << 20  # values at a time
_CELL_TYPES = {
    "triangle": 5,
    "quad": 9,
    "tetra": 10,
    "hexahedron": 12,
    "wedge": 13,
    "triangle6": 22,
    "quad8": 23,
    "tetra10": 24,
    "hexahedron20": 25,
    "wedge15": 26,
    "quad9": 28,
    "hexahedron27": 29,
    "wedge18": 32,
}


def _in_space(values: np.ndarray) -> np.ndarray:
    return np.pad(values, ((0, 0), (0, 3 - values.shape[1]))) if values.ndim == 2 else values


def _describe_grid(root: h5py.Group, result: h5py.File) -> tuple[tuple, tuple]:
    cells, size = result["mesh"].attrs["grid"], result["mesh"].attrs["bounds"][1]
    counts = [*map(int, cells), 0][:3]
    root.attrs["Type"] = np.bytes_("ImageData")
    root.attrs["WholeExtent"] = [bound for count in counts for bound in (0, count)]
    root.attrs["Origin"], root.attrs["Direction"] = np.zeros(3), np.eye(3).ravel()
    root.attrs["Spacing"] = [*size / cells, 1.0][:3]
    return tuple(map(int, cells[::-1])), tuple(int(count) + 1 for count in cells[::-1])


def _describe_mesh(root: h5py.Group, result: h5py.File) -> tuple[tuple, tuple]:
    mesh = result["mesh"]
    cells, names = mesh["cells"][()], mesh.attrs["shape_names"].astype(str)
    root.attrs["Type"] = np.bytes_("UnstructuredGrid")
    root["Points"], root["Connectivity"] = _in_space(mesh["points"][()]), cells[cells >= 0]
    root["Offsets"] = np.append(0, np.cumsum((cells >= 0).sum(axis=1)))
    root["Types"] = np.array([_CELL_TYPES.get(name, 0) for name in names], np.uint8)[
        mesh["shapes"][()]
    ]
    root["NumberOfPoints"], root["NumberOfCells"] = [len(root["Points"])], [len(cells)]
    root["NumberOfConnectivityIds"] = [len(root["Connectivity"])]
    return (len(cells),), (len(root["Points"]),)


def _copy(source: h5py.Dataset, target: h5py.Dataset, shape: tuple, step: int | None) -> None:
    """Into an array of `shape`.

    Time steps are a further axis of a grid, and follow on in a mesh.
    """
    layer = math.prod(shape[1:])
    for part in chunks(shape[0], _PIECE // layer):
        values = _in_space(source[part.start * layer : part.stop * layer])
        values = values.reshape(-1, *shape[1:], *values.shape[1:])
        if len(shape) == 1:
            start = (step or 0) * shape[0]
            target[start + part.start : start + part.stop] = values
        else:
            target[part if step is None else (step, part)] = values


def write_vtkhdf(
    path: Path, result: h5py.File, snapshots: Sequence[tuple[int, Path]], last: int
) -> None:
    """`snapshots` of earlier iterations become time steps before the result, which is at `last`."""
    count = len(snapshots) + 1
    with replacing(path) as partial, new_hdf5(partial) as file:
        root = file.create_group("VTKHDF")
        root.attrs["Version"] = [2, 0]
        is_grid = "grid" in result["mesh"].attrs
        cells, points = (_describe_grid if is_grid else _describe_mesh)(root, result)
        for name in ("density", "x", "von_mises", "displacement"):
            group, shape = ("PointData", points) if name == "displacement" else ("CellData", cells)
            steps = count if name in ("density", "x") else 1
            whole = (steps * shape[0],) if not is_grid else (steps, *shape) if snapshots else shape
            target = root.create_dataset(
                f"{group}/{name}", whole + (3,) * (name == "displacement"), float
            )
            for step, (_, snapshot) in enumerate(snapshots[: steps - 1]):
                with h5py.File(snapshot, "r", locking=False) as earlier:
                    _copy(earlier[name], target, shape, step)
            _copy(result[name], target, shape, steps - 1 if snapshots else None)
            if snapshots:
                offsets = np.arange(count) * (steps > 1) * (1 if is_grid else shape[0])
                root[f"Steps/{group}Offsets/{name}"] = offsets
        if snapshots:
            root["Steps"].attrs["NSteps"] = count
            root["Steps/Values"] = np.array(
                [iteration for iteration, _ in snapshots] + [last], float
            )
            for name in () if is_grid else ("Part", "Point", "Cell", "ConnectivityId"):
                root[f"Steps/{name}Offsets"] = np.zeros(count, int)
            root["Steps/NumberOfParts"] = np.ones(count, int)
