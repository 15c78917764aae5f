"""Stanford PLY, as text or in either byte order."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.helpers.text import read_text
from hpc_rco.readers.surfaces.body import SIZE_LIMIT, Body, refuse_too_many
from hpc_rco.readers.surfaces.polygons import triangulate

_OLD_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2"}
_OLD_TYPES |= {"int": "i4", "uint": "u4", "float": "f4", "double": "f8"}
_ORDERS = {"binary_little_endian": "<", "binary_big_endian": ">"}


@dataclass
class _Element:
    name: str
    count: int
    #: A name, the type of its values, and for a list the type of its length.
    properties: list[tuple[str, np.dtype, np.dtype | None]] = field(default_factory=list)


def _read_header(header: str) -> list[_Element]:
    elements, order = [], None

    def kind(name: str) -> np.dtype:
        if not re.fullmatch(r"u?int(8|16|32|64)|float(32|64)", name) and name not in _OLD_TYPES:
            raise InputError(f"its header has the unknown type '{name[:40]}'")
        # Text is turned into doubles first.
        return np.dtype(_OLD_TYPES.get(name, name)).newbyteorder(order) if order else np.dtype("d")

    for words in filter(None, map(str.split, re.split("[\r\n]", header))):
        if words[0] == "format":
            order = None if words[1] == "ascii" else _ORDERS[words[1]]
        elif words[0] == "element":
            elements.append(_Element(words[1], int(words[2])))
        elif words[0] == "property":
            length = kind(words[2]) if words[1] == "list" else None
            elements[-1].properties.append((words[-1], kind(words[-2]), length))
    return elements


def _read_row(data: bytes, at: int, element: _Element) -> tuple[list[Array], int]:
    """Each property's values, and where the next row starts."""
    row = []
    for _, kind, length in element.properties:
        count = 1
        if length is not None:
            count, at = int(np.frombuffer(data, length, 1, at)[0]), at + length.itemsize
        if not 0 <= count <= len(data):
            raise ValueError(f"a list has the length {count}")
        row.append(np.frombuffer(data, kind, count, at))
        at += count * kind.itemsize
    return row, at


def _read_element(
    data: bytes, at: int, element: _Element
) -> tuple[dict[str, tuple[Array, Array]], int]:
    """For each property all its values and how many each row has; and where the element ends."""
    first, end = _read_row(data, at, element)
    fields: list[tuple] = []
    for (name, kind, length), values in zip(element.properties, first):
        if length is not None:
            fields.append((f"{name} length", length))
        fields.append((name, kind, (len(values),)))
    # Rows are mostly alike, and are then read at once.
    if at + element.count * (end - at) <= len(data):
        rows = np.frombuffer(data, np.dtype(fields), element.count, at)
        if all(np.ptp(rows[name]) == 0 for name, *_ in fields if name.endswith(" length")):
            columns = {
                name: (rows[name].reshape(-1), np.full(element.count, rows[name].shape[1]))
                for name, _, _ in element.properties
            }
            return columns, at + rows.nbytes
    unlike = []
    for _ in range(element.count):
        row, at = _read_row(data, at, element)
        unlike.append(row)
    columns = {
        name: (np.concatenate(values), np.array(list(map(len, values))))
        for (name, _, _), values in zip(element.properties, zip(*unlike))
    }
    return columns, at


def read(path: Path) -> list[Body]:
    data = path.read_bytes()
    is_binary = re.search(rb"format\s+binary", data[:4096]) is not None
    if not is_binary:
        data = read_text(path, SIZE_LIMIT).encode()
    end = re.search(rb"(?m)^end_header[ \t]*(\r\n|\n)", data[: 1 << 20])
    if not data.lstrip().startswith(b"ply") or not end:
        raise InputError("it is no PLY file: its header must run from 'ply' to 'end_header'")
    header, data = data[: end.start()].decode("latin-1"), data[end.end() :]
    if not is_binary:
        data = np.array(data.split(), float).tobytes()
    tables, at = {}, 0
    for element in _read_header(header):
        refuse_too_many(element.count // 3)
        if element.count > 0 and element.properties:
            tables[element.name], at = _read_element(data, at, element)
    if data[at:].strip(b" \t\r\n\0\x1a" if is_binary else b""):
        raise InputError("it holds more data than its header describes")
    lists = [values for name, values in tables.get("face", {}).items() if "vertex_ind" in name]
    if not lists or not {"x", "y"} <= set(tables.get("vertex", {})):
        raise InputError("it has no faces with vertices in x, y and z: a point cloud is no surface")
    columns = [tables["vertex"][axis][0] for axis in "xyz" if axis in tables["vertex"]]
    points = np.pad(np.column_stack(columns), ((0, 0), (0, 3 - len(columns)))).astype(float)
    indices, counts = lists[0]
    return [Body("", points, triangulate(points, indices.astype(int), counts))]
