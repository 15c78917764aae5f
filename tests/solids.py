"""Closed surfaces as triangles (n, 3, 3), and their files."""

import struct

import numpy as np
from problems import WORLD, write

import hpc_rco
from hpc_rco.problem.meshing import build_mesh


def _quads(corners):
    return np.asarray(corners, float).reshape(-1, 4, 3)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3, 3)


def brick(low, high):
    corners = np.where(np.arange(8)[:, None] >> np.arange(3) & 1, high, low)
    faces = ["0231", "4576", "0154", "2673", "0462", "1375"]
    return _quads([[corners[int(n)] for n in face] for face in faces])


def tube(inner, outer, length, sides=96):
    """Along z from 0, around the z axis."""
    angles = 2 * np.pi * np.arange(sides) / sides
    section = [(inner, 0), (outer, 0), (outer, length), (inner, length)]
    rings = np.array([[(r * np.cos(a), r * np.sin(a), z) for a in angles] for r, z in section])
    ahead = np.roll(rings, -1, axis=1)
    return _quads(np.stack([rings, ahead, np.roll(ahead, -1, 0), np.roll(rings, -1, 0)], axis=2))


def rod(radius, length, sides=96):
    """Along z from 0, around the z axis: the wall, and then the two ends."""
    triangles = tube(0, radius, length, sides).reshape(4, sides, 2, 3, 3) + 0.0
    return np.concatenate([triangles[1].reshape(-1, 3, 3), triangles[0, :, 1], triangles[2, :, 0]])


def quartered(triangles):
    """Each in four, which leaves a T-junction on every side of their neighbours."""
    a, b, c = np.asarray(triangles, float).transpose(1, 0, 2)
    ab, bc, ca = (a + b) / 2, (b + c) / 2, (c + a) / 2
    quarters = np.array([[a, ab, ca], [ab, b, bc], [ca, bc, c], [ab, bc, ca]])
    return quarters.transpose(2, 0, 1, 3).reshape(-1, 3, 3)


def binary_stl(triangles, header=b""):
    records = [struct.pack("<12fH", 0, 0, 0, *np.ravel(corners), 0) for corners in triangles]
    return header.ljust(80) + struct.pack("<I", len(records)) + b"".join(records)


def text_stl(triangles):
    lines = ["solid part"]
    for corners in np.asarray(triangles).tolist():
        vertices = [f"   vertex {x!r} {y!r} {z!r}" for x, y, z in corners]
        lines += [" facet normal 0 0 0", "  outer loop", *vertices, "  endloop", " endfacet"]
    return "\n".join([*lines, "endsolid part\n"])


def stl(folder, *shells, name="part.stl"):
    return write(folder / name, text_stl(np.concatenate(shells)))


def grid_of(file, cell_size=1.0, comm=WORLD, **tables):
    mesh = {"file": str(file), "cell_size": cell_size, **tables.pop("mesh", {})}
    return build_mesh(comm, hpc_rco.make_config({"mesh": mesh, **tables}))[0]


def volume(grid):
    return grid.comm.allreduce(grid.volumes().sum())
