"""Decide whether fields solve K Q = B, from their true residuals."""

import numpy as np

from hpc_rco.fem.assembly import BlockRows
from hpc_rco.fem.forces import Forces
from hpc_rco.fem.structure import Structure
from hpc_rco.helpers.arrays import Array, aligned_zeros, as_rows
from hpc_rco.parallel.collective import total
from hpc_rco.simd.bounds import require, require_shape
from hpc_rco.simd.compiler import kernel
from hpc_rco.simd.lanes import WIDTH, add_up, address, advance, count, load, zero_lanes
from hpc_rco.solvers.base import NotConverged


class JacobiScales:
    """1 / diag(K) as float32 (dim, slots), 0 off the owned dofs, for what `rows` now holds."""

    def __init__(self, rows: BlockRows) -> None:
        self._rows = rows
        self._diagonal = np.flatnonzero(np.repeat(rows.rows, np.diff(rows.starts)) == rows.columns)
        self._scales = aligned_zeros((rows.size, rows.mesh.slots), np.float32)

    def __call__(self) -> Array:
        diagonal = np.einsum("nii->in", self._rows.values[self._diagonal])
        self._scales[:, self._rows.rows] = 1 / np.maximum(diagonal, 1e-30)
        return self._scales


@kernel
def _measure(tiles: Array, fields: Array, residuals: Array, scales: Array, out: Array) -> None:
    """out[0, n] = q_n . r_n and out[1, n] = r_n . (scales r_n), for arrays (n, dim, slots).

    The sums cover WIDTH entries from each of `tiles`, which are rising indices into (dim, slots).
    """
    require_shape(residuals, fields.shape)
    require_shape(scales, fields.shape[1:])
    require_shape(out, (2, len(fields)))
    require(len(tiles) == 0 or tiles[-1] + WIDTH <= scales.size)
    zero, scale = zero_lanes(out), address(scales)
    for n in range(len(fields)):
        field = advance(address(fields), n * scales.size)
        residual = advance(address(residuals), n * scales.size)
        work = size = zero
        for tile in tiles:
            middle = tile + count(zero)
            first, second = load(residual, tile, zero), load(residual, middle, zero)
            work = work + (first * load(field, tile, zero) + second * load(field, middle, zero))
            first, second = first * first, second * second
            size = size + (first * load(scale, tile, zero) + second * load(scale, middle, zero))
        out[0, n], out[1, n] = add_up(work), add_up(size)


class Checker:
    """Checks what goes into a solve of this structure, and what comes out."""

    def __init__(self, structure: Structure) -> None:
        self._mesh = mesh = structure.mesh
        self._free = (~structure.fixed & mesh.owned).reshape(-1)
        self._tiles = WIDTH * np.flatnonzero(self._free.reshape(-1, WIDTH).any(axis=1))

    def free_part(self, fields: Array) -> Array:
        """A copy of `fields` (n, dim, slots) with 0 off the owned dofs that are free."""
        require_shape(fields, (len(fields), self._mesh.dim, self._mesh.slots))
        part = aligned_zeros(fields.shape)
        np.copyto(as_rows(part), as_rows(fields), where=self._free)
        return part

    def free_loads(self, loads: Forces, fields: Array) -> Forces:
        """`loads` without what acts on fixed dofs, since the supports carry that."""
        require_shape(fields, (len(loads), self._mesh.dim, self._mesh.slots))
        require_shape(loads.values, (len(loads), len(loads.dofs)))
        if fields.dtype != np.float64 or not fields.flags.c_contiguous:
            raise ValueError("the fields of a solve must be contiguous and float64")
        free = self._free[loads.dofs]
        if free.all():
            return loads
        if loads.values[:, ~self._mesh.owned[loads.dofs % self._mesh.slots]].any():
            raise ValueError("a process can load only the nodes that it owns")
        return Forces(loads.dofs[free], loads.values.compress(free, axis=1))

    def check(
        self, loads: Forces, fields: Array, residuals: Array, scales: Array, tolerance: float
    ) -> None:
        """Raise NotConverged if a residual r shows an error far beyond `tolerance`. Collective.

        With e the error, and relative to the energy b . q, two lower bounds are tested:

        - q . r is at most the relative error. It sees an answer of the wrong size.
        - r . D^-1 r is at most a small multiple of e . K e, whatever the moduli are, where `scales`
          is D^-1 = 1 / diag(K) or less. It sees an answer that is 0, or is unfinished.

        Rounding alone leaves about 1e-16 cond(K) in the first, and 1e-32 cond(K) in the second.
        """
        sums = np.empty((3, len(loads)))
        _measure(self._tiles, fields, residuals, scales, sums[:2])
        sums[2] = [b @ q[loads.dofs] for b, q in zip(loads.values, as_rows(fields))]
        work, size, energy = total(self._mesh.comm, sums)
        balanced = np.abs(work) <= max(100 * tolerance, 1e-3) * energy
        small = size <= max(30 * tolerance, 1e-5) ** 2 * energy
        if not np.all(balanced & small & np.isfinite(energy)):
            raise NotConverged("its answer does not satisfy the equations")
