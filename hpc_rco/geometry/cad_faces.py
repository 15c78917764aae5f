"""Tell a CAD face by its shape, so that a user can find its number."""

import numpy as np
from scipy.optimize import least_squares

from hpc_rco.config.regions import AXES
from hpc_rco.geometry.repair import place
from hpc_rco.geometry.surface import area_vectors
from hpc_rco.helpers.arrays import Array

_FIT = 1e-4  # how far off a sphere or cylinder a face may be, as a share of its size
_MOST_POINTS = 200  # of a face that a fit uses


def _fit_ball(points: Array) -> tuple[Array, float, Array]:
    """The centre and radius of the nearest circle or sphere, and each point's distance from it."""
    equations = np.column_stack([2 * points, np.ones(len(points))])
    centre = np.linalg.lstsq(equations, np.square(points).sum(axis=1), rcond=None)[0][:-1]
    distances = np.linalg.norm(points - centre, axis=1)
    return centre, float(distances.mean()), distances - distances.mean()


def _fit_cylinder(points: Array, normals: Array) -> tuple[Array, Array, float, Array]:
    """The axis, a point on it, the radius and each point's distance from the cylinder."""
    guess, *sideways = np.linalg.eigh(normals.T @ normals)[1].T

    def frame(tilt: Array) -> Array:
        """Rows: the tilted axis, and two directions across it."""
        return np.linalg.qr(np.column_stack([guess + tilt @ sideways, *sideways]))[0].T

    def misfit(tilt: Array) -> Array:
        return _fit_ball(points @ frame(tilt)[1:].T)[2]

    axes = frame(least_squares(misfit, np.zeros(2), max_nfev=10).x)
    centre, radius, misses = _fit_ball(points @ axes[1:].T)
    return axes[0], centre @ axes[1:], radius, misses


def _direction(unit: Array, signed: bool) -> str:
    axis = int(np.abs(unit).argmax())
    sign = np.sign(unit[axis])
    if abs(unit[axis]) < 1 - 1e-7:
        return place((unit if signed else unit * sign).round(3))
    return ("+" if sign > 0 else "-") + AXES[axis] if signed else AXES[axis]


def describe_face(corners: Array) -> tuple[float, Array, str]:
    """The area, the centroid and the shape in words, of a face's triangles (count, 3, 3)."""
    normals, middles = area_vectors(corners), corners.mean(axis=1)
    areas = np.linalg.norm(normals, axis=1)
    area = float(areas.sum())
    if not area:
        return area, middles[0], "a line"
    centroid, mean_normal = areas @ middles / area, normals.sum(axis=0)
    if np.linalg.norm(mean_normal) > (1 - 1e-6) * area:
        unit = mean_normal / np.linalg.norm(mean_normal)
        return area, centroid, f"plane that faces {_direction(unit, True)}"
    points = np.unique(corners.reshape(-1, 3), axis=0) - centroid
    size = np.ptp(points, axis=0).max()
    points = points[:: max(len(points) // _MOST_POINTS, 1)] / size
    axis, centre, radius, misses = _fit_cylinder(points, normals)
    if np.abs(misses).max() < _FIT and np.abs(normals @ axis).sum() < 0.05 * area:
        centre = centroid + size * centre
        kind = "hollow cylinder" if np.vdot(middles - centre, normals) < 0 else "cylinder"
        through = place(np.round(centre, 5 - int(np.log10(size))))
        shape = f"{kind} of radius {radius * size:.5g} along {_direction(axis, False)}"
        return area, centroid, f"{shape} through {through}"
    centre, radius, misses = _fit_ball(points)
    # Any two circles around one axis lie on a sphere, so its normals must fit too.
    spokes = (middles - centroid) / size - centre
    askew = np.linalg.norm(np.cross(spokes / radius, normals), axis=1).sum()
    if np.abs(misses).max() < _FIT and askew < 0.05 * area:
        return area, centroid, f"sphere of radius {radius * size:.5g}"
    return area, centroid, "curved"
