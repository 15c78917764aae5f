"""Make shells that touch overlap, so that their union has no slits.

A bush and its bore have one true surface, but each has its own chords across the curve.
"""

from dataclasses import replace

import numpy as np

from hpc_rco.geometry.edges import Edges
from hpc_rco.geometry.surface import Surface, area_vectors, unit
from hpc_rco.helpers.arrays import Array

_SMOOTH = 0.55  # radians: triangles that meet at a smaller angle stand for one curved face
_FACING = -0.8  # the cosine between the normals of faces in contact is less
_MARGIN = 1.5  # on the estimate of a chord's error
_MOST_ERROR = 0.02  # of a shell's size
_INSET = 1e-3  # how far towards its triangle's middle a corner is probed


def _chord_errors(shell: Surface) -> Array:
    """How far each triangle may be from its curved face: w a / 8, for a width w and a turn a."""
    vectors, edges = area_vectors(shell.corners), Edges.of(shell.facets)
    pairs = np.array(edges.pairs())
    lengths = np.linalg.norm(np.diff(shell.points[edges.ends[pairs[0]]], axis=1)[:, 0], axis=1)
    widths = 2 * np.linalg.norm(vectors, axis=1)[pairs // 3].min(axis=0) / lengths.clip(1e-300)
    turns = np.arccos(unit(vectors)[pairs // 3].prod(axis=0).sum(axis=1).clip(-1, 1))
    errors = np.zeros(len(vectors))
    for entries in pairs:
        np.maximum.at(errors, entries // 3, (turns < _SMOOTH) * widths * turns / 8)
    return (_MARGIN * errors).clip(max=_MOST_ERROR * np.ptp(shell.bounds, axis=0).max())


def _gaps(
    shell: Surface, other: Surface, errors: Array, other_errors: Array
) -> tuple[Array, Array]:
    """For each corner 3 t + n, its gap to `other` if it rests there or else inf, and a bound."""
    corners, reach = shell.corners, errors.max() + other_errors.max()
    probes = (corners + _INSET * (corners.mean(axis=1)[:, None] - corners)).reshape(-1, 3)
    near = np.flatnonzero(other.touches(probes, reach))
    normals = unit(area_vectors(corners[near // 3]))
    distances, hits = other.first_hits(probes[near] - reach * normals, normals, 2 * reach)
    facing = (normals * unit(area_vectors(other.points[other.facets[hits]]))).sum(axis=1) < _FACING
    gaps, bounds = np.full(len(probes), np.inf), np.zeros(len(probes))
    bounds[near] = errors[near // 3] + other_errors[hits]
    gaps[near] = np.where(
        facing & (abs(distances - reach) <= bounds[near]), distances - reach, np.inf
    )
    return gaps, bounds


def _moves(shell: Surface, depths: Array) -> Array:
    """Steps (points, 3) that take each corner's triangle out by its depth, by least squares.

    So a point on the rim of a contact slides along the face that stays bare.
    """
    normals, points = (
        np.repeat(unit(area_vectors(shell.corners)), 3, axis=0),
        shell.facets.ravel(),
    )
    moved = np.unique(points[depths > 0])
    around = np.isin(points, moved)
    normals, rows = normals[around], np.searchsorted(moved, points[around])
    matrices, sides = np.zeros((len(moved), 3, 3)), np.zeros((len(moved), 3))
    np.add.at(matrices, rows, normals[:, :, None] * normals[:, None])
    np.add.at(sides, rows, depths[around, None] * normals)
    moves = np.zeros(shell.points.shape)
    moves[moved] = np.einsum("nij,nj->ni", np.linalg.pinv(matrices, 0.005, hermitian=True), sides)
    return moves


def overlapping(surface: Surface, flat_too: bool = False) -> Surface:
    """With curved faces that touch pushed into each other, by about their triangles' error.

    `flat_too` does the same for flat faces, which only rounding keeps apart.
    """
    if not surface.shells.any():
        return surface
    shells, rounding = surface.split(), surface.rounding
    errors = [_chord_errors(shell) + 2 * rounding for shell in shells]
    boxes = np.array([s.bounds + [[-e.max()], [e.max()]] for s, e in zip(shells, errors)])
    volumes = np.array([shell.volume() for shell in shells])
    depths = [np.zeros(shell.facets.size) for shell in shells]
    for n, (low, high) in enumerate(boxes):
        meets = ((boxes[:n, 0] <= high) & (boxes[:n, 1] >= low)).all(axis=1)
        for m in np.flatnonzero(meets).tolist():
            if min(volumes[[n, m]]) < 0 and volumes[n] + volumes[m] > 0.1 * max(volumes[[n, m]]):
                continue  # a cavity that reaches its own solid's wall is open there
            both = [_gaps(shells[a], shells[b], errors[a], errors[b]) for a, b in ((n, m), (m, n))]
            if min(gaps.min() for gaps, _ in both) > 2 * rounding:
                continue  # there is a clearance all round
            for own, (gaps, bounds) in zip((n, m), both):
                pushed = np.isfinite(gaps) & (flat_too | (bounds > 8 * rounding))
                depths[own] = np.maximum(depths[own], pushed * bounds)
    if not any(each.any() for each in depths):
        return surface
    return Surface.join(
        [
            replace(s, points=s.points + _moves(s, each)) if each.any() else s
            for s, each in zip(shells, depths)
        ]
    )
