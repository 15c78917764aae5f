"""The two ways in which VTKHDF 2.0 lays out points, cells and their fields in time."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable

import h5py
import numpy as np

from hpc_rco.helpers.arrays import Array, chunks, in_space

CHUNK = 1 << 20  # values at a time
_CELL_TYPES = {
    "triangle": 5,
    "quad": 9,
    "tetra": 10,
    "hexahedron": 12,
    "wedge": 13,
    "pyramid": 14,
    "triangle6": 22,
    "quad8": 23,
    "tetra10": 24,
    "hexahedron20": 25,
    "wedge15": 26,
    "pyramid13": 27,
    "pyramid14": 27,  # without the middle of its base, since VTK has no such cell
    "quad9": 28,
    "hexahedron27": 29,
    "wedge18": 32,
}


class Layout(ABC):
    #: The shape of a scalar field, under "CellData" and "PointData".
    shapes: dict[str, tuple[int, ...]]

    def __init__(self, root: h5py.Group) -> None:
        self.root = root

    def set_times(self, times: list[int]) -> None:
        """Make the file a series in time. Call it before any field is added."""
        self.root["Steps/Values"] = np.array(times, float)
        self.root["Steps/NumberOfParts"] = np.ones(len(times), int)
        self.root["Steps"].attrs["NSteps"] = len(times)

    def add_field(self, group: str, name: str, sources: Iterable[h5py.Dataset], count: int) -> None:
        """Copy a field in chunks. It has `count` sources: one for each time, or one for all."""
        shape = self.shapes[group]
        layer = math.prod(shape[1:])
        for step, source in enumerate(sources):
            components = (3,) if source.ndim == 2 else ()
            kind = float if source.dtype.kind == "f" else np.int64
            whole = self._stacked(shape, count) + components
            target = self.root.require_dataset(f"{group}/{name}", whole, kind)
            for part in chunks(shape[0], CHUNK // layer):
                values = source[part.start * layer : part.stop * layer]
                values = (in_space(values) if values.ndim == 2 else values).astype(kind)
                target[self._place(shape, step, part)] = values.reshape(-1, *shape[1:], *components)
        if "Steps" in self.root:
            steps = np.arange(len(self.root["Steps/Values"])).clip(max=count - 1)
            self.root[f"Steps/{group}Offsets/{name}"] = steps * self._step_length(shape)

    @abstractmethod
    def _stacked(self, shape: tuple[int, ...], count: int) -> tuple[int, ...]:
        """The shape of a dataset that holds `count` time steps."""

    @abstractmethod
    def _place(self, shape: tuple[int, ...], step: int, part: slice) -> tuple:
        """Where in it a part of one step goes."""

    @abstractmethod
    def _step_length(self, shape: tuple[int, ...]) -> int:
        """How many of its rows a step takes."""


class ImageLayout(Layout):
    """A box of equal cells. Fields are (z, y, x), and time is a further axis before those."""

    def __init__(self, root: h5py.Group, counts: Array, bounds: Array) -> None:
        super().__init__(root)
        root.attrs["Type"] = np.bytes_("ImageData")
        extents = [*map(int, counts), 0][:3]
        root.attrs["WholeExtent"] = [bound for count in extents for bound in (0, count)]
        root.attrs["Origin"] = [*bounds[0], 0.0][:3]
        root.attrs["Direction"] = np.eye(3).ravel()
        root.attrs["Spacing"] = [*np.ptp(bounds, axis=0) / counts, 1.0][:3]
        self.shapes = {"CellData": tuple(counts[::-1]), "PointData": tuple(counts[::-1] + 1)}

    def _stacked(self, shape: tuple[int, ...], count: int) -> tuple[int, ...]:
        return (count, *shape) if "Steps" in self.root else shape

    def _place(self, shape: tuple[int, ...], step: int, part: slice) -> tuple:
        return (step, part) if "Steps" in self.root else (part,)

    def _step_length(self, shape: tuple[int, ...]) -> int:
        return 1


class UnstructuredLayout(Layout):
    """Listed points and cells. Fields are flat, and their time steps follow one another."""

    def __init__(self, root: h5py.Group, points: int, cells: int) -> None:
        super().__init__(root)
        root.attrs["Type"] = np.bytes_("UnstructuredGrid")
        root["NumberOfPoints"] = [points]
        root["NumberOfCells"] = [cells]
        root["NumberOfConnectivityIds"] = [0]
        root.create_dataset("Points", (points, 3), float)
        root.create_dataset("Types", (cells,), np.uint8)
        root.create_dataset("Offsets", (cells + 1,), np.int64, fillvalue=0)
        root.create_dataset("Connectivity", (0,), np.int64, maxshape=(None,), chunks=(4096,))
        self.shapes = {"CellData": (cells,), "PointData": (points,)}
        self._cells_added = 0

    def set_points(self, rows: slice, points: Array) -> None:
        self.root["Points"][rows] = in_space(points)

    def add_cells(self, names: Iterable[str], kinds: Array, nodes: Array) -> None:
        """The next cells. `kinds` index the shapes' `names`, and `nodes` are padded with -1."""
        first, end = self._cells_added, self._cells_added + len(nodes)
        self._cells_added = end
        types = np.array([_CELL_TYPES.get(name, 0) for name in names], np.uint8)
        self.root["Types"][first:end] = types[kinds]
        is_spare = (types[kinds, None] == _CELL_TYPES["pyramid13"]) & (
            np.arange(nodes.shape[1]) > 12
        )
        nodes = np.where(is_spare, -1, nodes)
        connectivity = self.root["Connectivity"]
        before = len(connectivity)
        offsets = before + np.cumsum((nodes >= 0).sum(axis=1))
        self.root["Offsets"][first + 1 : end + 1] = offsets
        self.root["NumberOfConnectivityIds"][0] = offsets[-1]
        connectivity.resize((offsets[-1],))
        connectivity[before:] = nodes[nodes >= 0]

    def set_times(self, times: list[int]) -> None:
        super().set_times(times)
        for name in ("Part", "Point", "Cell", "ConnectivityId"):
            self.root[f"Steps/{name}Offsets"] = np.zeros(len(times), int)

    def _stacked(self, shape: tuple[int, ...], count: int) -> tuple[int, ...]:
        return (count * shape[0],)

    def _place(self, shape: tuple[int, ...], step: int, part: slice) -> tuple:
        return (slice(step * shape[0] + part.start, step * shape[0] + part.stop),)

    def _step_length(self, shape: tuple[int, ...]) -> int:
        return shape[0]
