"""Find the holes that open edges run around, and triangles that fill them."""

import itertools

import numpy as np

from hpc_rco.geometry.surface import area_vectors, unit
from hpc_rco.helpers.arrays import Array

_MOST_MEETING = 16  # holes at one point that are told apart by their directions
_LONGEST_CRACK = 20_000  # edges


def following(points: Array, rims: Array) -> Array:
    """The next of the open edges (n, 2) around each one's hole.

    Where holes meet in a point, that is the edge which turns back most sharply.
    """
    arriving, leaving = np.argsort(rims[:, 1]), np.argsort(rims[:, 0])
    after = np.empty(len(rims), int)
    after[arriving] = leaving
    ahead = unit(points[rims[:, 1]] - points[rims[:, 0]])
    _, starts, counts = np.unique(rims[leaving, 0], return_index=True, return_counts=True)
    meet = (counts > 1) & (counts <= _MOST_MEETING)
    for start, count in zip(starts[meet], counts[meet]):
        ins, outs = arriving[start : start + count], leaving[start : start + count]
        cosines = ahead[ins] @ ahead[outs].T
        for _ in range(count):
            row, column = divmod(int(cosines.argmin()), count)
            after[ins[row]] = outs[column]
            cosines[row] = cosines[:, column] = np.inf
    return after


def _zipped(points: Array, loop: Array) -> Array:
    """Triangles (n - 2, 3) across a loop of n points, by cutting off the narrowest corner first."""
    count, places = len(loop), points[loop]
    before, after = np.roll(np.arange(count), 1), np.roll(np.arange(count), -1)

    def openings(corners: Array) -> Array:
        back, ahead = (unit(places[side[corners]] - places[corners]) for side in (before, after))
        return -(back * ahead).sum(axis=1)

    ranks, triangles = openings(np.arange(count)), []
    for _ in range(count - 2):
        corner = ranks.argmin()
        left, right = before[corner], after[corner]
        triangles.append([right, corner, left])
        after[left], before[right], ranks[corner] = right, left, np.inf
        ranks[[left, right]] = openings(np.array([left, right]))
    return loop[np.array(triangles)]


def filling(points: Array, rims: Array, after: Array, holes: Array) -> tuple[Array, Array, Array]:
    """Each hole's centre, triangles that fill the holes, and an edge of `rims` for each triangle.

    The centres are numbered after the `points`. A hole gets a fan from its centre, unless that
    would fold over itself, as it does on a crack along a curve.
    """
    sides = np.bincount(holes)
    sums = [np.bincount(holes, values) for values in points[rims[:, 0]].T]
    centres = np.column_stack(sums) / sides[:, None]
    fans = np.column_stack([rims[:, ::-1], len(points) + holes])
    vectors = area_vectors(np.vstack([points, centres])[fans])
    areas = np.bincount(holes, np.linalg.norm(vectors, axis=1))
    net = np.linalg.norm([np.bincount(holes, values) for values in vectors.T], axis=0)
    firsts, fanned = np.unique(holes, return_index=True)[1], np.ones(len(sides), bool)
    triangles, edges = [], []
    for hole in np.flatnonzero((areas > 1.2 * net) & (sides > 3) & (sides <= _LONGEST_CRACK)):
        around = itertools.accumulate(
            range(sides[hole] - 1), lambda n, _: after[n], initial=firsts[hole]
        )
        strip = _zipped(points, rims[list(around), 0])
        if np.linalg.norm(area_vectors(points[strip]), axis=1).sum() < 0.5 * areas[hole]:
            fanned[hole] = False
            triangles.append(strip)
            edges.append(np.full(len(strip), firsts[hole]))
    kept = np.flatnonzero(fanned[holes])
    return centres, np.vstack([fans[kept], *triangles]), np.concatenate([kept, *edges])
