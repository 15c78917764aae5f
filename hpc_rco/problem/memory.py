"""How much memory a run will need, from counts alone."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hpc_rco.config.schema import Config
from hpc_rco.design.filters import filter_radius
from hpc_rco.errors import InputError
from hpc_rco.geometry.surface import area_vectors
from hpc_rco.helpers import machine
from hpc_rco.mesh.base import Mesh
from hpc_rco.mesh.body_forces import BodyForce
from hpc_rco.mesh.grid.lattice import choose_parts, largest_box, padded
from hpc_rco.mesh.part.envelope import Envelope
from hpc_rco.mesh.part.frame import Frame
from hpc_rco.parallel.collective import Comm, gather_on_node, total
from hpc_rco.parallel.petsc import MPI
from hpc_rco.simd.lanes import WIDTH
from hpc_rco.solvers import direct
from hpc_rco.solvers.base import BATCH
from hpc_rco.solvers.selection import choose_method

#: Python with NumPy, PETSc and compiled kernels loaded.
_PROCESS = 260e6
#: The bytes for a node of the box that a part does not store: the filter, and tables of tiles.
_EMPTY_SLOT = 12
_MOST_RANKS = 1 << 20  # that are ever suggested
#: Bytes of PETSc's own factorization, for each 8 of MUMPS's.
_PETSC_FACTOR = 13


@dataclass
class Sizes:
    dim: int
    cells: int
    nodes: int
    solves: int  # per iteration
    scenarios: int
    rank: int  # of the loads
    grid: list[int] | None = None
    matrix_entries: float = 0  # of all cell matrices, where each is stored
    neighbours: float = 0  # of a node, itself included
    filter_entries: float = 0  # where the filter is a stored matrix
    flatness: float = 1.0  # of the cells, once they are built
    has_split_equations: bool = False
    slots_per_node: float = 1.0  # of a part, which stores whole tiles of nodes along x
    cell_nodes: float = 0  # of an average cell, where they are not a grid's
    mass_moments: int = 0  # that body loads store for each node of each cell

    def method(self, config: Config) -> str:
        dofs, is_grid = self.dim * self.nodes, bool(self.grid)
        return choose_method(
            config.solver.method,
            self.dim,
            dofs,
            self.solves,
            is_grid,
            self.flatness,
            self.has_split_equations,
        )


def _load_counts(config: Config, steps: int) -> tuple[int, int, int]:
    """Solves, scenarios and rank, as far as they are known before any file is read."""
    patterns = max(
        steps
        + sum(
            load.random.count if load.random else 1
            for load in config.loads
            if load.where or load.acts_on_mass
        ),
        1,
    )
    if config.scenarios.file or config.scenarios.table:
        return 1, 1, 1
    scenarios = config.scenarios.count or patterns
    rank = min(patterns, scenarios, config.scenarios.max_rank or patterns)
    return scenarios if config.solver.evaluation == "naive" else rank, scenarios, rank


def _mass_moments(config: Config, dim: int, of_steps: Iterable[list[BodyForce]] = ()) -> int:
    """None without body loads, one for even fields, and one more for each axis for a rotation."""
    turning = [load.rotation is not None for load in config.loads if load.acts_on_mass]
    turning += [bool(force.gradient.any()) for forces in of_steps for force in forces]
    return 1 + dim * any(turning) if turning else 0


def grid_sizes(config: Config) -> Sizes:
    cells = config.mesh.cells or []
    nodes = math.prod(n + 1 for n in cells)
    neighbours = math.prod(3 * n + 1 for n in cells) / nodes
    sizes = Sizes(len(cells), math.prod(cells), nodes, *_load_counts(config, 0), grid=cells)
    sizes.neighbours, sizes.mass_moments = neighbours, _mass_moments(config, len(cells))
    return sizes


def part_sizes(config: Config, envelope: Envelope, frame: Frame) -> Sizes:
    """Estimated from the volume and the area, before the grid is built."""
    surface, dim = envelope.surface, len(frame.cells)
    whole, faces = surface.volume() / frame.size**dim, surface.area() / frame.size ** (dim - 1)
    cells = min(round(whole + faces / 2), math.prod(frame.cells))
    nodes = min(round(whole + faces), math.prod(n + 1 for n in frame.cells))
    loads = _load_counts(config, len(envelope.steps))
    sizes = Sizes(dim, cells, nodes, *loads, grid=frame.cells, neighbours=0.9 * 3**dim)
    # A row along x leaves half a tile empty, on average, wherever it passes through the surface.
    crossings = np.abs(area_vectors(surface.corners)[:, 0]).sum() / frame.size ** (dim - 1)
    sizes.slots_per_node = 1 + WIDTH / 2 * crossings / max(nodes, 1)
    body_forces = [step.body_forces for step in envelope.steps.values()]
    sizes.mass_moments = _mass_moments(config, dim, body_forces)
    return sizes


def mesh_sizes(config: Config, mesh: Mesh) -> Sizes:
    """Collective."""
    local = np.zeros(3)
    for block in mesh.own_blocks():
        count, nodes = block.nodes.shape
        # Each pair of nodes is shared by a few cells: more in simplices than in bricks.
        sharing = {"tetra": 5.0, "tetra10": 2.3, "triangle": 2.5, "hexahedron": 2.4}.get(
            block.shape.name, 1.7
        )
        # A linear simplex stores its gradients, and the places of its blocks in K.
        stored = 2 * mesh.dim * nodes if nodes == mesh.dim + 1 else (mesh.dim * nodes) ** 2
        local += count * stored, count * nodes**2 / sharing, count * nodes
    entries, pairs, cell_nodes = total(mesh.comm, local)
    sizes = Sizes(
        mesh.dim, mesh.cell_count, mesh.node_count, *_load_counts(config, len(mesh.deck_steps))
    )
    sizes.matrix_entries, sizes.neighbours = entries, pairs / mesh.node_count
    sizes.cell_nodes = cell_nodes / mesh.cell_count
    body_forces = [step.body_forces for step in mesh.deck_steps.values()]
    sizes.mass_moments = _mass_moments(config, mesh.dim, body_forces)
    if config.design.filter in ("cone", "nodal"):
        ball = filter_radius(mesh, config.design) ** mesh.dim * math.pi * (1 + mesh.dim) / 3
        volumes = mesh.volumes()
        sizes.filter_entries = total(mesh.comm, np.minimum(ball / volumes, mesh.cell_count).sum())
    return sizes


def _scenario_bytes(sizes: Sizes, ranks: float) -> float:
    """Every rank has a few figures of each scenario, and a share of their amplitudes."""
    return sizes.scenarios * (68 + 24 * sizes.rank / ranks)


def _tree_bytes(sizes: Sizes) -> float:
    """What the scenarios take on rank 0, while it builds the stress search's tree of them all."""
    return sizes.scenarios * (122 + 30 * sizes.rank)


