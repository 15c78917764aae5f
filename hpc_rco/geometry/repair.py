"""Make the triangles of a file into closed shells that face outward, or say why they are none."""

import numpy as np
from scipy.spatial import cKDTree

from hpc_rco.errors import InputError
from hpc_rco.geometry.edges import Edges
from hpc_rco.geometry.holes import filling, following
from hpc_rco.geometry.junctions import without_t_junctions
from hpc_rco.geometry.surface import Surface, area_vectors, cone_volumes, unit
from hpc_rco.helpers.arrays import Array, group_rows
from hpc_rco.helpers.graphs import components

#: The largest share of a surface that may be missing, or be loose sheets.
MOST_OPEN = 0.1
#: A shell with more than this share missing is a bent sheet, and no solid with a hole.
_SHEET = 0.4
MOST_SHELLS = 5000
_PROBES = 100  # points of a shell that tell whether it is inside another
_CRACK = 20  # times the rounding: the widest crack that is closed without a word


class SheetError(InputError):
    """A surface has nothing but sheets, which enclose no volume."""


def place(point: Array) -> str:
    return "(" + ", ".join(f"{value + 0.0:.7g}" for value in point) + ")"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def _areas(surface: Surface) -> Array:
    return np.linalg.norm(area_vectors(surface.corners), axis=1)


def _merged(surface: Surface, labels: Array) -> Surface:
    """With one point for each label, and without the triangles that collapse."""
    facets = np.unique(labels, return_index=True)[1][labels][surface.facets]
    whole = (facets != np.roll(facets, 1, axis=1)).all(axis=1)
    if not whole.any():
        raise InputError("none of its triangles has an area")
    return Surface(surface.points, facets, surface.faces, surface.shells).where(whole)


def _weld(surface: Surface) -> Surface:
    """Join equal points, and then those along cracks that only rounding tells apart."""
    surface = _merged(surface, group_rows(surface.points))
    edges = Edges.of(surface.facets)
    open_ends = edges.ends[edges.sharing() == 1]
    if not len(open_ends):
        return surface
    loose = np.unique(open_ends)
    lengths = np.linalg.norm(np.diff(surface.points[open_ends], axis=1), axis=2)
    reach = min(_CRACK * surface.rounding, 0.1 * float(np.median(lengths)))
    pairs = cKDTree(surface.points[loose]).query_pairs(reach, output_type="ndarray")
    return _merged(surface, components(len(surface.points), *loose[pairs].T))


