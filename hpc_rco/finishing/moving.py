"""One move of the surface, from the shape gradients of the objective and the limits.

The terms give gradients by each cell's density. On a `Membrane`, that over the cell's volume is the
shape gradient at its outer faces. One step
then says how far each vertex moves out, and the level follows.

A ripple of wavenumber k and height m changes a stress by the share 2 k m, far more than an even
move does. So the gradients and the move both pass a filter of about 1 / (1 + L k), with L the
thickness of a member. That makes the step about Newton's at every wavelength. One process's work.
"""

from dataclasses import dataclass

import numpy as np

from hpc_rco.finishing.contouring import zero_surface
from hpc_rco.finishing.rules import Rules
from hpc_rco.finishing.space import Space
from hpc_rco.geometry.filtering import SurfaceFilter
from hpc_rco.geometry.surface import Surface, area_vectors, dots, unit
from hpc_rco.helpers.arrays import Array
from hpc_rco.optimizers.optimality_criteria import Linear, optimality_step
from hpc_rco.verification.solid import Solid

#: The filter's lengths in mesh sizes, and their shares. They give an L of about five.
_SCALES = {0.6: 0.12, 2.0: 0.33, 6.0: 0.55}
#: In mesh sizes: the blur that carries the move from the vertices to the lattice.
_BLUR = 0.6
#: An exact face does not move, so a move there changes nothing yet. It counts for this share,
#: which is enough to draw the level back where the material is idle.
_ON_EXACT_FACE = 0.02
#: Material is idle below the first share of a high stress, and wholly so below the second. The
#: filter would take lumps of it away only slowly, so they go in by this many steps more.
_IDLE_SHARES, _IDLE_STEPS = (0.6, 0.25), 1.5
_MAY_GO = 0.85  # from this idleness on, a thin fin or member may vanish
#: Of a step: the most by which the gradients alone move the surface in. A thinner member is a risk.
_INWARD = 0.6
#: In mesh sizes. The stress in a thinner wall, or at a knife edge, scatters from mesh to mesh.
_THINNEST = 1.5
_PARALLEL = np.cos(np.radians(40))
#: In mesh sizes: the blur that takes out ripples, which bounds on the move leave behind.
_RIPPLES = 0.7
#: The share of the last move that is made again. It speeds a steady drift, and evens out noise.
_MOMENTUM = 0.6
_STEPS_PER_SIZE = 4096  # moves are rounded, so that the processes' rounding leaves no trace


@dataclass
class Goal:
    """What a move is to do. Gradients are by the density of each cell of the part."""

    functions: list[Linear]
    volume: Linear  # in units of the part's own, and to become 0
    stresses: Array  # the peak at each node


def _thickness(skin: Surface, reach: float) -> tuple[Array, Array]:
    """Of the material behind each vertex, along its normal, and whether that is a wall's.

    It is if the surface on the other side is about parallel, and no neighbouring face.
    """
    normals = np.zeros(skin.points.shape)
    np.add.at(normals, skin.facets, area_vectors(skin.corners)[:, None])
    inward, offset = -unit(normals), 1e-3 * reach
    depths, facets = skin.first_hits(skin.points + offset * inward, inward, reach)
    return offset + depths.clip(max=reach), dots(skin.normals[facets], inward) > _PARALLEL


def _idleness(skin: Surface, smooth: SurfaceFilter, stresses: Array) -> Array:
    """Of each vertex, from 0 to 1, by the largest stress of the facets around it."""
    around = np.zeros(len(stresses))
    np.maximum.at(around, skin.facets, stresses[skin.facets].mean(axis=1, keepdims=True))
    order = np.argsort(around)
    high = np.interp(0.8 * smooth.areas.sum(), np.cumsum(smooth.areas[order]), around[order])
    return np.interp(around, high * np.array(_IDLE_SHARES[::-1]), [1, 0])


def _moves(
    solid: Solid,
    smooth: SurfaceFilter,
    goal: Goal,
    least: Array,
    push: Array,
    is_blocked: Array,
    step: float,
) -> Array:
    """Outward, of each vertex of the skin. It is made beyond the `push`, and is at least `least`.

    What growth would gain where that `is_blocked` must not draw the neighbours out.
    """
    skin, cells = solid.skin, solid.face_cells
    shares = smooth.facet_areas / solid.volumes[cells] / skin.dim

    def by_move(function: Linear) -> Linear:
        on_faces = np.repeat(shares * function.gradient[cells], skin.dim)
        totals = np.bincount(skin.facets.ravel(), on_faces)
        totals[is_blocked & (totals < 0)] = 0
        gradient = smooth.areas * smooth.spread(totals)
        return Linear(float(function.value + totals @ push), gradient, function.is_minimised)

    volume, least = by_move(goal.volume), (least - push).clip(-_INWARD * step, 0)
    functions = [by_move(each) for each in goal.functions]
    moves = optimality_step(functions, volume.gradient, -volume.value, least, step)
    return push + smooth.apply(moves)


def moved_level(
    space: Space, rules: Rules, level: Array, last: Array, solid: Solid, goal: Goal, step: float
) -> Array:
    """`solid` is the mesh of this `level`, which follows the `last` one."""
    lattice, skin, points = space.lattice, solid.skin, solid.skin.points
    counts = np.where(space.is_free(skin.corners.mean(axis=1)), 1, _ON_EXACT_FACE)
    smooth = SurfaceFilter(skin, counts, {space.size * n: share for n, share in _SCALES.items()})
    idle = _idleness(skin, smooth, goal.stresses[np.unique(solid.faces[:, : solid.dim])])
    # An idle fin may go altogether. A wall that carries a load must keep its thickness, and an
    # exempt place its material, since nothing else would save them.
    thinnest, stays = max(rules.config.min_size or 0, _THINNEST * space.size), idle < _MAY_GO
    thickness, is_wall = _thickness(skin, thinnest + 8 * step)
    spare = np.where(stays, (thickness - thinnest) / 2, np.inf)
    room = np.where(
        stays & space.is_exempt(points), 0, lattice.sample(space.ceiling - level, points)
    )
    least = -np.minimum(room, spare).clip(0)
    push = (_MOMENTUM * lattice.sample(last - level, points)).clip(-step, step)
    push = np.maximum(push - _IDLE_STEPS * step * idle, least)
    is_blocked = lattice.sample(level - space.floor, points) < 0.03 * space.size
    moves = np.maximum(_moves(solid, smooth, goal, least, push, is_blocked, step), least)
    is_film = (spare < 0) & is_wall & space.is_free(points)
    moves[is_film] = np.maximum(moves, np.minimum(-spare, step / 2))[is_film]
    areas, spreading = smooth.areas, lattice.spreading(points)
    sums, weights = (
        rules.evened(lattice.blurred((spreading @ each).reshape(lattice.shape), _BLUR * space.size))
        for each in (areas * moves, areas)
    )
    steps = np.round(sums / (weights + 1e-30) * (_STEPS_PER_SIZE / space.size))
    return rules.applied(level - steps * (space.size / _STEPS_PER_SIZE))


def as_distance(space: Space, level: Array) -> Array:
    """The level made a distance again, since moves stretch it, and without its ripples."""
    level = space.lattice.smoothed(level, _RIPPLES * space.size)
    surface = zero_surface(space.lattice, level)
    near = np.abs(level) < space.lattice.reach
    distance = space.lattice.distance(
        surface, near | (space.lattice.blurred(1.0 * near, space.size) > 0)
    )
    return np.where(level < 0, -distance, distance)
