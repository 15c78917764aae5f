"""Gmsh's formats 2.2 and 4.1, as text or binary.

meshio's reader drops the nodes' ids, keeps one physical group per element, and fails on files in
which only some elements have a group. Those all matter here.
"""

import re
from pathlib import Path

import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array, group_rows
from hpc_rco.helpers.text import read_text
from hpc_rco.mesh.shapes import shape
from hpc_rco.mesh.unstructured.whole import SIZE_LIMIT, LabelIndex, WholeMesh
from hpc_rco.readers.meshes.elements import Elements, collect, unsupported

_TYPES = {
    1: "line", 2: "triangle", 3: "quad", 4: "tetra", 5: "hexahedron", 6: "wedge", 8: "line3",
    9: "triangle6", 10: "quad9", 11: "tetra10", 12: "hexahedron27", 13: "wedge18", 15: "vertex",
    16: "quad8", 17: "hexahedron20", 18: "wedge15", 7: "pyramid", 14: "pyramid14", 19: "pyramid13",
}  # fmt: skip
_HEXAHEDRON = [*range(8), 8, 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15, 22, 23, 21, 24, 20, 25, 26]
_WEDGE = [*range(6), 6, 9, 7, 12, 14, 13, 8, 10, 11, 15, 17, 16]
_PYRAMID = [*range(5), 5, 8, 10, 6, 7, 9, 11, 12, 13]
#: Which of Gmsh's nodes each of ours is.
_ORDERS = {
    "tetra": [*range(8), 9, 8],
    "hexahedron": _HEXAHEDRON,
    "wedge": _WEDGE,
    "pyramid": _PYRAMID,
}

Tagged = tuple[int, Array, Array, dict[int, Array | slice]]  # type, labels, nodes, rows by group


def _kind(number: int) -> tuple[str, int]:
    """The name and the node count of an element type."""
    if number not in _TYPES:
        raise unsupported(f"{number} in Gmsh's numbering")
    return _TYPES[number], 1 if number == 15 else len(shape(_TYPES[number]).nodes)


class _Numbers:
    """The numbers of one section, in order, from either kind of file."""

    def __init__(self, data: bytes, name: str, binary: str, size_type: str) -> None:
        found = re.search(rb"(?:^|\n)\$%s[ \t]*\r?\n" % name.encode(), data)
        end = data.find(b"$End" + name.encode(), found.end()) if found else -1
        if found is None or end < 0:
            raise InputError(f"its section ${name} is missing or cut short")
        self._name, self._binary, self._size_type, self._at = name, binary, size_type, 0
        self._data = data[found.end() : end]
        self.values = np.zeros(0) if binary else _parse(self._data)

    def take(self, count: int, kind: str | list = "size") -> Array:
        """`kind` is "size", "i4", "f8", or a record's fields."""
        count, start = int(count), self._at
        if isinstance(kind, str):
            kind = self._binary + (self._size_type if kind == "size" else kind)
        width = np.dtype(kind).itemsize if self._binary else 1
        self._at += count * width
        if count < 0 or self._at > len(self._data if self._binary else self.values):
            raise InputError(f"its section ${self._name} is shorter than it says")
        if self._binary:
            values = np.frombuffer(self._data, kind, count, start)
        else:
            values = self.values[start : self._at]
        if np.dtype(kind).kind == "V":
            return values
        return values.astype(float if "f" in kind else np.int64)

    def rest_as_integers(self) -> list[int]:
        left = (len(self._data) - self._at) // 4 if self._binary else len(self.values) - self._at
        return self.take(left, "i4").tolist()

    def leading_count(self) -> int:
        """Format 2.2 starts a section with a count in text, in binary files too."""
        if not self._binary:
            return int(self.take(1)[0])
        self._at = self._data.index(b"\n") + 1
        return int(self._data[: self._at])


def _parse(text: bytes) -> Array:
    chunks, start = [np.zeros(0)], 0
    while start < len(text):  # in chunks, as a list of all the words would be huge
        end = text.find(b"\n", start + (1 << 22)) + 1 or len(text)
        chunks.append(np.array(text[start:end].split(), float))
        start = end
    return np.concatenate(chunks)


def _nodes_2(numbers: _Numbers, binary: str) -> tuple[Array, Array]:
    count = numbers.leading_count()
    if binary:
        records = numbers.take(count, [("label", binary + "i4"), ("point", binary + "f8", 3)])
        return records["label"].astype(np.int64), records["point"].astype(float)
    rows = numbers.take(4 * count, "f8").reshape(-1, 4)
    return rows[:, 0].astype(np.int64), rows[:, 1:]


