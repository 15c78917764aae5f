"""The finest grid levels: K u from the moduli, with whatever follows fused into the same sweep.

Vectors run along x, so they are full for any number of loads. A row of cells is turned into modal
forces and back: along y against the row before, along z against the plane before, and along x as
the finished row of nodes is written. Each node is then written once, and never read back,
so a sweep may overwrite its own input.

A pair of modes, even and odd along an axis, puts even - odd on the cell's near node and even + odd
on its far one.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from hpc_rco.fem.walsh_hadamard import Modes, Strides, bending, modal_blocks, rectangle, stretching
from hpc_rco.helpers.arrays import Array, aligned_zeros
from hpc_rco.mesh.grid.lattice import MARGIN
from hpc_rco.mesh.grid.packing import Packing
from hpc_rco.simd.bounds import require, require_shape
from hpc_rco.simd.compiler import inline, kernel
from hpc_rco.simd.lanes import (
    WIDEST,
    WIDTH,
    Lanes,
    Pointer,
    add_up,
    address,
    advance,
    count,
    load,
    prefetch,
    splat,
    store,
    zero_block,
    zero_lanes,
)
from hpc_rco.solvers.multigrid.chebyshev import Step
from hpc_rco.solvers.multigrid.geometric.gauss_points import brick
from hpc_rco.solvers.multigrid.geometric.runs import Runs

#: A cell leaves the next row a force for each component, even or odd in z, and even or odd in x.
_ALONG_Y = 12
_U_EVEN, _U_ODD, _V_EVEN, _V_ODD, _W_EVEN, _W_ODD = range(0, _ALONG_Y, 2)  # in z; each is a pair
#: It leaves the next plane a force for each component, even or odd in x.
_ALONG_Z = 6


class Operator(NamedTuple):
    """K in one precision, with the work space of a sweep, which starts and ends as 0."""

    blocks: Array  # a cell's `modal_blocks`, with each entry in every lane
    lanes: tuple  # as many entries as cells are taken at a time
    reach: int  # no run has a cell this far from its start, or further
    moduli: Array  # (points, slots) at each cell's first node, and 0 where there is no cell
    along_y: Array  # (pitch * _ALONG_Y,) what the row before has left, by x
    along_z: Array  # (rows, pitch * _ALONG_Z) what the plane before has left, by y and x
    line: Array  # (dim, 2, MARGIN + pitch) a row's forces on near and far nodes, after zeros

    @classmethod
    def of(cls, matrix: Array, packing: Packing, dtype: DTypeLike, points: int = 1) -> "Operator":
        """For a cell's K[a, i, b, j], with its corners in binary order."""
        dim, (_, pitch, rows, _) = packing.lattice.dim, packing.lattice.layout
        lanes, reach = WIDEST // np.dtype(dtype).itemsize, packing.lattice.box[0] - 1
        if not packing.is_whole:
            # In a whole row, a vector may run past the end, as nothing reads what it leaves there.
            lanes, reach = min(lanes, WIDTH), pitch
        blocks, room = (
            aligned_zeros((2**dim * dim * dim, lanes), dtype),
            pitch + pitch % (2 * WIDTH),
        )
        blocks[...] = modal_blocks(matrix).reshape(-1, 1)
        return cls(
            blocks,
            (0,) * lanes,
            reach,
            moduli=aligned_zeros((points, packing.slots), dtype),
            along_y=aligned_zeros((room * _ALONG_Y,), dtype),
            along_z=aligned_zeros((rows, room * _ALONG_Z if dim == 3 else 0), dtype),
            line=aligned_zeros((dim, 2, MARGIN + room), dtype),
        )


class _Carried(NamedTuple):
    """Pointers into an operator's work space, for a run of cells or for one vector of them."""

    along_y: Pointer
    along_z: Pointer
    line: Pointer
    gap: int  # from one of the line's rows to the next


@inline
def _further(carried: _Carried, i: int) -> _Carried:
    """The work space of the cells that lie `i` further along x."""
    along_y = advance(carried.along_y, _ALONG_Y * i)
    along_z = advance(carried.along_z, _ALONG_Z * i)
    return _Carried(along_y, along_z, advance(carried.line, i), carried.gap)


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
def _along_x(carried: _Carried, axis: int, even: Lanes, odd: Lanes) -> None:
    """Write one component's shares of the cells' near and far nodes into the line."""
    store(carried.line, 2 * axis * carried.gap, even - odd)
    store(carried.line, (2 * axis + 1) * carried.gap, even + odd)