def _drop_doubles(surface: Surface, repairs: list[str]) -> Surface:
    """Keep one of each repeated triangle, unless it is of a face that two solids share.

    Such a face stays twice if the solids are on one side of it, and else goes.
    """
    labels = group_rows(np.sort(surface.facets, axis=1))
    _, first, copies = np.unique(labels, return_index=True, return_counts=True)
    if len(first) == len(labels):
        return surface
    order = np.argsort(first)
    single, copies = surface.where(first[order]), copies[order]
    edges = Edges.of(single.facets)
    patches = components(len(copies), *(entries // 3 for entries in edges.pairs()))
    sharing = edges.sharing().reshape(-1, 3)
    branches = np.bincount(patches, ((sharing > 2) & (sharing % 2 == 1)).any(axis=1)) > 0
    # Where everything is repeated, a wall is repeated more often than the rest.
    doubled = np.bincount(patches, copies == copies.min()) == 0
    shared = (doubled & branches)[patches]
    if repeats := int((copies[~shared] - 1).sum()):
        repairs.append(f"dropped {_counted(repeats, 'doubled triangle')}")
    a, b, c = surface.facets.T
    senses = np.bincount(labels, np.sign(b - a) * np.sign(c - b) * np.sign(c - a))[order]
    kept = np.where(shared, np.abs(senses).astype(int), 1)
    return single.where(np.repeat(np.arange(len(kept)), kept))


def _orient(surface: Surface, edges: Edges) -> tuple[Array, Array]:
    """Each triangle's patch, and whether to turn it so that it agrees with most of that patch."""
    count, (first, second) = len(surface.facets), edges.pairs()
    # Triangle t stands as it is at t, and turned over at t + count.
    clash = np.where(edges.senses[first] == edges.senses[second], count, 0)
    starts = np.concatenate([first // 3, first // 3 + count])
    ends = np.concatenate([second // 3 + clash, second // 3 + count - clash])
    front, back = components(2 * count, starts, ends).reshape(2, count)
    if len(twisted := np.flatnonzero(front == back)):
        where = place(surface.points[surface.facets[twisted[0], 0]])
        raise InputError(
            f"the surface through {where} is one-sided, like a Moebius strip, so it has no inside"
        )
    patches = np.unique(np.minimum(front, back), return_inverse=True)[1]
    votes = np.bincount(patches, np.where(front < back, 1, -1) * _areas(surface))
    return patches, (front < back) != (votes >= 0)[patches]


def _turned(facets: Array, turn: Array) -> Array:
    return np.where(turn[:, None], facets[:, ::-1], facets)


def _shells(facets: Array, patches: Array) -> Array:
    """A closed patch is a shell, and so are open ones whose rims meet."""
    rims, owners = Edges.of(facets).unmatched(patches)
    count = int(patches.max()) + 1
    labels = components(count + int(facets.max()) + 1, owners, count + rims[:, 0])
    return np.unique(labels[:count], return_inverse=True)[1][patches]


def _close(surface: Surface, repairs: list[str]) -> Surface:
    """Fill each hole with triangles, and drop what encloses nothing even then."""
    rims, owners = Edges.of(surface.facets).unmatched(surface.shells)
    after = following(surface.points, rims)
    holes = components(len(rims), np.arange(len(rims)), after)
    sides = np.bincount(holes)
    centres, fans, beside = filling(surface.points, rims, after, holes)
    holes, owners = holes[beside], owners[beside]
    closed = Surface(
        np.vstack([surface.points, centres]),
        np.vstack([surface.facets, fans]),
        np.pad(surface.faces, (0, len(fans))),
        np.concatenate([surface.shells, owners]),
    )
    areas, shells, given = _areas(closed), closed.shells, len(surface.facets)
    volumes = np.bincount(shells, cone_volumes(closed.corners, closed.bounds.mean(axis=0)))
    solid = np.abs(volumes) > closed.rounding * np.bincount(shells, areas)
    if not solid.any():
        raise SheetError("it encloses no volume: it is a sheet, and a part must be a closed solid")
    # A hole with three sides is one lost triangle, however large, and leaves nothing to guess.
    guessed = np.bincount(shells[given:], areas[given:] * (sides[holes] > 3), len(solid))
    loose = ~solid | (guessed > _SHEET * np.bincount(shells, areas))
    in_doubt = guessed[~loose].sum() + areas[:given][loose[surface.shells]].sum()
    if in_doubt > MOST_OPEN * areas.sum():
        widest = np.bincount(holes, areas[given:]).argmax() if len(sides) else None
        opening = "" if widest is None else f", most of all around {place(centres[widest])}"
        raise (SheetError if loose.all() else InputError)(
            f"it is not a closed solid: more than {MOST_OPEN:.0%} of its surface is missing or is "
            f"loose sheets{opening}. Export it again as a solid, or close it in a mesh editor"
        )
    if loose.any():
        where = place(closed.points[closed.facets[loose[shells].argmax(), 0]])
        repairs.append(f"dropped {_counted(int(loose.sum()), 'loose sheet')}, as at {where}")
    sizes = np.bincount(holes, areas[given:] * ~loose[owners])
    if real := int((sizes > closed.rounding * np.ptp(closed.bounds, axis=0).max()).sum()):
        repairs.append(
            f"filled {_counted(real, 'hole')}, the largest with an area of {sizes.max():.3g} "
            f"around {place(centres[sizes.argmax()])}"
        )
    closed = closed.where(~loose[shells])
    closed.shells = np.unique(closed.shells, return_inverse=True)[1]
    return closed


def _cavities(surface: Surface, volumes: Array, is_oriented: bool) -> Array:
    """Which shells are hollows in another. `volumes` are signed, as the file orients them."""
    parts = surface.split()
    low, high = np.array([part.bounds for part in parts]).transpose(1, 0, 2)
    hollow, slack = np.zeros(len(parts), bool), surface.rounding
    sizes = np.abs(volumes)
    for inner in np.argsort(-sizes):
        around = ((low <= low[inner] + slack) & (high >= high[inner] - slack)).all(axis=1)
        larger = np.flatnonzero(around & (sizes > sizes[inner]))
        corners = parts[inner].corners
        some = corners[:: max(len(corners) // _PROBES, 1)]
        extremes = parts[inner].points[parts[inner].points.argmax(axis=0)]
        probes = np.vstack([some[:, 0], some.mean(axis=1), extremes])
        for outer in larger[np.argsort(sizes[larger])]:
            touching = parts[outer].touches(probes, slack)
            within = (parts[outer].windings(probes) != 0) & ~touching
            # One that touches the outer shell's wall is a hollow only if the file says so.
            opposed = volumes[inner] * volumes[outer] < 0
            if within.all() or (opposed and within.any() and (within | touching).all()):
                hollow[inner] = hollow[outer] != (opposed or not is_oriented)
                break
    return hollow


def _meets_itself(surface: Surface) -> bool:
    """Whether some triangles, out of a spread of them, lie within the solid that all enclose."""
    corners = surface.corners[:: max(len(surface.facets) // 20_000, 1)]
    middles, normals = corners.mean(axis=1), unit(area_vectors(corners))
    outside, inside = (surface.layers(middles, normals, side) for side in (1, -1))
    return bool((((outside > 0) | (inside > 1)) & normals.any(axis=1)).any())


def repair(surface: Surface, is_oriented: bool = False) -> tuple[Surface, list[str]]:
    """Closed shells with outward normals, and a phrase for each kind of repair that it took.

    A shell inside another is a cavity. If the format `is_oriented`, it must face the other way.
    """
    repairs: list[str] = []
    surface = _drop_doubles(_weld(surface), repairs)
    surface = without_t_junctions(surface, _CRACK * surface.rounding)
    patches, turn = _orient(surface, Edges.of(surface.facets))
    facets = _turned(surface.facets, turn)
    surface = Surface(surface.points, facets, surface.faces, _shells(facets, patches))
    surface = _close(surface, repairs)
    volumes = np.bincount(
        surface.shells, cone_volumes(surface.corners, surface.bounds.mean(axis=0))
    )
    if len(volumes) > MOST_SHELLS:
        raise InputError(f"it has {len(volumes):,} shells, and the limit is {MOST_SHELLS:,}")
    hollow = _cavities(surface, volumes, is_oriented) if len(volumes) > 1 else np.zeros(1, bool)
    inverted = (volumes < 0) != hollow
    if turn.any():
        repairs.append(f"turned {_counted(int(turn.sum()), 'flipped triangle')}")
    if count := int((inverted & ~hollow).sum()):
        repairs.append(f"turned {_counted(count, 'shell')} right side out")
    if count := int((inverted & hollow).sum()):
        repairs.append(f"took {_counted(count, 'shell')} wholly inside another to be hollow")
    facets = _turned(surface.facets, inverted[surface.shells])
    surface = Surface(surface.points, facets, surface.faces, surface.shells)
    surface.may_overlap = len(volumes) > 1 or _meets_itself(surface)
    return surface, repairs
