"""Smooth the optimizer's part of a surface, by a bounded move of its vertices."""

import numpy as np
from scipy import sparse

from hpc_rco.geometry.crossings import crossing
from hpc_rco.geometry.surface import FREE, Surface, area_vectors, dots, lengths, unit
from hpc_rco.helpers.arrays import Array

#: Pairs of steps as in Taubin's filter. The second undoes most of the first one's shrinking, and
#: little of its smoothing. One that undid it all would overshoot beside a sharp corner.
_STEPS = (0.6, -0.4)
_PASSES = 10


def _at_vertices(surface: Surface, vectors: Array) -> Array:
    """The sum of the triangles' vectors around each vertex."""
    columns = (np.repeat(column, 3) for column in vectors.T)
    return np.column_stack([np.bincount(surface.starts, c, len(surface.points)) for c in columns])


def on_envelope(surface: Surface) -> Array:
    """A mask of the vertices."""
    return np.bincount(surface.facets[surface.faces != FREE].ravel(), None, len(surface.points)) > 0


def _laplacian(surface: Surface) -> sparse.csr_matrix:
    """From points to the way to their neighbours' mean.

    On the envelope only its rim moves, by its neighbours on the rim, and only where it is flat.
    """
    lying = np.repeat(surface.faces != FREE, 3)
    normals = surface.normals * (surface.faces != FREE)[:, None]
    counts = np.bincount(surface.starts, lying, len(surface.points))
    flat = lengths(_at_vertices(surface, normals)) > counts * (1 - 1e-12)
    rim = lying != lying[surface.twins]
    sides = (counts[surface.starts] == 0) | (rim & flat[surface.starts])
    starts, ends = surface.starts[sides], surface.ends[sides]
    valences = np.bincount(starts, minlength=len(surface.points))
    means = sparse.csr_matrix((1 / valences[starts], (starts, ends)), (len(surface.points),) * 2)
    return means - sparse.diags(1.0 * (valences > 0))


def _turned(before: Surface, after: Surface) -> Array:
    """A mask of the triangles that have turned over, other than into line with their neighbours."""
    areas, least = area_vectors(after.corners), 0.1 * lengths(area_vectors(before.corners))
    around = unit(_at_vertices(after, areas))[after.facets].mean(axis=1)
    in_line = (after.faces == FREE) & (
        dots(areas, around) > np.maximum(least, 0.6 * lengths(areas))
    )
    return (dots(areas, before.normals) < least) & ~in_line


def moved(surface: Surface, moves: Array) -> Surface:
    """Where a move would turn a triangle over or make it cross another, it is cut back."""
    moves = moves.copy()
    for factor in (0.5, 0.5, 0, 0, 0, 0):
        for _ in range(20):
            result = Surface(surface.points + moves, surface.facets, surface.faces)
            if not (turned := _turned(surface, result)).any():
                break
            moves[surface.facets[turned]] *= 0.5
        if not (crossed := turned | crossing(result)).any():
            return result
        moves[surface.facets[crossed]] *= factor
    return surface


def _towards(surface: Surface, limits: Array, volume: float) -> Array:
    """Moves that offset the free surface to enclose `volume`, by a step of Newton's method."""
    slopes = _at_vertices(surface, area_vectors(surface.corners)) / 3
    outward = unit(slopes) * (limits * ~on_envelope(surface))[:, None]
    slope = dots(slopes, outward).sum()
    return outward * (np.clip((volume - surface.volume()) / slope, -1, 1) if slope > 0 else 0)


def offset(surface: Surface, limits: Array, volume: float) -> Surface:
    """To enclose `volume`, as far as each vertex's limit allows."""
    return moved(surface, _towards(surface, limits, volume))


def faired(surface: Surface, limits: Array, room: Array, volume: float) -> Surface:
    """Smoothed, and offset to enclose `volume`.

    No vertex moves further than its limit across the surface, nor further than its `room` in all.
    """
    free = ~on_envelope(surface)
    across = unit(_at_vertices(surface, area_vectors(surface.corners))) * free[:, None]

    def bounded(moves: Array) -> Array:
        heights = dots(moves, across)
        moves = moves + (heights.clip(-limits, limits) - heights)[:, None] * across
        return moves * np.minimum(1, room / np.maximum(lengths(moves), 1e-300))[:, None]

    laplacian, local = _laplacian(surface), surface.points - surface.points.mean(axis=0)
    moves = np.zeros(local.shape)
    for _ in range(_PASSES):
        for step in _STEPS:
            moves += step * (laplacian @ (local + moves))
        moves = bounded(moves)
    # A slender member has too few vertices around it to escape shrinking. So each place gets back
    # what its neighbourhood has lost on average.
    normals = unit(_at_vertices(surface, area_vectors((local + moves)[surface.facets])))
    gains = dots(moves, normals) * free
    for _ in range(_PASSES):
        gains += 0.7 * (laplacian @ gains)
    moves = bounded(moves - gains[:, None] * normals)
    for _ in range(3):
        smooth = Surface(local + moves, surface.facets, surface.faces)
        moves = bounded(moves + _towards(smooth, np.minimum(limits, room), volume))
    return moved(surface, moves)
