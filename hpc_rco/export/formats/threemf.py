"""design.3mf: the triangles of design.stl on shared vertices, in double precision."""

import shutil
import tempfile
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import IO

import numpy as np

from hpc_rco.helpers.arrays import Array, chunks, group_rows
from hpc_rco.storage.files import replacing

_XML = '<?xml version="1.0" encoding="UTF-8"?>\n'
_PACKAGE = "http://schemas.openxmlformats.org/package/2006"
_CONTENT_TYPES = f"""{_XML}<Types xmlns="{_PACKAGE}/content-types">
<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>
<Default Extension="model" ContentType="application/vnd.ms-package.3dmanufacturing-3dmodel+xml"/>
</Types>
"""
_RELATIONSHIPS = f"""{_XML}<Relationships xmlns="{_PACKAGE}/relationships">
<Relationship Id="model" Target="/3D/3dmodel.model"
 Type="http://schemas.microsoft.com/3dmanufacturing/2013/01/3dmodel"/>
</Relationships>
"""
_HEAD = f"""{_XML}<model unit="{{unit}}"
 xmlns="http://schemas.microsoft.com/3dmanufacturing/core/2015/02">
<resources><object id="1" name="design" type="model"><mesh><vertices>
"""
_TAIL = '</triangles></mesh></object></resources><build><item objectid="1"/></build></model>\n'


def _write_rows(file: IO[bytes], line: str, rows: Array) -> None:
    for part in chunks(len(rows), 1 << 16):
        file.write((line * len(rows[part]) % tuple(rows[part].ravel().tolist())).encode())


def _write_mesh(vertices: IO[bytes], triangles: IO[bytes], batches: Iterable[Array]) -> None:
    """A batch may share vertices with the one before it, and with no earlier one."""
    known, known_numbers, count = np.zeros((0, 3)), np.zeros(0, int), 0
    for corners in filter(len, batches):
        points = np.concatenate([known, corners.reshape(-1, 3)])
        labels = group_rows(points)
        distinct, numbers = np.zeros((labels.max() + 1, 3)), np.full(labels.max() + 1, -1)
        distinct[labels] = points
        numbers[labels[: len(known)]] = known_numbers
        new = np.flatnonzero(numbers < 0)
        numbers[new] = count + np.arange(len(new))
        count += len(new)
        _write_rows(vertices, '<vertex x="%.12g" y="%.12g" z="%.12g"/>\n', distinct[new])
        rows = numbers[labels[len(known) :]].reshape(-1, 3)
        _write_rows(triangles, '<triangle v1="%d" v2="%d" v3="%d"/>\n', rows)
        known, known_numbers = distinct[new], numbers[new]


def write_3mf(path: Path, batches: Iterable[Array], unit: str) -> None:
    """From batches of triangles (n, 3, 3). `unit` is one of the format's names for a length."""
    with (
        replacing(path) as partial,
        tempfile.TemporaryFile(dir=path.parent) as vertices,
        tempfile.TemporaryFile(dir=path.parent) as triangles,
        zipfile.ZipFile(partial, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as package,
    ):
        _write_mesh(vertices, triangles, batches)
        package.writestr("[Content_Types].xml", _CONTENT_TYPES)
        package.writestr("_rels/.rels", _RELATIONSHIPS)
        # Only where it is needed, since some slicers cannot read the extension for large files.
        is_large = vertices.tell() + triangles.tell() > zipfile.ZIP64_LIMIT // 2
        with package.open("3D/3dmodel.model", "w", force_zip64=is_large) as model:
            model.write(_HEAD.format(unit=unit).encode())
            vertices.write(b"</vertices><triangles>\n")
            for rows in (vertices, triangles):
                rows.seek(0)
                shutil.copyfileobj(rows, model)
            model.write(_TAIL.encode())
