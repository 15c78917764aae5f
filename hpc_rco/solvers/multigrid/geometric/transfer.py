"""Multilinear interpolation P from a coarse lattice to a finer one, and its transpose.

Both work a row at a time, through a line that spans the box, so the rows' tiles need not match.
"""

from typing import NamedTuple

import numpy as np

from hpc_rco.helpers.arrays import Array, aligned_zeros
from hpc_rco.mesh.grid.lattice import MARGIN
from hpc_rco.mesh.grid.packing import Packing, Tiles
from hpc_rco.simd.bounds import require_shape
from hpc_rco.simd.compiler import inline, kernel
from hpc_rco.simd.lanes import (
    WIDTH,
    Lanes,
    Pointer,
    address,
    advance,
    deinterleave,
    interleave,
    load,
    splat,
    store,
    zero_lanes,
)


class Transfer(NamedTuple):
    """How two levels lie to each other along x, y and z, with work space."""

    fine: Tiles
    coarse: Tiles
    factors: tuple[int, ...]  # 1 or 2
    shifts: tuple[int, ...]  # fine steps from the coarse box's first node to the fine box's
    line: Array  # a row at the fine spacing, with WIDTH entries before it and more after it

    @classmethod
    def between(cls, fine: Packing, coarse: Packing, factors: list[int]) -> "Transfer":
        origins = zip(fine.lattice.origin, coarse.lattice.origin, factors)
        shifts = [first - factor * coarse_first for first, coarse_first, factor in origins]
        longest = max(fine.lattice.pitch, 2 * coarse.lattice.pitch)
        return cls(
            fine.tiles,
            coarse.tiles,
            factors=(*factors, 1)[:3],
            shifts=(*shifts, 0)[:3],
            line=aligned_zeros((longest + 3 * WIDTH,), np.float32),
        )


@inline
def _between(index: int, factor: int, shift: int) -> tuple:
    """The coarse nodes on either side of a fine one, which are the same where they coincide."""
    return (index + shift) >> (factor - 1), (index + shift + factor - 1) >> (factor - 1)


@inline
def _mean(values: Pointer, tile: Pointer, dy: int, dz: int, zero: Lanes) -> Lanes:
    """Of four tiles: one whose entry of `Tiles.slots` is at `tile`, and those dy and dz on."""
    below = load(values, tile[0], zero) + load(values, tile[dy], zero)
    above = load(values, tile[dz], zero) + load(values, tile[dy + dz], zero)
    return (below + above) * 0.25


@kernel
def prolong(transfer: Transfer, coarse: Array, fine: Array, mask: Array) -> None:
    """fine += mask * P coarse, ghosts included, for fields (n, dim, each level's slots).

    `mask` (dim, slots) must be 0 at absent nodes.
    """
    factors, shifts, zero = transfer.factors, transfer.shifts, zero_lanes(fine)
    dim, size, coarse_size = len(mask), transfer.fine.size, transfer.coarse.size
    require_shape(fine, (len(fine), dim, size))
    require_shape(coarse, (len(fine), dim, coarse_size))
    require_shape(mask, (dim, size))

    planes, rows, _ = transfer.fine.slots.shape
    _, coarse_rows, width = transfer.coarse.slots.shape
    starts, columns = address(transfer.fine.starts), address(transfer.fine.columns)
    coarse_starts = address(transfer.coarse.starts)
    coarse_columns, slots = address(transfer.coarse.columns), address(transfer.coarse.slots)
    line = address(transfer.line)
    for field in range(len(fine) * dim):
        source = advance(address(coarse), field * coarse_size)
        target = advance(address(fine), field * size + MARGIN)
        keep = advance(address(mask), field % dim * size + MARGIN)
        for k in range(planes):
            z0, z1 = _between(k, factors[2], shifts[2])
            for j in range(rows):
                begin, end = starts[k * rows + j], starts[k * rows + j + 1]
                if begin == end:
                    continue
                # Each of the four coarse rows around this one has a tile wherever this one has a
                # present node, so the first one's tiles will do.
                y0, y1 = _between(j, factors[1], shifts[1])
                first = z0 * coarse_rows + y0
                dy, dz = (y1 - y0) * width, (z1 - z0) * coarse_rows * width
                for tile in range(coarse_starts[first], coarse_starts[first + 1]):
                    at = advance(slots, first * width + coarse_columns[tile])
                    x, even = coarse_columns[tile] * WIDTH, _mean(source, at, dy, dz, zero)
                    if factors[0] == 2:
                        odd = (even + _mean(advance(source, 1), at, dy, dz, zero)) * 0.5
                        low, high = interleave(even, odd)
                        store(line, 2 * x, low)
                        store(line, 2 * x + WIDTH, high)
                    else:
                        store(line, x, even)
                for tile in range(begin, end):
                    slot, value = tile * WIDTH, load(line, columns[tile] * WIDTH + shifts[0], zero)
                    store(target, slot, load(target, slot, zero) + value * load(keep, slot, zero))


