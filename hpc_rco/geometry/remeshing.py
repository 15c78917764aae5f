"""Rid a surface of slivers, by collapsing short edges and flipping those opposite wide angles.

Each round judges all edges at once, and then changes as many as do not meet. Vertices are only
removed, never moved, and keep their numbers until the end.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from hpc_rco.geometry.crossings import crossing
from hpc_rco.geometry.surface import FREE, Surface, area_vectors, dots, lengths, quality, unit
from hpc_rco.helpers.arrays import Array

_SHORT = 0.5  # of the size: an edge that should go
_LONG = 2.2  # of the size: an edge that must not be made
_ON_FREE = 0.06  # of the size: how far one change may move the optimizer's surface
_FAIR = 0.3  # a quality that a collapse may fall to
_MOST_ROUNDS = 30


@dataclass
class _Rules:
    """What may happen at each vertex."""

    sizes: Array
    on_envelope: float  # of the size: how far one change may move the envelope
    pins: Array  # a vertex with a pin above 0 merges only into one with the same
    frozen: Array

    def tolerances(self, vertices: Array, patches: Array) -> Array:
        return self.sizes[vertices] * np.where(patches == FREE, _ON_FREE, self.on_envelope)


def _apart(ranks: Array, owners: Array, claims: Array) -> Array:
    """A mask of changes that claim nothing in common, preferring low `ranks`.

    Change owners[i] claims the number claims[i].
    """
    # Ties are broken at random. In order, they would each wait for a neighbour.
    order = np.lexsort([np.random.default_rng(0).random(len(ranks)), ranks])
    by_rank = np.argsort(-np.argsort(order)[owners], kind="stable")
    owners, claims = owners[by_rank], claims[by_rank]
    chosen, holders = np.zeros(len(ranks), bool), np.full(claims.max(initial=0) + 1, -1)
    while len(owners):
        holders[claims] = owners  # the best is assigned last
        outbid = np.bincount(owners[holders[claims] != owners], minlength=len(ranks)) > 0
        chosen[owners[~outbid[owners]]] = True
        settled = np.bincount(owners[chosen[holders[claims]]], minlength=len(ranks)) > 0
        owners, claims = owners[~settled[owners]], claims[~settled[owners]]
    return chosen


def _keeps_the_shape(surface: Surface, rules: _Rules, gone: Array, kept: Array) -> Array:
    """Whether merging each vertex `gone` into its neighbour `kept` stays within the tolerances."""
    which, sides = surface.sides_from(gone)
    moves, patches = (surface.points[kept] - surface.points[gone])[which], surface.faces[sides // 3]
    errors = np.abs(dots(moves, surface.normals[sides // 3]))
    border = np.flatnonzero(patches != surface.faces[surface.twins[sides] // 3])
    along = (
        surface.points[surface.ends[sides[border]]] - surface.points[surface.starts[sides[border]]]
    )
    errors[border] = lengths(np.cross(moves[border], unit(along)))
    return np.bincount(which, errors > rules.tolerances(gone[which], patches), len(gone)) == 0


def _keeps_it_sound(surface: Surface, rules: _Rules, gone: Array, kept: Array) -> Array:
    """Whether the same leaves a manifold, with no triangle turned over or much worse."""
    which, sides = surface.sides_from(gone)
    worst = np.minimum.reduceat(
        surface.qualities[sides // 3], np.searchsorted(which, range(len(gone)))
    )
    # With a third common neighbour the surface would pinch, and a tetrahedron would go flat.
    common = np.bincount(which, surface.find_sides(kept[which], surface.ends[sides]) >= 0)
    valences = np.bincount(surface.starts)
    manifold = (common == 2) & (valences[gone] + valences[kept] > 6)

    stays = (surface.ends[sides] != kept[which]) & (surface.apexes[sides] != kept[which])
    which, sides = which[stays], sides[stays]
    after = surface.points[
        np.column_stack([kept[which], surface.ends[sides], surface.apexes[sides]])
    ]
    bad = dots(unit(area_vectors(after)), surface.normals[sides // 3]) < 0.5
    longest = np.maximum(_LONG * rules.sizes[gone[which]], 1.05 * surface.side_lengths[sides])
    bad |= lengths(after[:, 1] - after[:, 0]) > longest
    bad |= quality(after) < np.minimum(0.9 * worst, _FAIR)[which]
    return manifold & (np.bincount(which, bad, len(gone)) == 0)


def _collapse(surface: Surface, rules: _Rules, active: Array) -> tuple[Surface, Array]:
    """Returns the vertices near a change too."""
    gone, kept, spans = (
        surface.starts,
        surface.ends,
        surface.side_lengths / rules.sizes[surface.starts],
    )
    free = (rules.pins[gone] == 0) | (rules.pins[gone] == rules.pins[kept])
    sides = np.flatnonzero((spans < _SHORT) & free & active[gone] & ~rules.frozen[gone])
    for test in (_keeps_the_shape, _keeps_it_sound):
        if len(sides):
            sides = sides[test(surface, rules, gone[sides], kept[sides])]
    gone, kept = gone[sides], kept[sides]
    # Each claims the triangles around both its ends.
    which, around = surface.sides_from(np.concatenate([gone, kept]))
    owners = np.tile(np.arange(len(sides)), 2)[which]
    chosen = _apart(np.floor(np.log2(spans[sides] + 1e-12)), owners, around // 3)
    numbers = np.arange(len(surface.points))
    numbers[gone[chosen]] = kept[chosen]
    triangles = numbers[surface.facets]
    whole = (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)
    if not chosen.any():
        return surface, gone
    return Surface(surface.points, triangles[whole], surface.faces[whole]), surface.ends[around]


def _flip(surface: Surface, rules: _Rules, active: Array) -> tuple[Surface, Array]:
    """Triangles abc and bad become adc and bcd. Returns the vertices near a change too."""
    sides = np.flatnonzero(
        (surface.starts < surface.ends) & (active[surface.starts] | active[surface.ends])
    )
    twins = surface.twins[sides]
    both = np.array([sides, twins])
    quads = np.concatenate([surface.starts[both], surface.apexes[both]])
    a, b, c, d = surface.points[quads]
    cosines = dots(unit(a - c), unit(b - c)) + dots(unit(a - d), unit(b - d))
    pinned = (rules.pins[quads[:2]] > 0).all(axis=0)
    wide = (cosines < -0.05) & ~pinned & ~rules.frozen[quads].any(axis=0)
    first, second, quads = sides[wide] // 3, twins[wide] // 3, quads[:, wide]
    a, b, c, d = surface.points[quads]

    new = np.array([quads[[0, 3, 2]].T, quads[[1, 2, 3]].T])
    areas = area_vectors(surface.corners[first]), area_vectors(surface.corners[second])
    patches = surface.faces[first], surface.faces[second]
    tolerance = np.minimum(*(rules.tolerances(quads[0], patch) for patch in patches))
    good = np.abs(dots(c - a, unit(np.cross(b - a, d - c)))) <= tolerance
    # A patch's border may give way only by the height of a triangle that is all but flat.
    height = 2 * np.minimum(*map(lengths, areas)) / lengths(b - a)
    good &= (patches[0] == patches[1]) | (height <= tolerance)
    good &= surface.find_sides(quads[2], quads[3]) < 0
    worst = np.minimum(surface.qualities[first], surface.qualities[second])
    for corners in surface.points[new]:
        good &= dots(unit(area_vectors(corners)), unit(areas[0] + areas[1])) > 0.7
        good &= quality(corners) > worst
    # Each claims its two triangles and its new edge.
    rows = np.flatnonzero(good)
    edges = np.unique([len(surface.points), 1] @ np.sort(quads[2:, rows], 0), return_inverse=True)[
        1
    ]
    claims = np.concatenate([first[rows], second[rows], len(surface.facets) + edges])
    owners = np.tile(np.arange(len(rows)), 3)
    chosen = rows[_apart(np.floor(np.log2(worst[rows] + 1e-12)), owners, claims)]
    if not len(chosen):
        return surface, chosen
    triangles, labels = surface.facets.copy(), surface.faces.copy()
    triangles[first[chosen]], triangles[second[chosen]] = new[:, chosen]
    larger = np.where(lengths(areas[0]) > lengths(areas[1]), *patches)[chosen]
    labels[first[chosen]] = labels[second[chosen]] = larger
    return Surface(surface.points, triangles, labels), quads[:, rows].ravel()


def _settled(surface: Surface, rules: _Rules) -> Surface:
    active = np.ones(len(surface.points), bool)
    for _ in range(_MOST_ROUNDS):
        surface, near_collapses = _collapse(surface, rules, active)
        active[near_collapses] = True
        surface, near_flips = _flip(surface, rules, active)
        active[:] = False
        active[near_collapses] = active[near_flips] = True
        if not active.any():
            break
    return surface


def without_slivers(
    surface: Surface, sizes: Array, on_envelope: float, pins: Array | None = None
) -> Surface:
    """With few edges under half the `sizes` (vertices,), and no crossing that it did not have.

    One change moves the envelope and the patches' borders by at most `on_envelope` times the size.
    Vertices that share a number above 0 in `pins` stay a line, or a point.
    """
    if not len(surface.facets):
        return surface
    pins = np.zeros(len(sizes), int) if pins is None else pins
    rules = _Rules(sizes, on_envelope, pins, np.zeros(len(sizes), bool))
    for attempt in range(4):
        result = _settled(surface, rules)
        if not (crossed := crossing(result)).any():
            return result.where()
        # Leave the place as it was. The changes that led to the crossing began nearby.
        distances = KDTree(result.corners[crossed].reshape(-1, 3)).query(surface.points)[0]
        rules.frozen |= distances < (0.6 + 0.5 * attempt) * sizes
    return surface