def _factor_bytes(sizes: Sizes) -> float:
    """Nested dissection fills in n log n in 2D, and n times the cross-section's width in 3D."""
    width = sizes.nodes ** (1 / 3) / 1.5
    if sizes.grid:
        width = math.sqrt(sizes.nodes / (max(sizes.grid) + 1))
    fill = 7.5 * math.log2(sizes.nodes + 1) if sizes.dim == 2 else 38 * width
    return (8 if direct.has_mumps() else _PETSC_FACTOR) * sizes.dim * sizes.nodes * fill


def _body_bytes(config: Config, sizes: Sizes, ranks: int, dofs: float) -> float:
    """The cells' masses, and the loads, which then act on every node."""
    if not sizes.mass_moments:
        return 0
    masses = sizes.cells / ranks * (sizes.cell_nodes or 2**sizes.dim) * (4 + 9 * sizes.mass_moments)
    batch = min(sizes.solves, BATCH)
    at_once = batch if config.solver.evaluation == "naive" else sizes.solves
    return masses + 8 * dofs * (2 * at_once - batch)


def _first_alone(config: Config, sizes: Sizes, ranks: int) -> float:
    """What rank 0 needs beyond any other."""
    extra = _tree_bytes(sizes) - _scenario_bytes(sizes, ranks)
    if sizes.method(config) == "direct" and not direct.has_mumps():
        gathered = 12 * sizes.dim**2 * sizes.nodes * sizes.neighbours
        extra += _factor_bytes(sizes) + (ranks > 1) * gathered
    return extra


