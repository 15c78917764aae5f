"""The closed surface of a grid's design, by marching cubes."""

from collections.abc import Callable, Iterator

import numpy as np
from skimage.measure import marching_cubes

from hpc_rco.helpers.arrays import Array, chunks

_SLAB = 1 << 21  # samples at a time


def grid_surface(
    layers: Callable[[int, int], Array], counts: Array, size: Array
) -> Iterator[Array]:
    """Triangles (n, 3, 3) that face outward, around a density of 1/2 or more, slab by slab.

    `layers(a, b)` gives the densities (z, y, x) of the cell layers from a up to b. Samples lie at
    the cells' centres, with one more just inside each wall and an empty one just outside, so that
    the surface closes flat on the walls and keeps the box's edges sharp.
    """
    places = []
    for count, length in zip(counts, size):
        near = max(2e-3 * length / count, 2e-6 * length)  # which float32 can still tell apart
        places.append(
            [-near, near, *(np.arange(count) + 0.5) * length / count, length - near, length + near]
        )
    for part in chunks(counts[2] + 3, _SLAB // ((counts[0] + 4) * (counts[1] + 4))):
        wanted = np.arange(part.start, part.stop + 1)
        cells = (wanted - 2).clip(0, counts[2] - 1)
        excess = layers(cells[0], cells[-1] + 1)[cells - cells[0]] - 0.5
        # A sample on the level itself would give triangles of no area.
        excess = np.where(excess < 0, np.minimum(excess, -0.01), np.maximum(excess, 0.01))
        excess = np.pad(excess, ((0, 0), (2, 2), (2, 2)), "edge")
        outside = np.ones(excess.shape, bool)
        outside[(wanted > 0) & (wanted < counts[2] + 3), 1:-1, 1:-1] = False
        excess[outside] = -np.abs(excess[outside])
        if excess.max() > 0 > excess.min():
            vertices, faces, _, _ = marching_cubes(excess.astype(np.float32), 0)
            # Rounded, so that two slabs agree to the bit on the vertices that they share.
            indices = np.round((vertices[:, ::-1] + np.array([0, 0, part.start])) * 1024) / 1024
            points = [
                np.interp(i, np.arange(len(axis)), axis) for i, axis in zip(indices.T, places)
            ]
            yield np.column_stack(points)[faces]