@inline
def _along_y(carried: _Carried, pair: int, f: Modes, modulus: Lanes) -> tuple:
    """One component's four modal forces, finished along y: those even and odd in x."""
    even = _carry_scaled(carried.along_y, pair, f[0], f[2], modulus)
    return even, _carry_scaled(carried.along_y, pair + 1, f[1], f[3], modulus)


@inline
def _along_z_and_x(carried: _Carried, axis: int, even_in_z: tuple, odd_in_z: tuple) -> None:
    even = _carry(carried.along_z, 2 * axis, even_in_z[0], odd_in_z[0])
    odd = _carry(carried.along_z, 2 * axis + 1, even_in_z[1], odd_in_z[1])
    _along_x(carried, axis, even, odd)


@inline
def _fetch(u: Pointer, later: tuple, i: int, strides: Strides) -> None:
    """Ask for the next row of u, and for the three arrays that this row will need `later`."""
    for axis in range(3):
        at = axis * strides.component + i
        prefetch(u, at + strides.yz + strides.y)
        prefetch(later[0], at)
        prefetch(later[1], at)
        prefetch(later[2], at)


@inline
def _bricks(
    m: Pointer,
    moduli: Pointer,
    u: Pointer,
    later: tuple,
    strides: Strides,
    length: int,
    carried: _Carried,
    zero: Lanes,
) -> None:
    """Put the forces of a run of `length` cells into the line."""
    for i in range(0, length, count(zero)):
        _fetch(u, later, i, strides)
        here = _further(carried, i)
        f, e = stretching(m, advance(u, i), strides, zero)[1], load(moduli, i, zero)
        u_even = _along_y(here, _U_EVEN, f[0], e)
        v_even = _along_y(here, _V_EVEN, f[1], e)
        w_odd = _along_y(here, _W_ODD, f[2], e)
        f, e = bending(m, advance(u, i), strides, zero)[1], load(moduli, i, zero)
        _along_z_and_x(here, 0, u_even, _along_y(here, _U_ODD, f[0], e))
        _along_z_and_x(here, 1, v_even, _along_y(here, _V_ODD, f[1], e))
        _along_z_and_x(here, 2, _along_y(here, _W_EVEN, f[2], e), w_odd)


@inline
def _uneven_bricks(
    constants: Pointer,
    moduli: Pointer,
    u: Pointer,
    later: tuple,
    strides: Strides,
    length: int,
    carried: _Carried,
    zero: Lanes,
) -> None:
    """The same, for cells with a modulus at each Gauss point."""
    for i in range(0, length, count(zero)):
        _fetch(u, later, i, strides)
        here, one = _further(carried, i), splat(1, zero)
        f = brick(constants, advance(moduli, i), advance(u, i), strides, zero)
        _along_z_and_x(
            here, 0, _along_y(here, _U_EVEN, f[0][0], one), _along_y(here, _U_ODD, f[0][1], one)
        )
        _along_z_and_x(
            here, 1, _along_y(here, _V_EVEN, f[1][0], one), _along_y(here, _V_ODD, f[1][1], one)
        )
        _along_z_and_x(
            here, 2, _along_y(here, _W_EVEN, f[2][0], one), _along_y(here, _W_ODD, f[2][1], one)
        )


@inline
def _rectangles(
    m: Pointer,
    moduli: Pointer,
    u: Pointer,
    strides: Strides,
    length: int,
    carried: _Carried,
    zero: Lanes,
) -> None:
    for i in range(0, length, count(zero)):
        here = _further(carried, i)
        f, e = rectangle(m, advance(u, i), strides, zero)[1], load(moduli, i, zero)
        _along_x(here, 0, *_along_y(here, _U_EVEN, f[0], e))
        _along_x(here, 1, *_along_y(here, _V_EVEN, f[1], e))


@inline
def _take(carried: _Carried, pair: int, zero: Lanes) -> tuple:
    """What the row before has left of a pair of forces, which is left at 0."""
    return _carry(carried.along_y, pair, zero, zero), _carry(carried.along_y, pair + 1, zero, zero)


@inline
def _no_cells(dim: int, length: int, carried: _Carried, zero: Lanes) -> None:
    """A run of nodes with no cells beyond it gets just what has been carried."""
    for i in range(0, length, count(zero)):
        here = _further(carried, i)
        for axis in range(dim):
            even_in_z = _take(here, (_U_EVEN, _V_EVEN, _W_EVEN)[axis], zero)
            if dim == 3:
                odd_in_z = _take(here, (_U_ODD, _V_ODD, _W_ODD)[axis], zero)
                _along_z_and_x(here, axis, even_in_z, odd_in_z)
            else:
                _along_x(here, axis, *even_in_z)