def _every_rank(config: Config, sizes: Sizes, ranks: int) -> float:
    dim, method = sizes.dim, sizes.method(config)
    slots = sizes.nodes / ranks * (1 + 4 * (ranks > 1) * (ranks / sizes.nodes) ** (1 / dim))
    filled, empty = 1.0, 0.0  # the share of a grid's box that a part has, and the slots it has not
    if sizes.grid:
        filled = sizes.nodes / math.prod(n + 1 for n in sizes.grid)
        box = largest_box(sizes.grid, choose_parts(sizes.grid, ranks))
        whole = padded(box[0]) * math.prod(box[1:])
        slots = whole * min(filled * sizes.slots_per_node, 1)
        empty = whole - slots
    dofs, batch = dim * slots, min(sizes.solves, BATCH)
    unknowns = filled * dim * (slots + empty)
    nonzeros = unknowns * dim * sizes.neighbours
    need = 200 * sizes.cells / ranks + 8 * dofs * sizes.solves + _scenario_bytes(sizes, ranks)
    need += _body_bytes(config, sizes, ranks, unknowns)
    need += (10 * sizes.matrix_entries + 10 * sizes.filter_entries) / ranks
    need += _EMPTY_SLOT * empty
    if config.problem.optimizes_stress:
        # The adjoint's displacements and loads, a mesh's fields for energies, and the peaks.
        need += 8 * dofs * (3 * sizes.solves + 8 * (not sizes.grid)) + 200 * sizes.cells / ranks
    if method == "multigrid":
        levels = (140 if dim == 3 else 160) * slots if sizes.grid else 55 * nonzeros
        need += (19 if sizes.grid else 26) * dofs * batch + levels
    elif method == "gamg":
        need += 40 * dofs * batch + (75 if sizes.grid else 60) * nonzeros
    else:
        need += 48 * dofs * batch + 45 * nonzeros
        if direct.has_mumps():
            need += _factor_bytes(sizes) * unknowns / (dim * sizes.nodes)
    return _PROCESS + need


def bytes_per_rank(config: Config, sizes: Sizes, ranks: int) -> float:
    """The peak of an average rank. The factors are fitted to runs; see docs/performance.md."""
    return _every_rank(config, sizes, ranks) + _first_alone(config, sizes, ranks) / ranks


def suggest_ranks(config: Config, sizes: Sizes) -> int:
    """Enough ranks for 2 GB each, or as many as still have enough work to hide their messages."""
    busy = sizes.nodes * min(sizes.solves + 2, BATCH) / 150_000
    ranks = 2 ** int(math.log2(min(max(busy, 1), _MOST_RANKS)))
    most = 2e9 + _scenario_bytes(sizes, math.inf)  # which further ranks do not take away
    while ranks < min(sizes.cells // 8, _MOST_RANKS) and _every_rank(config, sizes, ranks) > most:
        ranks *= 2
    return ranks


def in_units(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"


def shortfall(comm: Comm, config: Config, sizes: Sizes) -> str | None:
    """Why the run cannot fit on these ranks, if it cannot. Collective."""
    each, limit = _every_rank(config, sizes, comm.size), machine.memory_limit()
    alone = _first_alone(config, sizes, comm.size)
    sharing = len(gather_on_node(comm, None))
    # Much of a process's own size is libraries, which the ranks on a node share.
    need = sharing * (each - _PROCESS / 2) + (comm.rank == 0) * alone
    _, need, sharing, limit = comm.allreduce((need / limit, need, sharing, limit), MPI.MAX)
    if need <= limit:
        return None
    more = f" and {in_units(alone)} more on the first" if alone > each / 10 else ""
    needs = (
        f"not enough memory: {sizes.cells:,} cells and {sizes.scenarios:,} scenarios need about "
        f"{in_units(each)} per process{more}, which is {in_units(need)} for the {sharing} on a "
        f"node that has {in_units(limit)}"
    )
    held = _tree_bytes(sizes) + (sharing - 1) * _scenario_bytes(sizes, comm.size)
    if held > need / 2:
        ways = ["fewer scenarios", "a lower scenarios.max_rank"]
        if sharing > 1:
            ways.append("fewer processes on each node")
        return (
            f"{needs}. The first process sorts all scenarios, which takes "
            f"{in_units(_tree_bytes(sizes))} on any number of nodes. Use {', or '.join(ways)}"
        )
    if alone - _tree_bytes(sizes) > need / 2:
        return (
            f"{needs}. This PETSc has no MUMPS, so the first process factors all of the stiffness "
            'matrix, on any number of nodes. Use solver.method = "multigrid", or a PETSc with MUMPS'
        )
    ways = [f"more nodes (about {suggest_ranks(config, sizes)} processes)", "fewer cells"]
    if config.solver.evaluation == "naive":
        ways.insert(0, 'solver.evaluation = "svd"')
    if sizes.method(config) != "multigrid":
        ways.insert(0, 'solver.method = "multigrid"')
    return f"{needs}. Use {', or '.join(ways)}"


def refuse_too_large(comm: Comm, config: Config, sizes: Sizes) -> None:
    """Collective."""
    if config.run.check_memory and (reason := shortfall(comm, config, sizes)):
        raise InputError(reason)
