"""design.stl: the design's surface, in the part's own coordinates and units."""

import struct
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from scipy import sparse

from hpc_rco.helpers.arrays import Array
from hpc_rco.storage.files import replacing

_RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
_MOST_COUNTED = 1_000_000  # triangles


def unit_normals(triangles: Array) -> Array:
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    return normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)


def write_stl(path: Path, batches: Iterable[Array]) -> int:
    """Binary STL from batches of triangles (n, 3, 3). Returns their number."""
    count = 0
    with replacing(path) as partial, partial.open("wb") as file:
        file.write(b"hpc_rco design".ljust(84))
        for triangles in batches:
            records = np.zeros(len(triangles), _RECORD)
            records["normal"], records["corners"] = unit_normals(triangles), triangles
            file.write(records.tobytes())
            count += len(triangles)
        file.seek(80)
        file.write(struct.pack("<I", count))
    return count


def count_bodies(path: Path) -> int:
    """The closed shells that hold material, and not a cavity. 0 if the file is too large to say."""
    if path.stat().st_size > _MOST_COUNTED * _RECORD.itemsize:
        return 0
    records: Array = np.fromfile(path, _RECORD, offset=84)
    corners = records["corners"] + np.float32(0)  # so that -0 has the bytes of 0
    distinct, ids = np.unique(corners.reshape(-1, 3).view("V12").ravel(), return_inverse=True)
    ids = ids.reshape(-1, 3)
    edges = np.ones(ids.size, bool), (ids.ravel(), np.roll(ids, 1, axis=1).ravel())
    graph = sparse.coo_matrix(edges, (len(distinct),) * 2)
    shells = sparse.csgraph.connected_components(graph, directed=False)[1][ids[:, 0]]
    volumes = np.bincount(shells, np.linalg.det(corners - corners[0, 0].astype(float)))
    return int((volumes > 0).sum())
