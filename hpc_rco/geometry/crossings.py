"""Which triangles of a surface cross each other."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from hpc_rco.geometry.surface import Surface, dots, lengths
from hpc_rco.helpers.arrays import Array, chunks

_AT_ONCE = 1 << 15  # balls
_FOLDED = -0.9998  # the cosine between the normals at an edge that is sharper than about 1 degree


def _balls(corners: Array) -> tuple[Array, Array]:
    """Centres and radii, in a space where no axis has far longer triangles than the others.

    The walls of a thick 2D design are such, and each of their balls would touch all the rest.
    """
    longest = np.ptp(corners, axis=1).max(axis=0, initial=0)
    if (second := np.sort(longest)[1]) > 0:
        corners = corners * (second / np.maximum(longest, second))
    centres = corners.mean(axis=1)
    return centres, lengths(corners - centres[:, None]).max(axis=1)


def _by_size(centres: Array, radii: Array) -> Iterator[tuple[Array, KDTree]]:
    """Batches of balls of like size, so that a few large ones do not slow the search for all."""
    classes = np.floor(np.log2(np.maximum(radii / (np.median(radii) or 1), 0.75) / 0.75))
    for each in np.unique(classes):
        members = np.flatnonzero(classes == each)
        members = members[np.argsort(centres[members, 0])]
        for part in chunks(len(members), _AT_ONCE):
            yield members[part], KDTree(centres[members[part]], balanced_tree=False)


def _touching(centres: Array, radii: Array) -> Iterator[Array]:
    """Batches of index pairs (2, n) of balls that touch, in both orders."""
    batches = list(_by_size(centres, radii)) if len(radii) else []
    for (these, tree), (those, other_tree) in itertools.product(batches, batches):
        reach = radii[these].max() + radii[those].max()
        found = tree.sparse_distance_matrix(other_tree, reach, output_type="ndarray")
        pairs = np.array([these[found["i"]], those[found["j"]]])
        yield pairs[:, found["v"] <= radii[pairs].sum(axis=0)]


def _pierces(surface: Surface, first: Array, second: Array) -> Array:
    """Whether a side of each `first` triangle goes through its `second`."""
    target = surface.corners[second]
    offsets = surface.corners[first] - target[:, :1]
    heights = dots(offsets, surface.normals[second, None])
    signs = np.sign(heights) * (np.abs(heights) > 1e-9 * lengths(offsets).max(axis=1)[:, None])
    pair, side = np.nonzero(signs * np.roll(signs, -1, axis=1) < 0)
    start, end = (surface.corners[first[pair], (side + step) % 3] for step in (0, 1))
    rays = target[pair] - start[:, None]
    turns = dots(np.cross(rays, np.roll(rays, -1, axis=1)), (end - start)[:, None])
    through = (turns >= 0).all(axis=1) | (turns <= 0).all(axis=1)
    return np.bincount(pair[through], minlength=len(first)) > 0


def crossing(surface: Surface) -> Array:
    """A mask of the triangles that cut another, or lie folded onto a neighbour.

    Only those whose normals differ by 45 degrees or more are compared. A sheet that has moved a
    little can cut only one that faces it.
    """
    normals, balls = surface.normals, _balls(surface.corners)
    folded = dots(np.repeat(normals, 3, axis=0), normals[surface.twins // 3]) < _FOLDED
    found = folded.reshape(-1, 3).any(axis=1)
    for pairs in _touching(*balls):
        first, second = pairs[:, dots(normals[pairs[0]], normals[pairs[1]]) < 0.7]
        pierced = _pierces(surface, first, second)
        found[first[pierced]] = found[second[pierced]] = True
    return found