@inline
def in_lanes(step: Step, zero: Lanes) -> tuple:
    """A step's weights, as `relax` takes them."""
    return splat(step.current, zero), splat(step.previous, zero), splat(step.residual, zero)


@inline
def relax(
    weights: tuple, u: Pointer, f: Pointer, out: Pointer, at: int, scale: Lanes, ku: Lanes
) -> None:
    """A `Step` from u, for the vector of nodes at `at`. `out` holds the iterate before u."""
    current, previous, residual = weights
    change = (load(f, at, ku) - ku) * (scale * residual)
    store(out, at, load(u, at, ku) * current + load(out, at, ku) * previous + change)


@kernel
def sweep(
    operator: Operator,
    rows: Runs,
    fields: Array,
    scales: Array,
    out: Array,
    loads: Array | None,
    step: Step,
    dots: Array,
    gauss: Array | None,
) -> None:
    """`relax` each of `fields` for its `loads`, with S = `scales`, in the precision of `out`.

    With no loads, set out = scales * K u, and dots[n] = u_n . out_n. `fields`, `loads` and `out`
    are (n, dim, slots), and `scales` is (dim, slots). Cells with a modulus at each Gauss point need
    their `constants_of` in `gauss`.
    """
    dim, _, gap = operator.line.shape
    size, (runs, starts) = operator.moduli.shape[1], rows
    require(len(operator.moduli) == (1 if gauss is None else 8))
    require_shape(fields, (len(dots), dim, size))
    require_shape(out, fields.shape)
    require_shape(scales, (dim, size))
    require(len(runs) == 0 or runs[-1].slot + runs[-1].length + MARGIN == size)
    if loads is not None:
        require_shape(loads, fields.shape)
    f = address(out) if loads is None else address(loads)

    zero, m, moduli = zero_lanes(out), address(operator.blocks), address(operator.moduli)
    u, result, scale, weights = address(fields), address(out), address(scales), in_lanes(step, zero)
    line, wide = advance(address(operator.line), MARGIN), zero_block(out, operator.lanes)
    for n in range(len(fields)):
        dots[n] = 0
        for row in range(len(starts) - 1):
            start, filled, dot = runs[starts[row]].slot, 0, zero
            for number in range(starts[row], starts[row + 1]):
                run = runs[number]
                along_y = advance(address(operator.along_y), _ALONG_Y * run.x)
                below = run.y * operator.along_z.shape[1] + _ALONG_Z * run.x
                along_z = advance(address(operator.along_z), below)
                carried = _Carried(along_y, along_z, advance(line, filled), gap)
                here, modulus = advance(u, n * dim * size + run.slot), advance(moduli, run.slot)
                strides = Strides(run.to_y, run.to_z, run.to_yz, size)
                length = min(run.length, operator.reach)
                first = n * dim * size + run.slot
                later = advance(f, first), advance(result, first), advance(scale, run.slot)
                if not run.to_y:
                    _no_cells(dim, length, carried, wide)
                elif gauss is not None:
                    _uneven_bricks(
                        address(gauss), modulus, here, later, strides, length, carried, wide
                    )
                elif dim == 3:
                    _bricks(m, modulus, here, later, strides, length, carried, wide)
                else:
                    _rectangles(m, modulus, here, strides, length, carried, wide)
                filled += run.length
            for axis in range(dim):
                near, far = advance(line, 2 * axis * gap), advance(line, (2 * axis + 1) * gap)
                dof = axis * size + start
                for i in range(0, filled, count(zero)):
                    ku = load(near, i, zero) + load(far, i - 1, zero)
                    at, s = n * dim * size + dof + i, load(scale, dof + i, zero)
                    if loads is None:
                        store(result, at, ku * s)
                        dot = dot + ku * s * load(u, at, zero)
                    else:
                        relax(weights, u, f, result, at, s, ku)
            if loads is None:  # a longer sum in float32 would lose digits
                dots[n] += add_up(dot)


@kernel
def first_step(weight: float, scales: Array, loads: Array, out: Array) -> None:
    """out = weight * scales * loads, for arrays (n, dim, slots): a smoothing step from 0."""
    zero = zero_lanes(out)
    require_shape(out, loads.shape)
    require_shape(scales, loads.shape[1:])
    require(scales.size % count(zero) == 0)
    factor, scale, size = splat(weight, zero), address(scales), scales.size
    for n in range(len(loads)):
        source, target = advance(address(loads), n * size), advance(address(out), n * size)
        for at in range(0, size, count(zero)):
            store(target, at, load(source, at, zero) * load(scale, at, zero) * factor)
