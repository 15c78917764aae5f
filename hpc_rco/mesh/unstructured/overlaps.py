"""Where flat facets lie face to face. A facet is a triangle in 3D, and a segment in 2D."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from hpc_rco.geometry.surface import area_vectors
from hpc_rco.helpers.arrays import Array, chunks

#: Facets that overlap are within 1 by scaled position, and normals at 45 degrees within 0.77.
_REACH = 1.27
_MOST_PAIRS = 10_000_000  # of slender facets of one size, which takes a few seconds
_SCREENED = 32  # nearest facets that are tried, where all pairs would take too long

#: For pairs of facets, whether the second comes close to the plane of the first.
PlaneTest = Callable[[Array, Array], Array]


def _screened(
    facets: Array, opposites: Array, tree: KDTree, small: Array, test: PlaneTest
) -> Array:
    """Those of `facets` for which one of the nearest opposed facets passes the test."""
    _, nearest = tree.query(opposites[facets], _SCREENED, distance_upper_bound=_REACH)
    rows, columns = np.nonzero(nearest < len(small))
    return np.unique(facets[rows][test(facets[rows], small[nearest[rows, columns]])])


def facing_pairs(
    centres: Array, radii: Array, normals: Array, slender: Array, in_plane: PlaneTest
) -> Iterator[tuple[Array, Array]]:
    """Batches (larger, smaller) of facets that are neighbours and lie in a plane face to face.

    The search is in position and unit normal at once, so a smooth surface gives no pairs. Facets
    are taken by classes of size, so that the large ones do not widen the search of the small.
    A `slender` facet may have thousands of others within its radius, on the far side of its wall.
    If that makes too many pairs, it is searched only if one of the nearest lies in its plane.
    """
    classes = np.ceil(np.log2(radii))
    for size_class in np.unique(classes):
        large, small = np.flatnonzero(classes == size_class), np.flatnonzero(classes <= size_class)
        positions = centres / (2 * radii[large].max())
        tree = KDTree(np.hstack([positions[small], normals[small]]), balanced_tree=False)
        opposites = np.hstack([positions, -normals])

        stout, long = large[~slender[large]], large[slender[large]]
        batches = [stout[part] for part in chunks(len(stout), 1 << 13)]
        sample = opposites[long[::16]]
        work = 16 * tree.query_ball_point(sample, _REACH, return_length=True).sum()
        for part in chunks(len(long), 1 << 8):
            if work > _MOST_PAIRS:
                batches.append(_screened(long[part], opposites, tree, small, in_plane))
            else:
                batches.append(long[part])
        for batch in batches:
            searched = KDTree(opposites[batch], balanced_tree=False)
            found = searched.sparse_distance_matrix(tree, _REACH, output_type="ndarray")
            first, second = batch[found["i"]], small[found["j"]]
            larger = radii[first] - radii[second]
            once = (larger > 0) | ((larger == 0) & (first < second))
            first, second = first[once], second[once]
            opposed = (normals[first] * normals[second]).sum(axis=1) < -np.cos(np.pi / 4)
            kept = opposed & in_plane(first, second)
            yield first[kept], second[kept]


def _clip(polygons: Array, column: int) -> Array:
    """The part of convex polygons (n, corners, values) where that column is not negative.

    The result has room for one more corner. A polygon that has fewer repeats its first.
    """
    following = np.roll(polygons, -1, axis=1)
    here, there = polygons[:, :, column], following[:, :, column]
    crosses = (here < 0) != (there < 0)
    share = np.divide(here, here - there, out=np.zeros_like(here), where=crosses)
    crossings = polygons + share[:, :, None] * (following - polygons)

    count, corners, values = polygons.shape
    candidates = np.stack([polygons, crossings], axis=2).reshape(count, 2 * corners, values)
    valid = np.stack([here >= 0, crosses], axis=2).reshape(count, 2 * corners)
    kept = np.argsort(~valid, axis=1, kind="stable")[:, : corners + 1]
    kept = np.where(np.take_along_axis(valid, kept, axis=1), kept, kept[:, :1])
    return np.take_along_axis(candidates, kept[:, :, None], axis=1)


@dataclass
class Overlaps:
    """Of each pair of facets, the part that they have in common as seen along a normal."""

    areas: Array  # lengths in 2D
    #: The range of the gap over that part. It is negative where one facet is behind the other.
    least_gaps: Array
    greatest_gaps: Array
    centres: Array  # (n, dim)


def overlaps(bases: Array, others: Array) -> Overlaps:
    """Project each of `others` onto its base. Both are corners (n, dim, dim)."""
    dim, vectors = bases.shape[2], area_vectors(bases)
    areas = np.linalg.norm(vectors, axis=1)
    edges = bases[:, 1:] - bases[:, :1]
    frames = np.concatenate([edges, (vectors / areas[:, None])[:, None]], axis=1)
    # Per corner: its dim barycentric coordinates in the base, and then its height above it.
    local = (others - bases[:, :1]) @ np.linalg.inv(frames)
    polygons = np.concatenate([1 - local[:, :, :-1].sum(axis=2, keepdims=True), local], axis=2)
    for column in range(dim):
        polygons = _clip(polygons, column)

    u, v = polygons[:, :, 0], polygons[:, :, 1]
    if dim == 2:
        shares = np.ptp(u, axis=1)
        middles = np.column_stack([u.min(axis=1) + shares / 2, v.min(axis=1) + shares / 2])
    else:
        # The shoelace formulas for a polygon's area and centroid.
        terms = u * np.roll(v, -1, axis=1) - v * np.roll(u, -1, axis=1)
        totals = terms.sum(axis=1)
        shares = np.abs(totals)
        sums = polygons[:, :, :2] + np.roll(polygons[:, :, :2], -1, axis=1)
        moments = np.einsum("nc,ncd->nd", terms, sums)
        middles = moments / np.where(shares > 1e-12, 3 * totals, 1)[:, None]
        middles = np.column_stack([middles, 1 - middles.sum(axis=1)])
    gaps, centres = polygons[:, :, dim], np.einsum("nc,ncd->nd", middles, bases)
    return Overlaps(shares * areas, gaps.min(axis=1), gaps.max(axis=1), centres)
