"""A mesh with its material and supports: everything of K but the design."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpc_rco.fem import elements, walsh_hadamard
from hpc_rco.fem.elements import Material
from hpc_rco.fem.grid_energies import add_energies, add_energies_of_sums
from hpc_rco.fem.simplices import SimplexMatrices
from hpc_rco.fem.springs import SpringMatrices
from hpc_rco.fem.strips import Patch, Strips, patches_of, strips_of
from hpc_rco.helpers.arrays import Array, aligned_zeros, as_rows, chunks
from hpc_rco.mesh.base import Mesh
from hpc_rco.mesh.grid.box import Grid
from hpc_rco.mesh.part.grid import PartGrid
from hpc_rco.parallel.collective import total

_PAIRS_AT_ONCE = 4  # of fields, whose mutual energies are found together


@dataclass
class CellMatrices:
    """Local cells that have equally many nodes."""

    nodes: Array  # (count, n) slots
    cells: Array  # (count,) local cells
    matrices: Array | SimplexMatrices  # (count, n, dim, n, dim), or (1, ...) if all are alike


def principal_axes(mixture: Array) -> tuple[Array, Array]:
    """The eigenvalues of a symmetric matrix that are not rounding errors, and a row for each."""
    values, vectors = np.linalg.eigh(mixture)
    matter = np.abs(values) > 1e-14 * np.abs(values).max()
    return values[matter], vectors[:, matter].T


class Structure:
    """K = `scale` * sum of moduli[e] K_e over the cells, plus the `springs`.

    It is condensed by the mesh's links, and is without the `fixed` (dim, slots) dofs, among which
    are the dependents.
    `scale` takes the units, so that solvers see entries near 1 whether lengths are in m or mm.
    """

    scale: float

    def __init__(self, mesh: Mesh, material: Material, fixed: Array) -> None:
        self.mesh, self.material, self.fixed = mesh, material, fixed
        #: Stiffness that no design changes, in true units.
        self.springs: list[SpringMatrices] = []

    def supported_nodes(self) -> Array:
        """A mask (slots,) of those that a support holds, be it rigid or elastic."""
        links, held = self.mesh.links, self.fixed.T.copy()
        held.reshape(-1)[np.append(links.dependents, links.loose)] = False
        held[links.abstract] = False
        for springs in self.springs:
            held[springs.nodes] |= springs.is_support
        return held.any(axis=1)

    def cell_factors(self, moduli: Array) -> Array:
        """What solvers multiply each owned cell's matrix by: its modulus, times its share."""
        return moduli

    def cell_matrices(self) -> list[CellMatrices]:
        raise NotImplementedError

    def energies(self, fields: Array, weights: Array) -> Array:
        """The sum over n of weights[n] u_n^T K_e u_n per owned cell, for fields (n, dim, slots)."""
        raise NotImplementedError

    def mixed_energies(self, fields: Array, sizes: Array, mixtures: Array) -> Array:
        """(mixtures, owned cells): the sum over k and l of X[k, l] u_k^T K_e u_l, for each X.

        Here u_k is sizes[k] * fields[k], and `mixtures` is (count, n, n) and symmetric.
        Each is a sum of energies along the eigenvectors of X.
        """
        raise NotImplementedError

    def mutual_energies(self, first: Array, second: Array, weights: Array) -> Array:
        """The sum over k of weights[k] p_k^T K_e q_k per owned cell, for two sets of fields.

        It is found as (E(p + q) - E(p - q)) / 4, with E the energy. The two fields are brought
        to one length first, so that the difference keeps its digits. Collective.
        """
        squares = [[row @ row for row in as_rows(fields)] for fields in (first, second)]
        # Ghosts count twice here, which is no matter, as any balance gives the same sum.
        p_length, q_length = np.sqrt(total(self.mesh.comm, squares))
        used = np.flatnonzero((weights != 0) & (p_length > 0) & (q_length > 0))
        result = np.zeros(len(self.mesh.cell_ids))
        pairs = aligned_zeros((2 * min(len(used), _PAIRS_AT_ONCE), *first.shape[1:]))
        for part in chunks(len(used), _PAIRS_AT_ONCE):
            factors = []
            for k, added, taken in zip(used[part], pairs[::2], pairs[1::2]):
                balance = q_length[k] / p_length[k]
                np.multiply(first[k], balance, out=taken)
                np.add(taken, second[k], out=added)
                taken -= second[k]
                factors += [weights[k] / (4 * balance), -weights[k] / (4 * balance)]
            result += self.energies(pairs[: len(factors)], np.array(factors))
        return result


class GridStructure(Structure):
    mesh: Grid

    def __init__(self, mesh: Grid, material: Material, fixed: Array) -> None:
        super().__init__(mesh, material, fixed)
        matrix = elements.stiffness(mesh.shape, mesh.shape.nodes[None] * mesh.spacing, material)
        self.scale = float(np.einsum("caiai->i", matrix).max())
        self._matrix = matrix / self.scale
        self.matrix = walsh_hadamard.in_binary_order(self._matrix[0], mesh.shape.nodes)
        self.blocks = {
            k: walsh_hadamard.in_every_lane(walsh_hadamard.modal_blocks(self.matrix), k)
            for k in "fd"
        }

    def cell_matrices(self) -> list[CellMatrices]:
        return [CellMatrices(b.nodes, b.cells, self._matrix) for b in self.mesh.blocks()]

    @cached_property
    def strips(self) -> Strips:
        return strips_of(self.mesh)

    @cached_property
    def _patches(self) -> list[Patch]:
        return patches_of(self.mesh, self.strips)

    def energies(self, fields: Array, weights: Array) -> Array:
        return self._energies(fields, None, weights)

    def mutual_energies(self, first: Array, second: Array, weights: Array) -> Array:
        return self._energies(first, second, weights)

    def _energies(self, fields: Array, others: Array | None, weights: Array) -> Array:
        result = np.zeros(len(self.mesh.cell_ids))
        add_energies(self.blocks["d"], self.strips, fields, others, weights, result)
        return self.cell_factors(result)

    def mixed_energies(self, fields: Array, sizes: Array, mixtures: Array) -> Array:
        result, terms = np.zeros((len(mixtures), len(self.mesh.cell_ids))), []
        for mixture, energies in zip(mixtures, result):
            diagonal = mixture.diagonal()
            # That of a mean is diagonal in the basis of the SVD, and needs no sums of fields.
            if np.abs(mixture - np.diag(diagonal)).max() <= 1e-14 * np.abs(diagonal).max():
                for k in np.flatnonzero(diagonal):
                    weight = diagonal[[k]] * sizes[k] ** 2
                    add_energies(
                        self.blocks["d"], self.strips, fields[k : k + 1], None, weight, energies
                    )
            else:
                values, vectors = principal_axes(mixture)
                terms.append((values, np.ascontiguousarray(vectors * sizes), energies))
        if terms:
            add_energies_of_sums(self.blocks["d"], self._patches, fields, terms)
        return self.cell_factors(result)


class PartStructure(GridStructure):
    """A cell's K_e is that of a whole cube times its share. Absent nodes count as fixed."""

    mesh: PartGrid

    def __init__(self, mesh: PartGrid, material: Material, fixed: Array) -> None:
        super().__init__(mesh, material, fixed | ~mesh.packing.present)

    def cell_factors(self, moduli: Array) -> Array:
        return moduli * self.mesh.shares