@inline
def _around(index: int, factor: int, shift: int, count: int) -> tuple:
    """The fine node at a coarse one, and the range of those that interpolate from it."""
    middle = index * factor - shift
    return middle, range(max(middle - factor + 1, 0), min(middle + factor, count))


@kernel
def restrict(transfer: Transfer, fine: Array, coarse: Array) -> None:
    """coarse = P^T fine, for fields (n, dim, each level's slots).

    `fine` must be 0 off the owned nodes that are present. The coarse ghosts get their shares.
    """
    factors, shifts, zero = transfer.factors, transfer.shifts, zero_lanes(fine)
    count, dim, size = fine.shape
    require_shape(fine, (count, dim, transfer.fine.size))
    require_shape(coarse, (count, dim, transfer.coarse.size))

    planes, rows, width = transfer.fine.slots.shape
    coarse_planes, coarse_rows, _ = transfer.coarse.slots.shape
    starts, columns = address(transfer.fine.starts), address(transfer.fine.columns)
    coarse_starts = address(transfer.coarse.starts)
    coarse_columns = address(transfer.coarse.columns)
    transfer.line[:] = 0
    summed = advance(address(transfer.line), WIDTH)
    line = advance(summed, -shifts[0])  # counted from the coarse box's first node
    for field in range(count * dim):
        source = advance(address(fine), field * size + MARGIN)
        target = advance(address(coarse), field * coarse.shape[2] + MARGIN)
        for k in range(coarse_planes):
            middle_z, along_z = _around(k, factors[2], shifts[2], planes)
            for j in range(coarse_rows):
                index = k * coarse_rows + j
                begin, end = coarse_starts[index], coarse_starts[index + 1]
                if begin == end:
                    continue
                middle_y, along_y = _around(j, factors[1], shifts[1], rows)
                for x in range(0, width * WIDTH, WIDTH):
                    store(summed, x, zero)
                for z in along_z:
                    for y in along_y:
                        share = (1 if z == middle_z else 0.5) * (1 if y == middle_y else 0.5)
                        weight = splat(share, zero)
                        for tile in range(starts[z * rows + y], starts[z * rows + y + 1]):
                            x, value = columns[tile] * WIDTH, load(source, tile * WIDTH, zero)
                            store(summed, x, load(summed, x, zero) + value * weight)
                for tile in range(begin, end):
                    x = coarse_columns[tile] * WIDTH
                    if factors[0] == 2:
                        at = advance(line, 2 * x)
                        even, after = deinterleave(load(at, 0, zero), load(at, WIDTH, zero))
                        before, _ = deinterleave(load(at, -1, zero), load(at, WIDTH - 1, zero))
                        store(target, tile * WIDTH, even + (before + after) * 0.5)
                    else:
                        store(target, tile * WIDTH, load(line, x, zero))
