"""Multilinear interpolation from a coarse lattice to a finer one, and its transpose.

A `plan` holds, for x, y and z, the coarsening factor (1 or 2) and the shift: the fine box's first
node lies `shift` fine steps after the coarse box's first node.
"""

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.lattice import Lattice
from hpc_rco.simd.compiler import inline, kernel
from hpc_rco.simd.lanes import (
    WIDTH,
    address,
    advance,
    deinterleave,
    interleave,
    load,
    splat,
    store,
    zero_lanes,
)


def plan(fine: Lattice, coarse: Lattice, factors: list[int]) -> tuple:
    shifts = [f - factor * c for f, c, factor in zip(fine.origin, coarse.origin, factors)]
    return (*factors, 1)[:3] + (*shifts, 0)[:3]


def scratch_size(fine: Lattice, coarse: Lattice) -> int:
    return 3 * coarse.pitch + fine.pitch + 8 * WIDTH


@inline
def _between(index: int, factor: int, shift: int) -> tuple:
    """The coarse nodes on either side of a fine one, which are the same where they coincide."""
    return (index + shift) >> (factor - 1), (index + shift + factor - 1) >> (factor - 1)


@kernel
def prolong(
    plan: tuple,
    coarse_layout: tuple,
    coarse: Array,
    layout: tuple,
    fine: Array,
    mask: Array,
    scratch: Array,
) -> None:
    """fine += mask * P coarse, ghosts included."""
    first, row, rows, planes = layout
    coarse_first, coarse_row, coarse_rows, _ = coarse_layout
    (loads, dim, slots), zero = fine.shape, zero_lanes(fine)
    mean = address(scratch)
    line = advance(mean, coarse_row + WIDTH) if plan[0] == 2 else mean
    for field in range(loads * dim):
        source = advance(address(coarse), field * coarse.shape[2] + coarse_first)
        target = advance(address(fine), field * slots + first)
        keep = advance(address(mask), field % dim * slots + first)
        for k in range(planes):
            z0, z1 = _between(k, plan[2], plan[5])
            for j in range(rows):
                y0, y1 = _between(j, plan[1], plan[4])
                a, b = (z0 * coarse_rows + y0) * coarse_row, (z0 * coarse_rows + y1) * coarse_row
                c, d = (z1 * coarse_rows + y0) * coarse_row, (z1 * coarse_rows + y1) * coarse_row
                for i in range(0, coarse_row, WIDTH):
                    at = advance(source, i)
                    value = (load(at, a, zero) + load(at, b, zero)) + (
                        load(at, c, zero) + load(at, d, zero)
                    )
                    store(mean, i, value * 0.25)
                if plan[0] == 2:
                    for i in range(0, coarse_row, WIDTH):
                        even = load(mean, i, zero)
                        low, high = interleave(even, (even + load(mean, i + 1, zero)) * 0.5)
                        store(line, 2 * i, low)
                        store(line, 2 * i + WIDTH, high)
                start = (k * rows + j) * row
                for i in range(0, row, WIDTH):
                    change = load(line, i + plan[3], zero) * load(keep, start + i, zero)
                    store(target, start + i, load(target, start + i, zero) + change)


@inline
def _around(index: int, factor: int, shift: int, count: int) -> tuple:
    """The fine node at a coarse one, and the range of those that interpolate from it."""
    middle = index * factor - shift
    return middle, range(max(middle - factor + 1, 0), min(middle + factor, count))


@kernel
def restrict(
    plan: tuple, layout: tuple, fine: Array, coarse_layout: tuple, coarse: Array, scratch: Array
) -> None:
    """coarse = P^T fine. `fine` is 0 off the owned nodes, and the coarse ghosts get shares."""
    first, row, rows, planes = layout
    coarse_first, coarse_row, coarse_rows, coarse_planes = coarse_layout
    (loads, dim, slots), zero = fine.shape, zero_lanes(fine)
    scratch[:] = 0
    summed = advance(address(scratch), WIDTH)
    line = advance(summed, -plan[3])
    for field in range(loads * dim):
        source = advance(address(fine), field * slots + first)
        for k in range(coarse_planes):
            middle_z, along_z = _around(k, plan[2], plan[5], planes)
            for j in range(coarse_rows):
                middle_y, along_y = _around(j, plan[1], plan[4], rows)
                for i in range(0, row, WIDTH):
                    store(summed, i, zero)
                for z in along_z:
                    for y in along_y:
                        weight = splat(
                            (1 if z == middle_z else 0.5) * (1 if y == middle_y else 0.5), zero
                        )
                        at = advance(source, (z * rows + y) * row)
                        for i in range(0, row, WIDTH):
                            store(summed, i, load(summed, i, zero) + load(at, i, zero) * weight)
                start = field * coarse.shape[2] + coarse_first + (k * coarse_rows + j) * coarse_row
                for i in range(0, coarse_row, WIDTH):
                    if plan[0] == 2:
                        at = advance(line, 2 * i)
                        even, after = deinterleave(load(at, 0, zero), load(at, WIDTH, zero))
                        before, _ = deinterleave(load(at, -1, zero), load(at, WIDTH - 1, zero))
                        store(address(coarse), start + i, even + (before + after) * 0.5)
                    else:
                        store(address(coarse), start + i, load(line, i, zero))
