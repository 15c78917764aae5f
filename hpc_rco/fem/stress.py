"""The stress that solid material has at the middle of each cell, as a linear map of displacements.

The tensor has the components xx, yy, zz, xy and, in 3D, xz and yz. `VON_MISES` makes of it a vector
of 3 components in 2D and 5 in 3D, whose length is the von Mises stress: two differences of the
normal stresses, and the shears. A cell's stress is that vector, s = T u.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from hpc_rco.fem.elements import Material, spatial_gradients
from hpc_rco.fem.strips import Strips
from hpc_rco.fem.structure import GridStructure, Structure
from hpc_rco.helpers.arrays import Array, chunks
from hpc_rco.mesh.shapes import Shape
from hpc_rco.simd.bounds import require, require_shape
from hpc_rco.simd.compiler import kernel
from hpc_rco.simd.lanes import WIDTH, address, advance, load, store, zero_block

_LANES = (0,) * WIDTH  # cells at a time, on a grid
_NUMBERS_AT_ONCE = 1 << 16  # of stress components, which then stay in cache


def _von_mises(shears: int) -> Array:
    matrix = np.sqrt(3) * np.eye(2 + shears, 3 + shears, 1)
    matrix[:2, :3] = [1, -0.5, -0.5], [0, np.sqrt(0.75), -np.sqrt(0.75)]
    return matrix


#: By the mesh's dimension.
VON_MISES = {2: _von_mises(1), 3: _von_mises(3)}


def hooke(material: Material, dim: int) -> Array:
    """(cells, tensor components, dim * dim): the stress from du_i/dx_j, which is at j * dim + i."""
    lame, shear = (np.reshape(constant, (-1, 1, 1)) for constant in material.lame())
    pairs = [(0, 0), (1, 1), (2, 2), *itertools.combinations(range(dim), 2)]
    strains = np.zeros((len(pairs), 3, 3))
    for strain, (i, j) in zip(strains, pairs):
        strain[i, j] += 0.5
        strain[j, i] += 0.5
    traces = np.outer(np.arange(len(pairs)) < 3, np.eye(dim))
    law = lame * traces + 2 * shear * strains[:, :dim, :dim].reshape(len(pairs), -1)
    if dim == 2:  # plane stress thins the sheet until it carries no stress across
        law[:, 2] *= 1 - np.reshape(material.plane_stress, (-1, 1))
    return law


def tensor_matrices(shape: Shape, coordinates: Array, material: Material) -> Array:
    """[cell, component, node, direction] at the middles of cells (cells, nodes, dim)."""
    middle = shape.nodes[: shape.corners].mean(axis=0, keepdims=True)
    gradients, dim = spatial_gradients(shape, coordinates, middle)[0], shape.dim
    law = hooke(material, dim)
    return gradients @ law.reshape(*law.shape[:2], dim, dim)


def stress_matrices(shape: Shape, coordinates: Array, material: Material) -> Array:
    """T[cell, component, node, direction]"""
    tensors = tensor_matrices(shape, coordinates, material)
    return np.einsum("mt,ctad->cmad", VON_MISES[shape.dim], tensors, optimize=True, order="C")


@kernel
def _add_pulls(nodes: Array, pulls: Array, factors: Array, out: Array) -> None:
    """out[k, i, nodes[c, a]] += factors[c, k] * pulls[c, a, i], for `out` (loads, dim, slots)."""
    require_shape(pulls, (len(nodes), nodes.shape[1], out.shape[1]))
    require_shape(factors, (len(nodes), len(out)))
    for k in range(len(out)):
        for cell in range(len(nodes)):
            factor = factors[cell, k]
            if factor != 0:
                for a in range(nodes.shape[1]):
                    for i in range(out.shape[1]):
                        out[k, i, np.uint64(nodes[cell, a])] += factor * pulls[cell, a, i]


class CellStresses(ABC):
    """T for the owned cells of a structure, and its transpose."""

    def __init__(self, structure: Structure) -> None:
        self._mesh = structure.mesh
        self.components = 3 if self._mesh.dim == 2 else 5

    @abstractmethod
    def of(self, fields: Array) -> Iterator[tuple[Array | slice, Array]]:
        """For displacements (loads, dim, slots), some owned cells at a time, with their stresses.

        Those are (loads, components, n), where n may be a little more than the cells.
        """

    @abstractmethod
    def _matrices(self, cells: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Some of the owned `cells` at a time, all of one shape: places in `cells`, nodes and T."""

    def _at_once(self, fields: Array) -> int:
        return max(_NUMBERS_AT_ONCE // (len(fields) * self.components), 64)

    def transposed(self, cells: Array, stresses: Array, factors: Array) -> Array:
        """Nodal forces (loads, dim, slots): the sum over `cells` of factors[k] T^T s for load k.

        `stresses` is (cells, components) and `factors` (cells, loads). The forces are complete on
        owned nodes. Collective.
        """
        forces = np.zeros((factors.shape[1], self._mesh.dim, self._mesh.slots))
        for places, nodes, matrices in self._matrices(cells):
            flat = matrices.reshape(len(matrices), self.components, -1)
            some = stresses[places]
            pulls = some @ flat[0] if len(flat) == 1 else np.einsum("cm,cmd->cd", some, flat)
            _add_pulls(nodes, pulls.reshape(*nodes.shape, self._mesh.dim), factors[places], forces)
        self._mesh.halo.accumulate(forces)
        return forces


@kernel
def _grid_stresses(matrix: Array, fields: Array, strips: Strips, out: Array) -> None:
    """out[k, :, n] = T u_k in cell n of the `strips`.

    `matrix` is T[corner, axis, component], with the corners in binary order. Lanes beyond a strip
    are overwritten next, so `out` has room for a vector more than the cells.
    """
    (rows, cells), (_, dim, slots), (_, components, width) = strips, fields.shape, out.shape
    zero = zero_block(out, _LANES)
    require_shape(matrix, (2**dim, dim, 2 * dim - 1))
    require(len(out) == len(fields) and components == 2 * dim - 1)
    require(rows[-1, 3] + WIDTH < slots and cells[-1, 1] - cells[0, 0] + WIDTH <= width)
    for k in range(len(fields)):
        field = advance(address(fields), k * dim * slots)
        for strip in range(len(rows)):
            a = b = c = d = e = zero
            for corner in range(len(matrix)):
                node = rows[strip, corner >> 1] + (corner & 1)
                for axis in range(dim):
                    u = load(field, axis * slots + node, zero)
                    t = advance(address(matrix), (corner * dim + axis) * components)
                    a, b, c = a + u * t[0], b + u * t[1], c + u * t[2]
                    if dim == 3:
                        d, e = d + u * t[3], e + u * t[4]
            target = advance(address(out), k * components * width + cells[strip, 0] - cells[0, 0])
            for component in range(components):
                store(target, component * width, (a, b, c, d, e)[component])


class _GridStresses(CellStresses):
    """All cells have one T."""

    def __init__(self, structure: GridStructure) -> None:
        super().__init__(structure)
        self._grid = grid = structure.mesh
        corners = grid.shape.nodes
        self._matrix = stress_matrices(grid.shape, corners[None] * grid.spacing, structure.material)
        self._strips = structure.strips

    @cached_property
    def _slots(self) -> Array:
        return self._grid.own_cells()

    def of(self, fields: Array) -> Iterator[tuple[Array | slice, Array]]:
        rows, cells = self._strips
        order = np.lexsort(self._grid.shape.nodes.T)
        matrix = np.ascontiguousarray(self._matrix[0].transpose(1, 2, 0)[order])
        at_once = min(self._at_once(fields) // WIDTH, len(rows))
        stresses = np.zeros((len(fields), self.components, (at_once + 1) * WIDTH))
        for part in chunks(len(rows), at_once):
            _grid_stresses(matrix, fields, Strips(rows[part], cells[part]), stresses)
            yield slice(cells[part.start, 0], cells[part.stop - 1, 1]), stresses

    def _matrices(self, cells: Array) -> Iterator[tuple[Array, Array, Array]]:
        for part in chunks(len(cells), 2048):
            nodes = self._grid.packing.beside(self._slots[cells[part]], self._grid.shape.nodes)
            yield np.arange(part.start, part.stop), nodes, self._matrix


class _MeshStresses(CellStresses):
    """Each cell has its own T."""

    def __init__(self, structure: Structure) -> None:
        super().__init__(structure)
        mesh = structure.mesh
        own, points = mesh.own_cells(), mesh.points()
        #: For each shape: its owned cells in rising order, their nodes and their T.
        self._groups: list[tuple[Array, Array, Array]] = []
        for block in mesh.own_blocks():
            block = block.where(np.argsort(block.cells))
            matrices = np.empty((len(block.cells), self.components, block.nodes.shape[1], mesh.dim))
            for part in chunks(len(block.cells), 4096):
                material = structure.material.of(block.cells[part])
                matrices[part] = stress_matrices(block.shape, points[block.nodes[part]], material)
            self._groups.append((np.searchsorted(own, block.cells), block.nodes, matrices))

    def of(self, fields: Array) -> Iterator[tuple[Array | slice, Array]]:
        by_node = fields.T.copy()  # (slots, dim, loads)
        self._mesh.links.follow(by_node)
        for cells, nodes, matrices in self._groups:
            for part in chunks(len(cells), self._at_once(fields)):
                flat = matrices[part].reshape(len(cells[part]), self.components, -1)
                moves = by_node[nodes[part]].reshape(len(flat), -1, len(fields))
                yield cells[part], np.ascontiguousarray((flat @ moves).T)

    def _matrices(self, cells: Array) -> Iterator[tuple[Array, Array, Array]]:
        for members, nodes, matrices in self._groups:
            if len(places := np.flatnonzero(np.isin(cells, members))):
                rows = np.searchsorted(members, cells[places])
                yield places, nodes[rows], matrices[rows]


def cell_stresses(structure: Structure) -> CellStresses:
    if isinstance(structure, GridStructure):
        return _GridStresses(structure)
    return _MeshStresses(structure)
