"""STL, binary or text. The stored normals are not read: the corners' order tells the outside."""

import re
from pathlib import Path

import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.helpers.text import read_text
from hpc_rco.readers.surfaces.body import SIZE_LIMIT, Body, refuse_too_many

_HEADER = 84
_RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])


def _body(name: str, points: Array) -> Body:
    return Body(name, points, np.arange(len(points)).reshape(-1, 3))


def _read_text(text: str) -> list[Body]:
    """Its solids are one body, since meshers write each patch of a surface as a solid."""
    if not re.search(r"(?i)end\s*solid[^\n]*[\s\0]*$", text[-2000:]):
        raise InputError("it is cut short: its last line is not endsolid")
    text = re.sub(r"(?im)^[ \t]*(end[ \t]*)?solid.*$", "", text).lower()
    refuse_too_many(facets := text.count("facet") // 2)
    rows = re.findall(r"vertex\s+(\S+\s+\S+\s+\S+)", text)
    if len(rows) != 3 * facets:
        raise InputError(f"its {facets} facets have {len(rows)} vertices, and each needs three")
    # Some programs write the decimal comma of their locale.
    numbers = " ".join(rows).replace(",", ".").split()
    return [_body("", np.array(numbers, float).reshape(-1, 3))]


def read(path: Path) -> list[Body]:
    size = path.stat().st_size
    with path.open("rb") as file:
        start = file.read(1024)
    count = int.from_bytes(start[80:_HEADER], "little")
    stored, spare = divmod(size - _HEADER, _RECORD.itemsize)
    # A binary file may begin with "solid" as well, so its length decides.
    if (count, 0) != (stored, spare):
        letters = start.replace(b"\0", b"").lower()
        if re.match(rb"\W*solid", letters) and re.search(rb"facet\s+normal|endsolid", letters):
            return _read_text(read_text(path, SIZE_LIMIT))
        if count == 0 and spare == 0:  # written as a stream, with no way back to the count
            count = stored
        if not count == stored >= 0:
            raise InputError(
                f"it is cut short, or is no STL file: it is not text that begins with 'solid', "
                f"and its {size:,} bytes do not hold the {count:,} triangles that it declares"
            )
    refuse_too_many(count)
    records = np.fromfile(path, _RECORD, count, offset=_HEADER)
    with np.errstate(invalid="ignore"):
        return [_body("", records["corners"].reshape(-1, 3).astype(float))]
