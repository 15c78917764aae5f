"""The finest grid level: K u from the moduli, with whatever follows fused into the same sweep.

Vectors run along x, so they are full for any number of loads. A row of cells is turned into modal
forces and back: along y against the row before, along z against the plane before, and along x as
the finished row of nodes is written. Each node is then written once, and never read back.
"""

from hpc_rco.fem.walsh_hadamard import Modes, bending, rectangle, stretching
from hpc_rco.helpers.arrays import Array
from hpc_rco.simd.compiler import inline, kernel
from hpc_rco.simd.lanes import (
    WIDTH,
    Lanes,
    Pointer,
    add_up,
    address,
    advance,
    count,
    load,
    splat,
    store,
    zero_lanes,
)


def scratch_size(layout: tuple) -> int:
    """Room for what is carried along y, the row of nodes, and what is carried along z."""
    _, row, rows, planes = layout
    return 12 * row + 6 * (row + WIDTH) + 6 * row * rows * (planes > 1)


@inline
def _carry(carried: Pointer, n: int, even: Lanes, odd: Lanes) -> Lanes:
    """Finish the near node of a pair of modes, and keep the far one's share for the next cell."""
    near = load(carried, n * count(even), even) + (even - odd)
    store(carried, n * count(even), even + odd)
    return near


@inline
def _carry_scaled(carried: Pointer, n: int, even: Lanes, odd: Lanes, modulus: Lanes) -> Lanes:
    near = load(carried, n * count(even), even) + (even - odd) * modulus
    store(carried, n * count(even), (even + odd) * modulus)
    return near


@inline
def _to_line(line: Pointer, gap: int, even: Lanes, odd: Lanes) -> None:
    """Write the shares of a cell's near nodes and, `gap` further on, of its far ones."""
    store(line, 0, even - odd)
    store(line, gap, even + odd)


@inline
def _along_y(carried: Pointer, n: int, f: Modes, modulus: Lanes) -> tuple:
    """One component's four modal forces, finished along y: those even and odd in x."""
    return _carry_scaled(carried, n, f[0], f[2], modulus), _carry_scaled(
        carried, n + 1, f[1], f[3], modulus
    )


@inline
def _along_z(carried: Pointer, axis: int, even: tuple, odd: tuple, line: Pointer, gap: int) -> None:
    ends = (
        _carry(carried, 2 * axis, even[0], odd[0]),
        _carry(carried, 2 * axis + 1, even[1], odd[1]),
    )
    _to_line(advance(line, 2 * axis * gap), gap, ends[0], ends[1])


@inline
def _brick_row(
    m: Pointer, moduli: Pointer, u: Pointer, sizes: tuple, buffers: tuple, zero: Lanes
) -> None:
    along_y, along_z, line = buffers
    gap = sizes[0] + WIDTH
    for i in range(0, sizes[0], count(zero)):
        y, z, x = advance(along_y, 12 * i), advance(along_z, 6 * i), advance(line, i)
        f, e = stretching(m, advance(u, i), sizes, zero)[1], load(moduli, i, zero)
        u_even, v_even, w_odd = (
            _along_y(y, 0, f[0], e),
            _along_y(y, 4, f[1], e),
            _along_y(y, 10, f[2], e),
        )
        f, e = bending(m, advance(u, i), sizes, zero)[1], load(moduli, i, zero)
        _along_z(z, 0, u_even, _along_y(y, 2, f[0], e), x, gap)
        _along_z(z, 1, v_even, _along_y(y, 6, f[1], e), x, gap)
        _along_z(z, 2, _along_y(y, 8, f[2], e), w_odd, x, gap)


@inline
def _rectangle_row(
    m: Pointer, moduli: Pointer, u: Pointer, sizes: tuple, buffers: tuple, zero: Lanes
) -> None:
    along_y, _, line = buffers
    gap = sizes[0] + WIDTH
    for i in range(0, sizes[0], count(zero)):
        f, e = rectangle(m, advance(u, i), sizes, zero)[1], load(moduli, i, zero)
        for axis in range(2):
            even, odd = _along_y(advance(along_y, 12 * i), 4 * axis, f[axis], e)
            _to_line(advance(line, i + 2 * axis * gap), gap, even, odd)


