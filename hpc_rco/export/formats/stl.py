"""design.stl: the design's surface, in the part's own coordinates and units."""

import struct
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from hpc_rco.geometry.surface import Surface, area_vectors, unit
from hpc_rco.helpers.arrays import Array
from hpc_rco.storage.files import replacing

_RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
_MOST_COUNTED = 1_000_000  # triangles, since counting bodies holds them all in memory


def write_stl(path: Path, batches: Iterable[Array]) -> int:
    """Binary STL from batches of triangles (n, 3, 3). Returns their number."""
    count = 0
    with replacing(path) as partial, partial.open("wb") as file:
        file.write(b"hpc_rco design".ljust(84))
        for triangles in batches:
            records = np.zeros(len(triangles), _RECORD)
            records["normal"], records["corners"] = unit(area_vectors(triangles)), triangles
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
    surface = Surface.of(distinct.view("<f4").reshape(-1, 3).astype(float), ids.reshape(-1, 3))
    return int((surface.sheets()[1] > 0).sum())
