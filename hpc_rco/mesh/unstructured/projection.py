"""The nearest point of some curved faces, for each of many points."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array, chunks
from hpc_rco.mesh.base import Block
from hpc_rco.mesh.shapes import Shape

_STEPS = 8  # of Gauss and Newton
_MOST_PAIRS = 20_000_000  # of a point and a face that may be its nearest


@dataclass
class Projections:
    """Point p is nearest to the sum over a of weights[p, a] times the node nodes[p, a]."""

    nodes: Array  # (points, n), padded with nodes of weight 0
    weights: Array
    gaps: Array  # (points,) along the face's normal; infinite where no face is near
    overhangs: Array  # (points,) past the face's rim


def _within(face: Shape, at: Array, metric: Array) -> Array:
    """Reference points, moved to the face's nearest as each one's `metric` measures distance."""
    if face.dim == 1:
        return at.clip(0, 1)
    starts = face.nodes[: face.corners]
    edges = np.roll(starts, -1, axis=0) - starts
    offsets, weighted = at[:, None] - starts, edges @ metric
    along = np.sum(offsets * weighted, axis=2) / np.sum(edges * weighted, axis=2)
    misses = offsets - along.clip(0, 1)[:, :, None] * edges
    nearest = np.sum(misses @ metric * misses, axis=2).argmin(axis=1)
    is_beyond = (offsets[:, :, 0] * edges[:, 1] > offsets[:, :, 1] * edges[:, 0]).any(axis=1)
    return at - is_beyond[:, None] * misses[np.arange(len(at)), nearest]


def _nearest(face: Shape, corners: Array, points: Array) -> tuple[Array, Array, Array]:
    """Weights, gaps and overhangs, for pairs of a face's nodes (pairs, n, dim) and a point."""
    corners = corners - points[:, None]
    at = np.tile(face.nodes[: face.corners].mean(axis=0), (len(points), 1))
    for _ in range(_STEPS):
        weights = face.values(at)
        offsets = np.einsum("pn,pnd->pd", weights, corners)
        tangents = corners.transpose(0, 2, 1) @ face.gradients(at)
        metric = tangents.transpose(0, 2, 1) @ tangents
        # A collapsed face has no metric at its collapsed corner.
        metric += (1e-14 * np.einsum("pii->p", metric)[:, None, None] + 1e-200) * np.eye(face.dim)
        move = np.linalg.solve(metric, (offsets[:, None] @ tangents).transpose(0, 2, 1))
        before, at = at, _within(face, at - move[:, :, 0], metric)
        if np.abs(at - before).max() < 1e-12:
            break
    sideways = (tangents @ move)[:, :, 0]
    return weights, np.linalg.norm(offsets - sideways, axis=1), np.linalg.norm(sideways, axis=1)


def _keep_nearer(
    found: Projections, face: Shape, named: Array, nodes: Array, rows: Array, points: Array
) -> None:
    """Try the face with the nodes named[n] for the point rows[n]."""
    weights, gaps, overhangs = _nearest(face, nodes[named], points[rows])
    distances = np.hypot(gaps, overhangs)
    order = np.lexsort([distances, rows])
    best = order[np.unique(rows[order], return_index=True)[1]]
    best = best[distances[best] < np.hypot(found.gaps, found.overhangs)[rows[best]]]
    rows, padding = rows[best], ((0, 0), (0, found.nodes.shape[1] - weights.shape[1]))
    found.nodes[rows] = np.pad(named[best], padding, "edge")
    found.weights[rows] = np.pad(weights[best], padding)
    found.gaps[rows], found.overhangs[rows] = gaps[best], overhangs[best]


def project(points: Array, faces: list[Block], nodes: Array, reach: float) -> Projections:
    """Onto `faces` of a mesh with the coordinates `nodes`, for points within `reach` of them."""
    size = len(points), max(block.nodes.shape[1] for block in faces)
    found = Projections(np.zeros(size, int), np.zeros(size), *np.full((2, len(points)), np.inf))
    tree, corners = cKDTree(points), np.unique(np.concatenate([b.nodes.ravel() for b in faces]))
    # No face matters that is further than the nearest node, however generous the reach.
    bounds = cKDTree(nodes[corners]).query(points)[0].clip(max=reach)
    for block in faces:
        centres = nodes[block.nodes].mean(axis=1)
        radii = 1.1 * np.linalg.norm(nodes[block.nodes] - centres[:, None], axis=2).max(axis=1)
        counts = tree.query_ball_point(centres, radii + bounds.max(), return_length=True)
        if counts.sum() > _MOST_PAIRS:
            raise InputError(f"it pairs nodes with faces in more than {_MOST_PAIRS:,} ways")
        near = tree.query_ball_point(centres, radii + bounds.max())
        face = np.repeat(np.arange(len(near)), counts)
        rows = np.fromiter(itertools.chain.from_iterable(near), int)
        kept = np.linalg.norm(points[rows] - centres[face], axis=1) <= radii[face] + bounds[rows]
        face, rows = face[kept], rows[kept]
        for part in chunks(len(face), 1 << 14):
            _keep_nearer(found, block.shape, block.nodes[face[part]], nodes, rows[part], points)
    return found
