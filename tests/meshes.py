"""Boxes meshed with any kind of cell, and writers for the file formats."""

import itertools
import struct

import numpy as np

from hpc_rco.mesh.shapes import shape
from hpc_rco.mesh.unstructured.whole import WholeMesh

#: How a unit square or cube splits into each family, by corners in binary order. 8 is its middle.
SPLITS = {
    "quad": [[0, 1, 3, 2]],
    "triangle": [[0, 1, 3], [0, 3, 2]],
    "hexahedron": [[0, 1, 3, 2, 4, 5, 7, 6]],
    "wedge": [[0, 1, 3, 4, 5, 7], [0, 3, 2, 4, 7, 6]],
    "tetra": [[0, 1, 3, 7], [0, 3, 2, 7], [0, 2, 6, 7], [0, 6, 4, 7], [0, 4, 5, 7], [0, 5, 1, 7]],
    "pyramid": [[*map(int, face), 8] for face in ("0132", "4675", "0451", "2376", "0264", "1573")],
}
DECK_TYPES = {
    "triangle": "CPS3",
    "triangle6": "CPS6",
    "quad": "CPS4",
    "quad8": "CPS8",
    "tetra": "C3D4",
    "tetra10": "C3D10",
    "hexahedron": "C3D8",
    "hexahedron20": "C3D20",
    "wedge": "C3D6",
    "wedge15": "C3D15",
}
GMSH_TYPES = {"vertex": 15, "line": 1, "triangle": 2, "quad": 3, "tetra": 4, "hexahedron": 5}


def box(names, counts, warp=0.0):
    """Points and (name, cells) blocks of unit cubes. Several names take turns along x."""
    names = [names] if isinstance(names, str) else names
    dim, index, blocks = len(counts), {}, {name: [] for name in names}
    cube = np.arange(2**dim)[:, None] >> np.arange(dim) & 1
    cube = np.vstack([cube, np.full(dim, 0.5)])
    for origin in itertools.product(*map(range, counts[::-1])):
        cell = shape(names[origin[-1] % len(names)])
        for corners in SPLITS[cell.family]:
            points = cube[corners] + np.array(origin[::-1], float)
            inner = ((points > 0) & (points < counts)).all(axis=1, keepdims=True)
            points += (
                warp * inner * np.sin(points @ [3.1, 1.7, 2.3][:dim] + np.arange(dim)[:, None]).T
            )
            nodes = shape(cell.family).values(cell.nodes) @ points
            blocks[cell.name].append(
                [index.setdefault(tuple(p), len(index)) for p in nodes.round(10) + 0.0]
            )
    return np.array(list(index)), [(name, np.array(cells)) for name, cells in blocks.items()]


def deck(points, blocks, rest="", node_id=lambda n: n + 1):
    """Nodes, elements, the node sets LEFT and RIGHT at the ends in x, a material, and `rest`."""
    lines = ["*NODE, NSET=NALL"] + [
        f"{node_id(n)}, " + ", ".join(map(repr, p)) for n, p in enumerate(points.tolist())
    ]
    number = itertools.count(1)
    for name, cells in blocks:
        lines.append(f"*ELEMENT, TYPE={DECK_TYPES[name]}, ELSET=EALL")
        for cell in cells.tolist():
            ids = [str(next(number)), *(str(node_id(n)) for n in cell)]
            lines.append(",\n".join(", ".join(ids[n : n + 16]) for n in range(0, len(ids), 16)))
    for name, x in (("LEFT", points[:, 0].min()), ("RIGHT", points[:, 0].max())):
        lines += [
            f"*NSET, NSET={name}",
            *(str(node_id(n)) for n in np.flatnonzero(points[:, 0] == x)),
        ]
    lines += [
        "*MATERIAL, NAME=STEEL",
        "*ELASTIC",
        "200., 0.25",
        "*SOLID SECTION, ELSET=EALL, MATERIAL=STEEL",
    ]
    return "\n".join(lines) + "\n" + rest


