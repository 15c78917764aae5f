"""The corpus's envelopes, with the faces that are held and loaded, as boxes, parts and meshes."""

import itertools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

#: A region, as its (low, high) in cells along each axis. A face has low = high on one.
Box = list[tuple[float, float]]

#: How a square or a cube splits into each of a deck's types, by its corners in binary order.
_SPLITS = {
    "CPS4": ["0132"],
    "CPS3": ["013", "032"],
    "C3D8": ["01324576"],
    "C3D4": ["0137", "0327", "0267", "0647", "0457", "0517"],
}
_CUBE_FACES = ["0231", "4576", "0154", "2673", "0462", "1375"]


@dataclass
class Envelope:
    """A lattice of cubes, of which a corner may be cut out, or the top may slope down along x."""

    counts: list[int]
    cell: float
    held: list[Box]
    loaded: list[Box]
    cut_out: Box | None = None
    taper: float = 0.0

    def region(self, box: Box, margin: float = 0.0) -> dict[str, Any]:
        """As a config has it, grown by `margin` cells."""
        spans = [[(low - margin) * self.cell, (high + margin) * self.cell] for low, high in box]
        return {axis: span if span[1] > span[0] else span[0] for axis, span in zip("xyz", spans)}

    def _lattice(self) -> tuple[np.ndarray, np.ndarray]:
        """The points, and each cube's corners in binary order."""
        dim, counts = len(self.counts), np.array(self.counts)
        origins = np.array(list(itertools.product(*map(range, counts))))
        if self.cut_out:
            low, high = np.transpose(self.cut_out)
            origins = origins[~((origins >= low) & (origins < high)).all(axis=1)]
        corners = origins[:, None] + (np.arange(2**dim)[:, None] >> np.arange(dim) & 1)
        places, cubes = np.unique(corners.reshape(-1, dim), axis=0, return_inverse=True)
        points = self.cell * places.astype(float)
        points[:, 1] *= 1 - self.taper * places[:, 0] / counts[0]
        return points, cubes.reshape(len(origins), -1)

    def write_deck(self, path: Path, element: str) -> None:
        points, cubes = self._lattice()
        cells = np.vstack([cubes[:, [*map(int, corners)]] for corners in _SPLITS[element]]) + 1
        lines = ["*NODE", *(", ".join(map(str, [n, *p])) for n, p in enumerate(points.tolist(), 1))]
        lines += [f"*ELEMENT, TYPE={element}"]
        lines += [", ".join(map(str, [n, *nodes])) for n, nodes in enumerate(cells.tolist(), 1)]
        path.write_text("\n".join(lines) + "\n")

    def write_stl(self, path: Path) -> None:
        points, cubes = self._lattice()
        quads = np.vstack([cubes[:, [*map(int, face)]] for face in _CUBE_FACES])
        _, first, uses = np.unique(np.sort(quads), axis=0, return_index=True, return_counts=True)
        lines = ["solid part"]
        for corners in points[quads[first[uses == 1]][:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)]:
            vertices = [f"vertex {x} {y} {z}" for x, y, z in corners.tolist()]
            lines += ["facet normal 0 0 0", "outer loop", *vertices, "endloop", "endfacet"]
        path.write_text("\n".join([*lines, "endsolid part\n"]))


def envelope(random: np.random.Generator, layout: str, dim: int, cells: int) -> Envelope:
    """A "cantilever", a "bridge" or an "angle" of about so many cubes, from stubby to slender."""
    slenderness = {"cantilever": (1.2, 6), "bridge": (2, 7), "angle": (1, 1.4)}[layout]
    aspect = np.exp(random.uniform(*np.log(slenderness)))
    flatness = random.uniform(0.4, 1) * (0.5 if layout == "angle" else 1) if dim == 3 else 1
    side = (cells / (aspect * flatness * (0.64 if layout == "angle" else 1))) ** (1 / dim)
    height, length = 2 * round(side / 2), 2 * round(aspect * side / 2)
    depth = [max(2 * round(flatness * side / 2), 4)] * (dim - 2)
    pad = max(2 * round(height / random.uniform(8, 14)), 4 if dim == 2 else 2)
    through: Box = [(0, each) for each in depth]
    across: Box = through if random.random() < 0.4 else [(d / 2 - 2, d / 2 + 2) for d in depth]
    part = Envelope([length, height, *depth], float(random.choice([0.5, 1, 2, 5])), [], [])

    def on_the_bottom(middle: int) -> Box:
        return [(middle - pad / 2, middle + pad / 2), (0, 0), *across]

    if layout == "cantilever":
        low = 0 if random.random() < 0.5 else (height - pad) // 2
        part.held = [[(0, 0), (0, height), *through]]
        part.loaded = [[(length, length), (low, low + pad), *across], on_the_bottom(length // 2)]
    elif layout == "bridge":
        part.held = [[(x, x + pad), (0, 0), *through] for x in (0, length - pad)]
        part.loaded = [on_the_bottom(length // 2), on_the_bottom(round(0.3 * length))]
        if random.random() < 0.5:
            part.loaded[0][1] = (height, height)
    else:
        arm = round(0.4 * height)
        part.cut_out = [(arm, length), (arm, height), *through]
        part.held = [[(0, arm), (height, height), *through]]
        tip: Box = [(length, length), (arm - pad - 1, arm - 1), *across]
        part.loaded = [tip, on_the_bottom(round(0.7 * length))]
    return part
