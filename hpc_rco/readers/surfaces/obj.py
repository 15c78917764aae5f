"""Wavefront OBJ. Each object (`o`) is a body; groups and materials are not read."""

import re
from pathlib import Path

import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.helpers.text import read_text
from hpc_rco.readers.surfaces.body import SIZE_LIMIT, Body, refuse_too_many
from hpc_rco.readers.surfaces.polygons import triangulate


def read(path: Path) -> list[Body]:
    vertices: list[list[float]] = []
    lengths: set[bool] = set()  # whether vertices have a z: those of a 2D mesh need none
    objects: dict[str, tuple[list[int], list[int]]] = {"": ([], [])}
    indices, counts = objects[""]
    text = re.sub(r"(?m)^([ \t]*[vf][ \t](?:.*\\\n)+)", _unwrapped, read_text(path, SIZE_LIMIT))
    for number, line in enumerate(text.split("\n"), 1):
        keyword, *words = line.partition("#")[0].split() or [""]
        try:
            if keyword == "v":
                x, y, z = words[:3] if len(words) != 2 else [*words, "0"]
                lengths.add(len(words) > 2)
                vertices.append([float(x), float(y), float(z)])
            elif keyword == "f":
                corners = [int(word.partition("/")[0]) for word in words]
                # A negative index counts back from the latest vertex.
                indices += [n - 1 if n >= 0 else len(vertices) + n for n in corners]
                counts.append(len(corners))
        except ValueError:
            raise InputError(f"line {number} is not a vertex or a face: {line[:60]!r}") from None
        if keyword == "o":
            indices, counts = objects.setdefault(" ".join(words), ([], []))
        elif keyword == "surf":
            raise InputError("it holds free-form surfaces; export it as polygons, or as STEP")
        if len(lengths) > 1:
            raise InputError(f"line {number} is not a vertex like the others: {line[:60]!r}")
        refuse_too_many(len(counts), len(objects) - 1)
    points = np.array(vertices, float).reshape(-1, 3)
    return [
        Body(name, points, triangulate(points, np.array(indices, int), np.array(counts, int)))
        for name, (indices, counts) in objects.items()
    ]


def _unwrapped(lines: re.Match) -> str:
    return lines[0].replace("\\\n", " ")