@inline
def _last_row(dim: int, row: int, buffers: tuple, zero: Lanes) -> None:
    """A row of nodes with no cells beyond it gets what has been carried, which is left at 0."""
    along_y, along_z, line = buffers
    step, gap = count(zero), row + WIDTH
    for i in range(0, row, step):
        for axis in range(dim):
            y = advance(along_y, 12 * i + 4 * axis * step)
            even, odd = _carry(y, 0, zero, zero), _carry(y, 1, zero, zero)
            if dim == 3:
                z = advance(along_z, 6 * i + 2 * axis * step)
                even = _carry(z, 0, even, _carry(y, 2, zero, zero))
                odd = _carry(z, 1, odd, _carry(y, 3, zero, zero))
            _to_line(advance(line, i + 2 * axis * gap), gap, even, odd)


@inline
def relax(
    weights: tuple, u: Pointer, f: Pointer, out: Pointer, at: int, scale: Lanes, ku: Lanes
) -> None:
    """out = a u + b out + c scale (f - K u), for the vector of nodes at `at`."""
    a, b, c = weights
    step = (load(f, at, ku) - ku) * (scale * c)
    store(out, at, load(u, at, ku) * a + load(out, at, ku) * b + step)


@kernel
def sweep(
    blocks: Array,
    moduli: Array,
    layout: tuple,
    scratch: Array,
    fields: Array,
    scales: Array,
    out: Array,
    loads: Array | None,
    weights: tuple,
    dots: Array,
) -> None:
    """`relax` each of `fields` (n, dim, slots) for its `loads`, in the precision of `out`.

    With no loads, set out = scales * K u, and `dots` to u . out. `scratch` starts and ends as 0.
    """
    first, row, rows, planes = layout
    _, dim, slots = fields.shape
    zero, gap = zero_lanes(out), row + WIDTH
    m, u, result, scale = address(blocks), address(fields), address(out), address(scales)
    along_y = address(scratch)
    line = advance(along_y, 12 * row + WIDTH)
    abc = splat(weights[0], zero), splat(weights[1], zero), splat(weights[2], zero)
    sizes = row, row * rows, slots
    for n in range(len(fields)):
        dot = zero
        for k in range(planes):
            for j in range(rows):
                start = first + (k * rows + j) * row
                buffers = along_y, advance(along_y, 12 * row + 6 * gap + 6 * j * row), line
                here, modulus = advance(u, n * dim * slots + start), advance(address(moduli), start)
                if j == rows - 1 or (dim == 3 and k == planes - 1):
                    _last_row(dim, row, buffers, zero)
                elif dim == 3:
                    _brick_row(m, modulus, here, sizes, buffers, zero)
                else:
                    _rectangle_row(m, modulus, here, sizes, buffers, zero)
                for axis in range(dim):
                    near, dof = advance(line, 2 * axis * gap), start + axis * slots
                    for i in range(0, row, count(zero)):
                        ku = load(near, i, zero) + load(near, gap + i - 1, zero)
                        at, s = n * dim * slots + dof + i, load(scale, dof + i, zero)
                        if loads is None:
                            store(result, at, ku * s)
                            dot = dot + ku * s * load(u, at, zero)
                        else:
                            relax(abc, u, address(loads), result, at, s, ku)
        if loads is None:
            dots[n] = add_up(dot)


@kernel
def first_step(weight: float, scales: Array, loads: Array, out: Array) -> None:
    """out = weight * scales * loads: a smoothing step from 0."""
    zero = zero_lanes(out)
    factor, scale, size = splat(weight, zero), address(scales), scales.size
    for n in range(len(loads)):
        source, target = advance(address(loads), n * size), advance(address(out), n * size)
        for at in range(0, size, count(zero)):
            store(target, at, load(source, at, zero) * load(scale, at, zero) * factor)
