"""How much of each cell lies inside a closed surface."""

import math
from dataclasses import dataclass

import numpy as np

from hpc_rco.geometry.cutting import Fragments, cut
from hpc_rco.geometry.surface import Surface, unit
from hpc_rco.helpers.arrays import Array, chunks
from hpc_rco.mesh.grid.lattice import Lattice, unravel
from hpc_rco.mesh.part.frame import Frame

#: A cell with less counts as empty. So little carries nothing, and would strain the solvers.
LEAST_SHARE = 1e-4
#: Points of a cell in which shells may overlap: a lattice rule, with 64 even steps on each axis.
_PROBES = (np.outer(np.arange(64), [1, 19, 41]) % 64 + 0.5 + 1e-3 / np.pi) / 64
_SLAB = 1 << 20  # cells at a time, which bounds the fragments' memory


@dataclass
class Filling:
    """The cells of a process's box that hold some of the part."""

    cells: Array  # their slots, in rising order
    shares: Array
    #: (cells with a share below 1, dim) from a cell's middle to its material's, in grid units.
    offsets: Array


def _flat(cells: Array, counts: Array) -> Array:
    return cells @ np.cumprod([1, *counts[:-1]])


def _integrate(fragments: Fragments, low: Array, counts: Array) -> Array:
    """The volume (z, y, x) inside each cell, exactly, by the divergence theorem along x.

    A fragment with the projected area a, at the height t within its cell, gives a t to that cell
    and a to each one before it in its row.
    """
    cells, padded = fragments.cells - low, counts + np.eye(len(counts), dtype=int)[0]
    heights = fragments.points[:, :, 0].mean(axis=1) - fragments.cells[:, 0]
    cells[:, 0] = cells[:, 0].clip(max=counts[0])
    index, areas = _flat(cells, padded), fragments.areas[:, 0]
    own = np.bincount(index, areas * heights, padded.prod()).reshape(padded[::-1])
    whole = np.bincount(index, areas, padded.prod()).reshape(padded[::-1])
    return own[..., :-1] + np.cumsum(whole[..., :0:-1], axis=-1)[..., ::-1]


def _probe_overlaps(surface: Surface, frame: Frame, cells: Array, shares: Array) -> Array:
    """`shares` of these cells (n, dim), counted anew by probes where two shells overlap."""
    pattern = _PROBES[:, : surface.dim]
    for part in chunks(len(cells), 2048):
        probes = frame.to_part(cells[part, None] + pattern).reshape(-1, surface.dim)
        windings = surface.windings(probes).reshape(-1, len(pattern))
        overlap = (windings > 1).any(axis=1)
        shares[part] = np.where(overlap, (windings > 0).mean(axis=1), shares[part])
    return shares


def _fill_slab(
    surface: Surface, frame: Frame, lattice: Lattice, corners: Array, window: Array
) -> Filling:
    low, counts = window[0], window[1] - window[0]
    rows = np.array([low, [frame.cells[0] + 1, *window[1, 1:]]])
    fragments = cut(corners, rows)
    shares = _integrate(fragments, low, counts).reshape(-1)

    here = np.flatnonzero(fragments.cells[:, 0] < window[1, 0])
    index = _flat(fragments.cells[here] - low, counts)
    crossed, first, place = np.unique(index, return_index=True, return_inverse=True)
    if surface.may_overlap:
        shells, middles = surface.shells[fragments.facets[here]], fragments.points[here].mean(1)
        doubled = surface.layers(frame.to_part(middles), unit(fragments.areas[here]), -1) > 1
        mixed = np.bincount(place, doubled | (shells != shells[first][place]), len(crossed)) > 0
        cells = fragments.cells[here[first[mixed]]]
        shares[crossed[mixed]] = _probe_overlaps(surface, frame, cells, shares[crossed[mixed]])
    # Rounding hides the order of the sums, which depends on the partition.
    shares = shares.clip(0, 1).round(10)
    shares[shares < LEAST_SHARE] = 0

    # The integral of t over the material is that of (t^2 - 1/4) n / 2 over its surface, for t from
    # the cell's middle, and the cell's own faces add nothing to that.
    within = fragments.points[here] - fragments.cells[here, None] - 0.5
    moments = ((within**2).mean(axis=1) - 0.25) / 2 * fragments.areas[here]
    sums = np.column_stack([np.bincount(place, values, len(crossed)) for values in moments.T])
    partial = (shares[crossed] > 0) & (shares[crossed] < 1)
    offsets = (sums[partial] / shares[crossed[partial], None]).clip(-0.5, 0.5)
    present = np.flatnonzero(shares)
    middles = np.zeros((len(present), surface.dim))
    middles[np.searchsorted(present, crossed[partial])] = offsets
    slots = lattice.slot_of([low[a] + i for a, i in enumerate(unravel(present, counts.tolist()))])
    return Filling(slots, shares[present], middles[shares[present] < 1])


def fill(surface: Surface, frame: Frame, lattice: Lattice) -> Filling:
    """The cells that this process owns."""
    low, counts = lattice.low, lattice.own_cells
    slabs = [Filling(np.zeros(0, int), np.zeros(0), np.zeros((0, surface.dim)))]
    corners, layer = frame.to_grid(surface.points)[surface.facets], math.prod(counts[:-1])
    for layers in chunks(counts[-1], _SLAB // layer) if layer else []:
        window = np.array([low, np.add(low, counts)])
        window[:, -1] = low[-1] + layers.start, low[-1] + layers.stop
        slabs.append(_fill_slab(surface, frame, lattice, corners, window))
    return Filling(*map(np.concatenate, zip(*(vars(slab).values() for slab in slabs))))
