"""The fine-level kernel and the V-cycle against one core's measured bandwidth and peak flops.

python benchmarks/roofline.py
"""

import time
from collections.abc import Callable

import numpy as np

from hpc_rco.fem.elements import Material
from hpc_rco.fem.structure import GridStructure
from hpc_rco.helpers.arrays import Array, aligned_zeros
from hpc_rco.mesh.grid.box import Grid
from hpc_rco.parallel.petsc import MPI
from hpc_rco.simd.compiler import kernel
from hpc_rco.simd.lanes import WIDTH, add_up, splat, zero_lanes
from hpc_rco.solvers.multigrid.chebyshev import Step
from hpc_rco.solvers.multigrid.geometric.hierarchy import DEGREES, GeometricHierarchy

#: Per node and load. The sweep: 69 to the modes, 69 in the blocks, 87 back and 24 to relax.
#: With a modulus at each Gauss point: 72 to the modes, 108 to the slopes, 144 to the stresses, 156
#: to the modal forces, 69 back and 24 to relax.
FINE_FLOPS, GAUSS_FLOPS, STENCIL_FLOPS = 249, 573, 2 * 243 + 24


@kernel
def multiply_and_add(like: Array, repeats: int) -> float:
    """Ten independent chains, which keep two FMA units busy."""
    x, y = splat(like[0], zero_lanes(like)), splat(like[1], zero_lanes(like))
    a, b, c, d, e, f, g, h, i, j = x, y, x + x, y + y, x + y, x - y, y - x, x * x, y * y, x * y
    for _ in range(repeats):
        a, b, c, d, e = a * x + y, b * x + y, c * x + y, d * x + y, e * x + y
        f, g, h, i, j = f * x + y, g * x + y, h * x + y, i * x + y, j * x + y
    return add_up(a + b + c + d + e + f + g + h + i + j)


def best(work: Callable[[], object], repeats: int = 7) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def report(cells: list[int], loads: int = 10) -> None:
    grid = Grid(MPI.COMM_SELF, cells)
    hierarchy = GeometricHierarchy(
        GridStructure(grid, Material(1.0, 0.3), np.tile(grid.points()[:, 0] == 0, (3, 1)))
    )
    hierarchy.update(np.ones(grid.cell_count))
    fine, nodes = hierarchy._fine, grid.node_count * loads
    u, out, f = (aligned_zeros((loads, 3, grid.slots), np.float32) for _ in range(3))
    u[...] = f[...] = fine.owned
    # The least traffic: a sweep reads three vectors and writes one, a transfer moves about two.
    # Each level has its sweeps, and for a node their flops and the bytes of its operator.
    levels = [(2, FINE_FLOPS, 16), (2 * DEGREES[0], GAUSS_FLOPS, 44)]
    levels += [(2 * DEGREES[1], STENCIL_FLOPS, 504 / loads)] * (len(hierarchy._coarse) - 2)
    cycle_flops = sum(sweeps * flops / 8**n for n, (sweeps, flops, _) in enumerate(levels))
    cycle_bytes = sum(
        (sweeps * (48 + own) + 60) / 8**n for n, (sweeps, _, own) in enumerate(levels)
    )
    sweep = best(lambda: fine.sweep(u, fine.scales, out, f, Step(1.0, 0.0, 0.5)))
    cycle = best(lambda: hierarchy.cycle(f))
    rows = [("sweep", sweep, FINE_FLOPS, 64), ("V-cycle", cycle, cycle_flops, cycle_bytes)]
    for name, seconds, flops, size in rows:
        print(
            f"{cells} {name}: {1e3 * seconds:.1f} ms, {flops * nodes / seconds / 1e9:.1f} Gflop/s, "
            f"{size * nodes / seconds / 1e9:.1f} GB/s"
        )
    hierarchy.close()


if __name__ == "__main__":
    first, second = np.ones((2, 1 << 26), np.float32)
    print(
        f"bandwidth: {3 * first.nbytes / best(lambda: np.add(first, second, first)) / 1e9:.1f} GB/s"
    )
    seconds = best(lambda: multiply_and_add(np.array([0.5, 0.3], np.float32), 10**7))
    print(f"float32 peak: {20 * WIDTH * 10**7 / seconds / 1e9:.1f} Gflop/s")
    report([60, 20, 20])
    report([192, 64, 64])
