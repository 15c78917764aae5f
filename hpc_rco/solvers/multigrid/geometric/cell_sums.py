"""The kernels of the Galerkin product cell by cell, whose terms held_cells.py defines.

Matrices are (cells, size), with size = 4**dim * dim * dim. An argument `axes` has dim entries,
which makes dim a constant.
"""

from hpc_rco.helpers.arrays import Array
from hpc_rco.simd.bounds import require, require_shape
from hpc_rco.simd.compiler import inline, kernel
from hpc_rco.simd.lanes import (
    WIDTH,
    Lanes,
    Pointer,
    address,
    advance,
    count,
    load,
    splat,
    store,
    zero_lanes,
)


@kernel
def sum_children(table: Array, kinds: Array, moduli: Array, starts: Array, out: Array) -> None:
    """out[n] = the sum of moduli[c] table[kinds[c]], over c from starts[n] up to starts[n + 1]."""
    zero, size = zero_lanes(out), table.shape[1]
    step = count(zero)
    require_shape(out, (len(starts) - 1, size))
    require_shape(moduli, kinds.shape)
    require(starts[-1] <= len(kinds) and size % (4 * step) == 0)
    kind, modulus = address(kinds), address(moduli)
    for n in range(len(out)):
        children, matrix = range(starts[n], starts[n + 1]), advance(address(out), n * size)
        for at in range(0, size, 4 * step):
            a = b = c = d = zero
            for child in children:
                row = advance(address(table), kind[child] * size + at)
                e = splat(modulus[child], zero)
                a, b = a + load(row, 0, zero) * e, b + load(row, step, zero) * e
                c, d = c + load(row, 2 * step, zero) * e, d + load(row, 3 * step, zero) * e
            store(matrix, at, a)
            store(matrix, at + step, b)
            store(matrix, at + 2 * step, c)
            store(matrix, at + 3 * step, d)


@inline
def _ternary(corner: int) -> int:
    """A corner's offsets along x, y and z, as the digits of a number in base 3."""
    return (corner & 1) + 3 * (corner >> 1 & 1) + 9 * (corner >> 2)


@kernel
def add_to_stencil(matrices: Array, corners: Array, stencil: Array, axes: tuple) -> None:
    """Add each matrix to the rows of its `corners` (cells, 2**dim), which are slots."""
    dim = len(axes)
    nodes, block, neighbours = 1 << dim, dim * dim, 14 if dim == 3 else 5
    require_shape(corners, (len(matrices), nodes))
    require_shape(matrices, (len(matrices), nodes * nodes * block))
    require_shape(stencil, (len(stencil), neighbours * block, WIDTH))
    for cell in range(len(matrices)):
        require(corners[cell, nodes - 1] < len(stencil) * WIDTH)
        for a in range(nodes):
            lane = corners[cell, a] % WIDTH
            tile = advance(address(stencil), (corners[cell, a] - lane) * neighbours * block + lane)
            # Corner b is stored neighbour number _ternary(b) - _ternary(a) of corner a.
            target = advance(tile, -_ternary(a) * block * WIDTH)
            source = advance(address(matrices), (cell * nodes + a) * nodes * block)
            for b in range(a, nodes):
                for entry in range(block):
                    target[(_ternary(b) * block + entry) * WIDTH] += source[b * block + entry]


@inline
def _add_scaled(target: Pointer, source: Pointer, factor: float, size: int, zero: Lanes) -> None:
    whole = size - size % count(zero)
    for at in range(0, whole, count(zero)):
        store(target, at, load(target, at, zero) + load(source, at, zero) * factor)
    for at in range(whole, size):
        target[at] += source[at] * factor


@inline
def _add_to_parent(
    cell: Pointer, p: Pointer, parent: Pointer, row: Pointer, dim: int, zero: Lanes
) -> None:
    """parent += P^T cell P, through `row`, which holds one row of P^T cell."""
    corners, block = 1 << dim, dim * dim
    size = corners * block
    for target in range(corners):
        for at in range(size):
            row[at] = 0.0
        for a in range(corners):
            if p[a * corners + target]:
                _add_scaled(row, advance(cell, a * size), p[a * corners + target], size, zero)
        for b in range(corners):
            for other in range(corners):
                if p[b * corners + other]:
                    to = advance(parent, target * size + other * block)
                    _add_scaled(to, advance(row, b * block), p[b * corners + other], block, zero)


@kernel
def add_to_parents(
    children: Array,
    positions: Array,
    weights: Array,
    starts: Array,
    parents: Array,
    row: Array,
    axes: tuple,
) -> None:
    """parents[n] += P^T children[c] P, over those c from starts[n] up to starts[n + 1] that exist.

    P is weights[positions[c]], which is (2**dim, 2**dim). `row` is work space (size / 2**dim,).
    """
    dim, zero = len(axes), zero_lanes(parents)
    corners, size = 1 << dim, (dim << dim) ** 2
    require_shape(children, (len(positions), size))
    require_shape(parents, (len(starts) - 1, size))
    require_shape(weights, (corners, corners, corners))
    require_shape(row, (size // corners,))
    for n in range(len(parents)):
        for c in range(max(starts[n], 0), min(starts[n + 1], len(children))):
            p = advance(address(weights), positions[c] * corners * corners)
            child = advance(address(children), c * size)
            parent = advance(address(parents), n * size)
            _add_to_parent(child, p, parent, address(row), dim, zero)
