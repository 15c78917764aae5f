"""Results in memory that hold only a mesh and a design, and checks of a surface."""

import io

import h5py
import meshes
import numpy as np
from manifold3d import Manifold
from matplotlib.path import Path

from hpc_rco.export.stored import stored_mesh
from hpc_rco.mesh import shapes


def _result(bounds, arrays, **attributes):
    result = h5py.File(io.BytesIO(), "w")
    result.create_group("mesh").attrs.update(bounds=np.array(bounds, float), **attributes)
    result.update(arrays)
    return stored_mesh(result)


def centres(counts):
    """Of unit cells, with x fastest."""
    return np.indices(counts[::-1]).reshape(len(counts), -1)[::-1].T + 0.5


def on_box(counts, density):
    """`density` is a function of x, y and z, or the values."""
    values = density(*centres(counts).T) if callable(density) else density
    arrays = {"density": np.array(values, float)}
    return _result([np.zeros(len(counts)), counts], arrays, grid=counts, thickness=1.0)


def on_mesh(kind, counts, density, kept=None, warp=0.0, mapping=lambda points: points):
    points, [(name, cells)] = meshes.box(kind, counts, warp)
    at, cell = points[cells].mean(axis=1).T, shapes.shape(name)
    points = mapping(points)
    arrays = {
        "density": 1.0 * density(*at),
        "kept": np.uint8(kept(*at) if kept else 0 * at[0]),
        "mesh/points": points,
        "mesh/cells": cells,
        "mesh/shapes": np.zeros(len(cells), int),
        "mesh/volumes": np.linalg.det(cell.jacobians(points[cells], cell.points)) @ cell.weights,
    }
    bounds = [points.min(axis=0), points.max(axis=0)]
    return _result(bounds, arrays, shape_names=np.array([name], "S"), thickness=1.0)


PLATE, BORE = np.array([15.3, 11.6, 4.4]), (5.2, 5.7, 2.3)  # its size; the centre and the radius


def on_part(density, kept=None, origin=(100, -50, 7), dropped=0):
    """A plate with a bore, off the lines of a grid of unit cells. Functions are of its own x, y, z.

    The envelope lacks its first `dropped` triangles.
    """
    x, y, radius = BORE
    solid = Manifold.cube(PLATE) - Manifold.cylinder(9, radius, -1, 64).translate((x, y, -1))
    surface, counts, low = solid.to_mesh64(), [16, 12, 5], np.array([-0.3, -0.2, -0.4])
    at = centres(counts) + low
    samples = at[:, None] + (centres([10, 10, 10]) / 10 - 0.5)
    inside = ((samples > 0) & (samples < PLATE)).all(axis=2)
    shares = (inside & (np.linalg.norm(samples[..., :2] - (x, y), axis=2) > radius)).mean(axis=1)
    places, triangles = np.flatnonzero(shares), np.array(surface.tri_verts)[dropped:]
    kept = kept(*at[places].T) if kept else np.zeros(len(places), bool)
    arrays = {
        "density": np.maximum(1.0 * density(*at[places].T), kept),
        "kept": np.uint8(kept),
        "mesh/places": places,
        "mesh/shares": shares[places],
        "mesh/surface/points": np.array(surface.vert_properties) + origin,
        "mesh/surface/triangles": triangles,
        "mesh/surface/faces": np.zeros(len(triangles), int),
    }
    return _result([origin + low, origin + low + counts], arrays, grid=counts, thickness=1.0)


def on_outline(corners, density):
    """A polygon within 8 x 6 unit cells."""
    at = centres([8, 6])
    samples = at[:, None] + (centres([20, 20]) / 20 - 0.5)
    shares = Path(corners).contains_points(samples.reshape(-1, 2)).reshape(48, -1).mean(axis=1)
    places, starts = np.flatnonzero(shares), np.arange(len(corners))
    arrays = {
        "density": 1.0 * density(*at[places].T),
        "kept": np.zeros(len(places), np.uint8),
        "mesh/places": places,
        "mesh/shares": shares[places],
        "mesh/surface/points": corners,
        "mesh/surface/triangles": np.column_stack([starts, np.roll(starts, -1)]),
    }
    return _result([[0, 0], [8, 6]], arrays, grid=[8, 6], thickness=1.0)


def assert_closed(triangles):
    """As an STL reader sees it: in single precision, each edge is used once in each direction."""
    points = triangles.astype(np.float32).reshape(-1, 3) + np.float32(0)
    ids = np.unique(points, axis=0, return_inverse=True)[1].reshape(-1, 3)
    starts, ends = ids.ravel(), np.roll(ids, 1, axis=1).ravel()
    forward, backward = np.sort(starts * len(points) + ends), np.sort(ends * len(points) + starts)
    assert (starts != ends).all()
    assert np.diff(forward).min() > 0
    assert np.array_equal(forward, backward)


def volume(triangles):
    return np.linalg.det(triangles - triangles[0, 0]).sum() / 6


def area(triangles):
    sides = triangles[:, 1:] - triangles[:, :1]
    return np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1).sum() / 2
