"""A config made ready to evaluate designs: mesh, loads, solver and the maps between them."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from hpc_rco.config.defaults import Traits, settled_tables
from hpc_rco.config.schema import Config
from hpc_rco.design.chain import Design, DesignChain
from hpc_rco.design.filters import default_radius
from hpc_rco.design.member_size import nearest_possible_size
from hpc_rco.design.projection import Field
from hpc_rco.errors import Error, InputError
from hpc_rco.fem.building import build_structure
from hpc_rco.fem.coarse import CoarseStructure
from hpc_rco.fem.forces import Forces
from hpc_rco.helpers.arrays import Array
from hpc_rco.loads.scenarios import build_scenarios
from hpc_rco.loads.svd import decompose
from hpc_rco.mesh.base import Mesh
from hpc_rco.mesh.part.slivers import slivers_of
from hpc_rco.mesh.regions import select_cells
from hpc_rco.parallel.collective import Comm, total
from hpc_rco.parallel.timing import Stopwatch
from hpc_rco.problem.coarse_model import CoarseModel, coarse_structure
from hpc_rco.problem.memory import refuse_too_large
from hpc_rco.problem.meshing import build_mesh
from hpc_rco.response.analysis import Analysis, Stiffness
from hpc_rco.response.basis import LoadBasis
from hpc_rco.response.risk import Risk
from hpc_rco.response.stress import PeakStress
from hpc_rco.response.volume import Volume
from hpc_rco.solvers.base import FINAL_TOLERANCE
from hpc_rco.solvers.selection import CheckedSolver

log = logging.getLogger(__name__)

AnyModel = TypeVar("AnyModel", bound="Model")


def _warn_of_loads_in_void(mesh: Mesh, void: Array, patterns: Forces) -> None:
    in_void, carried = mesh.with_ghosts(1.0 * void) > 0, np.zeros(mesh.slots, bool)
    for block in mesh.blocks():
        carried[block.nodes[~in_void[block.cells]]] = True
    carried[mesh.links.carriers] = True
    if count := total(mesh.comm, int((~carried[np.unique(patterns.dofs % mesh.slots)]).sum())):
        log.warning(
            "%d loaded nodes lie within design.void, where only min_stiffness carries them, so "
            "their compliance will hide the part's",
            count,
        )


def _exempt_cells(mesh: Mesh, config: Config, solid: Array) -> tuple[Array, Array, Array]:
    """Masks of owned cells: the user's, those that the reported stress leaves out, the optimizer's.

    Under a limit it heeds the slivers that it can change. They overstate a smooth surface's
    stress, but they alone see a notch that a member makes with the envelope.
    """
    stated, slivers = np.zeros(len(mesh.cell_ids), bool), slivers_of(mesh)
    for index, region in enumerate(config.problem.stress_exempt):
        stated |= select_cells(mesh, region, f"problem.stress_exempt[{index}]")
    exempt = stated | slivers
    if not total(mesh.comm, int((~exempt).sum())):
        raise InputError("problem.stress_exempt covers every cell, which leaves no stress to find")
    from_steps = (stated | (slivers & solid)) if config.problem.limits.stress else exempt
    return stated & ~slivers, exempt, from_steps


def _stress_member_size(mesh: Mesh, config: Config) -> float | None:
    """Four bricks, or the nearest size that the mesh allows and that leaves room for a truss.

    The volume allowed, or else half of the part, must hold three members of the part's length.
    """
    share = 0.5 if config.problem.minimize == "volume" else config.problem.volume_fraction or 0.5
    section = share * total(mesh.comm, mesh.volumes().sum()) / np.ptp(mesh.bounds, axis=0).max()
    size = min(4 / 3 * default_radius(mesh), (section / 3) ** (1 / (mesh.dim - 1)))
    return nearest_possible_size(mesh, float(f"{size:.5g}"))


class Model:
    """Everything is collective. Cell arrays hold the owned cells."""

    def __init__(
        self,
        comm: Comm,
        config: Config,
        loads: Mapping[str, ArrayLike] | None = None,
        risk: Risk | None = None,
        mesh: Mesh | None = None,
    ) -> None:
        """`loads` replace the config's scenarios, `risk` its objective, and `mesh` its file."""
        self.comm, self.config, self.risk, self.watch = comm, config, risk, Stopwatch()
        #: The name of what is minimised.
        self.objective = "custom" if risk else config.problem.minimize
        #: The manufacturing rules that the user asks for, without any that are added for safety.
        self.rules = config.design
        with self.watch("setup"):
            self.mesh, self.sizes = build_mesh(comm, config, mesh)
            self.structure = build_structure(self.mesh, config)
            self.scenarios = build_scenarios(self.structure, config, loads)
            body = self.scenarios.body
            optimizes_stress = self.objective == "stress" or bool(config.problem.limits.stress)
            self.traits = Traits(
                optimizes_stress, bool(body), _stress_member_size(self.mesh, config)
            )
            self.config = config = config.model_copy(update=settled_tables(config, self.traits))
            if config.design.min_size != self.rules.min_size:
                log.info(
                    "note: members are kept %g thick, so that the cells see their stress; "
                    "design.min_size or design.radius changes that",
                    config.design.min_size,
                )
            thickness = self.structure.material.of(self.mesh.own_cells()).thickness
            lightest = self.objective == "volume"
            self.chain = DesignChain(self.mesh, config.design, thickness, bool(body), lightest)
            if config.design.void:
                _warn_of_loads_in_void(self.mesh, self.chain.void, self.scenarios.patterns)
        with self.watch("svd"):
            cut = config.scenarios.cutoff, config.scenarios.max_rank
            patterns, amplitudes = self.scenarios.patterns, self.scenarios.amplitudes
            self.svd = decompose(
                comm, patterns, amplitudes, *cut, body.amplitudes if body else None
            )
        self.is_naive = config.solver.evaluation == "naive"
        self.basis = (
            LoadBasis.naive(self.scenarios) if self.is_naive else LoadBasis.from_svd(self.svd, body)
        )
        self.volume = Volume(self.chain.shares)
        exemptions = _exempt_cells(self.mesh, config, self.chain.solid)
        self.stated_exempt, exempt, self.exempt_from_steps = exemptions
        #: The stress that is limited and reported, and that of result.h5's cells.
        self.stress = self.cell_stress = PeakStress(self.structure, self.basis, exempt)
        self.sizes.scenarios, self.sizes.rank = self.svd.coefficients.shape
        self.sizes.solves = self.basis.load_count
        refuse_too_large(comm, config, self.sizes)
        if self.svd.cut and not self.is_naive:
            log.warning(
                "the load rank is cut to %d, which drops %.2g of the loads (Frobenius norm)",
                len(self.svd.basis),
                self.svd.residual,
            )

    @cached_property
    def solver(self) -> CheckedSolver:
        with self.watch("setup"):
            return CheckedSolver(self.structure, self.config.solver, self.sizes.solves, self.watch)

    @cached_property
    def _stiffness(self) -> Stiffness:
        return Stiffness(self.structure, self.solver, self.watch)

    @cached_property
    def _coarse_structure(self) -> CoarseStructure | None:
        with self.watch("setup"):
            return coarse_structure(self.structure, self.basis, self.config, self.chain)

    @cached_property
    def can_coarsen(self) -> bool:
        """The answer outlasts `release_coarse`."""
        return self._coarse_structure is not None

    @cached_property
    def coarse(self) -> CoarseModel:
        """Only if the model `can_coarsen`."""
        assert self._coarse_structure is not None
        with self.watch("setup"):
            return CoarseModel(self._coarse_structure, self.basis, self.config, self.watch)

    def analyse(
        self,
        x: Array,
        penalty: float,
        beta: float,
        tolerance: float = 0,
        start: Array | None = None,
        coarsely: bool = False,
    ) -> Analysis:
        """The design that `x` gives in this stage, solved. See `solve`."""
        with self.watch("filter"):
            design = self.chain.forward(x, penalty, beta)
        return (self.coarse if coarsely else self).solve(design, tolerance, start)

    def solve(self, design: Design, tolerance: float = 0, start: Array | None = None) -> Analysis:
        """With no `tolerance`, it solves to the accuracy of reported figures.

        `start` is the fields of an analysis that is no longer needed, which this one takes over.
        """
        tolerance = tolerance or min(FINAL_TOLERANCE, self.config.solver.tolerance)
        return Analysis(self._stiffness, self.basis, design, tolerance, start)

    def by_x(self, design: Design | Field, by_density: Array) -> Array:
        """From a gradient by this design's density to the gradient by x."""
        return self.each_by_x([(design, by_density)])[0]

    def each_by_x(self, gradients: list[tuple[Design | Field, Array]]) -> list[Array]:
        """`by_x` of each pair, in one pass over the filter."""
        with self.watch("filter"):
            return self.chain.backward(gradients)

    def cut_error(self, analysis: Analysis) -> dict[str, float]:
        """Solve the worst scenarios, and a spread of others, uncut, and compare."""
        order = np.argsort(-analysis.compliances)
        spread = order[np.linspace(0, len(order) - 1, 16).astype(int)]
        chosen = np.unique([*order[:16], *spread])
        uncut = LoadBasis.naive(self.scenarios.subset(chosen))
        exact = Analysis(self._stiffness, uncut, analysis.design, FINAL_TOLERANCE).compliances
        errors = np.abs(analysis.compliances[chosen] - exact) / np.where(exact > 0, exact, 1)
        return {"scenarios": len(chosen), "max": float(errors.max()), "mean": float(errors.mean())}

    def release_coarse(self) -> None:
        """Free the coarse model. It is built again if it is needed."""
        vars(self).pop("_coarse_structure", None)
        if coarse := vars(self).pop("coarse", None):
            coarse.solver.close()

    def release_solver(self) -> None:
        """Free the solver, which holds most of a run's memory."""
        self.release_coarse()
        self.stress.forget()
        vars(self).pop("_stiffness", None)
        if solver := vars(self).pop("solver", None):
            solver.close()

    def close(self) -> None:
        self.chain.close()
        self.release_solver()


@contextmanager
def opened(build: Callable[[], AnyModel]) -> Iterator[AnyModel]:
    """The model, which is closed after the block. Collective."""
    with threadpool_limits(1):  # the ranks are the parallelism
        model = build()
        # Any other exception may be on this rank alone, where freeing PETSc objects would hang.
        try:
            yield model
        except Error:
            model.close()
            raise
        model.close()