def _elements_2(numbers: _Numbers, binary: str) -> list[Tagged]:
    """Runs of one type and entity. An element in two groups is listed twice, and is merged here."""
    left, runs = numbers.leading_count(), list[tuple[tuple[int, int], list[list[int]]]]()
    words = numbers.rest_as_integers()
    at = pending = 0
    for _ in range(left):
        if binary and not pending:
            (number, pending, tags), at = words[at : at + 3], at + 3
        label, at, pending = words[at], at + 1, pending - 1
        if not binary:
            (number, tags), at = words[at : at + 2], at + 2
        group, entity = (*words[at : at + min(tags, 2)], 0, 0)[:2]
        if not runs or runs[-1][0] != (number, entity):
            runs.append(((number, entity), []))
            size = _kind(number)[1]
        runs[-1][1].append([label, group, *words[at + tags : at + tags + size]])
        at += tags + size
    arrays = [(number, np.array(rows)) for (number, _), rows in runs]
    lists: dict[int, Tagged] = {}
    for number in {number for number, _ in arrays}:
        mine = [index for index, (other, _) in enumerate(arrays) if other == number]
        rows = np.concatenate([arrays[index][1] for index in mine])
        same = group_rows(np.sort(rows[:, 2:], axis=1))
        first = np.unique(same, return_index=True)[1]
        members = {
            tag: np.isin(same, same[rows[:, 1] == tag]) for tag in np.unique(rows[:, 1]) if tag
        }
        ends = np.cumsum([len(arrays[index][1]) for index in mine])
        ordered = np.sort(first)
        for index, kept in zip(mine, np.split(ordered, np.searchsorted(ordered, ends))):
            groups: dict[int, Array | slice] = {
                tag: is_member[kept] for tag, is_member in members.items()
            }
            lists[index] = number, rows[kept, 0], rows[kept, 2:], groups
    return [lists[index] for index in sorted(lists)]


def _entities_4(numbers: _Numbers) -> dict[tuple[int, int], list[int]]:
    groups = {}
    for dim, count in enumerate(numbers.take(4)):
        for _ in range(count):
            tag = numbers.take(1, "i4")[0]
            numbers.take(6 if dim else 3, "f8")
            groups[dim, tag] = np.abs(numbers.take(numbers.take(1)[0], "i4")).tolist()
            if dim:
                numbers.take(numbers.take(1)[0], "i4")
    return groups


def _nodes_4(numbers: _Numbers) -> tuple[Array, Array]:
    labels, points = [np.zeros(0, int)], [np.zeros((0, 3))]
    for _ in range(numbers.take(4)[0]):
        (dim, _, parametric), count = numbers.take(3, "i4"), numbers.take(1)[0]
        labels.append(numbers.take(count))
        width = 3 + dim * parametric
        points.append(numbers.take(count * width, "f8").reshape(count, width)[:, :3])
    return np.concatenate(labels), np.concatenate(points)


def _elements_4(numbers: _Numbers, groups: dict[tuple[int, int], list[int]]) -> list[Tagged]:
    lists: list[Tagged] = []
    for _ in range(numbers.take(4)[0]):
        (dim, entity, number), count = numbers.take(3, "i4"), numbers.take(1)[0]
        width = 1 + _kind(number)[1]
        rows = numbers.take(count * width).reshape(count, width)
        tags = groups.get((dim, entity), [])
        lists.append((number, rows[:, 0], rows[:, 1:], dict.fromkeys(tags, slice(None))))
    return lists


def _group_names(data: bytes) -> dict[tuple[int, int], str]:
    section = re.search(rb"\$PhysicalNames(.*?)\$EndPhysicalNames", data, re.DOTALL)
    entries = re.findall(rb'(\d+)[ \t]+(\d+)[ \t]+"(.*)"', section[1]) if section else []
    return {(int(dim), int(tag)): name.decode(errors="replace") for dim, tag, name in entries}


def read_gmsh(path: Path) -> WholeMesh:
    with path.open("rb") as file:
        is_binary = re.search(rb"\$MeshFormat\s+\S+\s+1\s", file.read(1 << 16))
    data = path.read_bytes() if is_binary else read_text(path, SIZE_LIMIT).encode()
    header = re.search(rb"\$MeshFormat\s+(\S+)\s+[01]\s+([48])[ \t]*\r?\n(.)", data, re.DOTALL)
    if header is None or not re.fullmatch(rb"2(\.\d)?|4\.1", header[1]):
        raise InputError("it is not in Gmsh's format 2.2 or 4.1; save it as one of those")
    if b"$PartitionedEntities" in data:
        raise InputError("it is partitioned; save it whole, as hpc_rco partitions it itself")
    if b"$ParametricNodes" in data:
        raise InputError(
            "its nodes are parametric; save it with Mesh.SaveParametric = 0, or as 4.1"
        )
    binary = "" if not is_binary else "<" if header[3] == b"\x01" else ">"

    def section(name: str) -> _Numbers:
        return _Numbers(data, name, binary, "u" + header[2].decode())

    if header[1] == b"4.1":
        entities = _entities_4(section("Entities")) if b"$Entities" in data else {}
        labels, points = _nodes_4(section("Nodes"))
        tagged = _elements_4(section("Elements"), entities)
    else:
        labels, points = _nodes_2(section("Nodes"), binary)
        tagged = _elements_2(section("Elements"), binary)

    index, names, lists = LabelIndex(labels, "node"), _group_names(data), []
    for number, element_labels, nodes, groups in tagged:
        name, size = _kind(number)
        found = index.find(nodes)[:, _ORDERS.get(name.rstrip("0123456789"), range(size))[:size]]
        if (found < 0).any():
            raise InputError(
                f"element {element_labels[found.min(axis=1).argmin()]} uses a node that is not "
                "defined"
            )
        lists.append(elements := Elements(name, found, element_labels, {}))
        for tag, rows in groups.items():
            unnamed = f"{('point', 'curve', 'surface', 'volume')[elements.dim]}{tag}"
            elements.groups[names.get((elements.dim, tag)) or unnamed] = rows
    return collect(points, labels, lists)