def faces_at(points, blocks, axis, value):
    """(element id, face number from 1, face name, nodes) of the faces in a plane."""
    cells = [(name, cell) for name, block in blocks for cell in block]
    return [
        (element, number, face, cell[local])
        for element, (name, cell) in enumerate(cells, 1)
        for number, (face, local) in enumerate(shape(name).faces, 1)
        if np.allclose(points[cell[local], axis], value)
    ]


def gmsh(points, entities, version="4.1", binary=False, labels=None):
    """`entities` are (shape name, elements, names of their physical groups)."""
    labels = np.arange(1, len(points) + 1) if labels is None else labels
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1]))).tolist()
    dims = [0 if name == "vertex" else shape(name).dim for name, _, _ in entities]
    tags = {
        key: n
        for n, key in enumerate(
            dict.fromkeys((d, g) for d, e in zip(dims, entities) for g in e[2]), 1
        )
    }
    number = itertools.count(1)

    def pack(kinds, *values):
        return (
            struct.pack("<" + kinds, *values)
            if binary
            else " ".join(map(str, values)).encode() + b"\n"
        )

    def section(name, *parts):
        return b"$%s\n%s%s$End%s\n" % (name, b"".join(parts), b"\n" * binary, name)

    names = f"{len(tags)}\n" + "".join(f'{d} {n} "{g}"\n' for (d, g), n in tags.items())
    out = section(b"MeshFormat", f"{version} {int(binary)} 8\n".encode(), pack("i", 1) * binary)
    out += b"$PhysicalNames\n" + names.encode() + b"$EndPhysicalNames\n"
    listed = [
        (n, d, GMSH_TYPES[e[0]], labels[np.array(e[1])].tolist(), [tags[d, g] for g in e[2]])
        for n, (d, e) in enumerate(zip(dims, entities), 1)
    ]
    if version == "2.2":
        rows = [
            pack(
                f"{6 + len(cell)}i",
                *((kind, 1, 2, next(number)) if binary else (next(number), kind, 2)),
                tag,
                entity,
                *cell,
            )
            for entity, _, kind, cells, groups in listed
            for cell in cells
            for tag in groups or [0]
        ]
        nodes = [pack("i3d", int(label), *point) for label, point in zip(labels, points)]
        return (
            out
            + section(b"Nodes", b"%d\n" % len(nodes), *nodes)
            + section(b"Elements", b"%d\n" % len(rows), *rows)
        )
    described, elements = [], []
    for entity, dim, kind, cells, groups in sorted(listed, key=lambda entry: entry[1]):
        extent = [0.0] * (6 if dim else 3)
        described.append(
            pack(
                f"i{len(extent)}dQ{len(groups)}i" + "Q" * bool(dim),
                entity,
                *extent,
                len(groups),
                *groups,
                *[0] * bool(dim),
            )
        )
        elements.append(pack("3iQ", dim, entity, kind, len(cells)))
        elements += [pack(f"{1 + len(cell)}Q", next(number), *cell) for cell in cells]
    count, total = len(points), next(number) - 1
    nodes = [
        pack("4Q", 1, count, int(labels.min()), int(labels.max())),
        pack("3iQ", max(dims), 1, 0, count),
    ]
    nodes += [pack("Q", int(label)) for label in labels] + [pack("3d", *point) for point in points]
    out += section(b"Entities", pack("4Q", *map(dims.count, range(4))), *described)
    return (
        out
        + section(b"Nodes", *nodes)
        + section(b"Elements", pack("4Q", len(listed), total, 1, total), *elements)
    )


def whole_mesh(*bodies):
    """Bodies (points, blocks) in one mesh, with no node in common."""
    starts = np.cumsum([0, *(len(points) for points, _ in bodies)])
    blocks = [
        (name, cells + start) for start, body in zip(starts, bodies) for name, cells in body[1]
    ]
    count = sum(len(cells) for _, cells in blocks)
    points = np.vstack([points for points, _ in bodies])
    return WholeMesh(points, np.arange(len(points)) + 1, blocks, np.arange(count) + 1)
