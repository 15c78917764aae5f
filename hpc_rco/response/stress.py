"""Each cell's peak stress over all scenarios, and the gradient of any weighted sum of the peaks.

A cell's stress is sqrt(density) times the von Mises stress of solid material at its middle. Every
scenario is a sum of the basis loads, so the adjoint of all peaks needs one load for each of those.
Everything here is collective.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpc_rco.fem.nodal_stress import NodalStresses
from hpc_rco.fem.stress import CellStresses, cell_stresses
from hpc_rco.fem.structure import Structure
from hpc_rco.helpers.arrays import Array
from hpc_rco.loads.patterns import on_free_dofs
from hpc_rco.parallel.collective import largest, total
from hpc_rco.parallel.hosts import once_per_host
from hpc_rco.parallel.rows import SplitRows
from hpc_rco.response.analysis import Analysis
from hpc_rco.response.base import Reading
from hpc_rco.response.basis import LoadBasis
from hpc_rco.response.scenario_tree import ScenarioTree

#: Adjoint solves only steer a step, so their tolerance is this much looser, up to 1e-3.
_LOOSER = 100


@dataclass
class Peaks:
    """Of each owned cell. One that was not searched has the value 0 and the scenario -1."""

    values: Array
    scenarios: Array
    #: (cells, components): the stress of solid material in that scenario, which a gradient needs.
    solid: Array | None


@dataclass
class StressReading(Reading):
    """The largest peak that is not exempt."""

    analysis: Analysis
    peaks: Peaks
    cell: Array  # the owned cell that has it, on one rank. It is empty on the others


def _shared_tree(coefficients: SplitRows) -> ScenarioTree:
    """Any scenario may be a cell's worst, so rank 0 builds a tree of all, for each host to hold."""
    whole = coefficients.whole_on_root()
    return once_per_host(coefficients.comm, lambda: ScenarioTree(whole))


class PeakStress:
    def __init__(self, structure: Structure, basis: LoadBasis, exempt: Array) -> None:
        """`exempt` marks the owned cells that the largest peak leaves out."""
        self._structure, self._basis, self.exempt = structure, basis, exempt
        #: The last adjoint fields, which start the next solve.
        self.adjoint: Array | None = None

    @cached_property
    def _stresses(self) -> CellStresses | NodalStresses:
        return cell_stresses(self._structure)

    @cached_property
    def _trees(self) -> list[ScenarioTree]:
        return [_shared_tree(group.coefficients) for group in self._basis.groups]

    @cached_property
    def ids(self) -> Array:
        """Global ones, of the places where it is read."""
        return self._structure.mesh.cell_ids

    def places(self, which: Array) -> Array:
        return self._structure.mesh.centroids(which)

    def _densities(self, analysis: Analysis) -> Array:
        return analysis.design.density

    def _by_own_density(self, analysis: Analysis, peaks: Peaks, weights: Array) -> Array:
        """The derivative of weights . peaks at fixed displacements."""
        density, gradient = analysis.design.density, np.zeros(len(weights))
        some = np.flatnonzero((weights != 0) & (peaks.values > 0))
        gradient[some] = weights[some] * peaks.values[some] / (2 * density[some])
        return gradient

    def von_mises(self, displacement: Array) -> Array:
        """Of solid material, in each owned cell, under one displacement (dim, slots)."""
        result = np.empty(len(self.exempt))
        for cells, stresses in self._stresses.of(displacement[None]):
            result[cells] = np.linalg.norm(stresses[0], axis=0)[: len(result[cells])]
        return result

    def peaks(
        self, analysis: Analysis, floors: Array | float = 0.0, for_gradient: bool = True
    ) -> Peaks:
        """Exact in every cell whose peak reaches its floor. The others are not searched."""
        count, density = len(self.exempt), self._densities(analysis)
        floors = np.broadcast_to(floors, count)
        values, scenarios = np.zeros(count), np.full(count, -1)
        solid = np.zeros((count, self._stresses.components)) if for_gradient else None
        for group, tree in zip(self._basis.groups, self._trees):
            solved, first = analysis.of_group(group), group.scenarios.start
            for cells, stresses in self._stresses.of(solved.fields):
                with np.errstate(over="ignore"):
                    of_solid = floors[cells] / np.maximum(np.sqrt(density[cells]), 1e-300)
                winners, worst = tree.worst(stresses, solved.sizes, of_solid)
                found = np.sqrt(np.einsum("cm,cm->c", worst, worst))
                if first:
                    worse = found > values[cells] * (1 + 1e-8)  # a tie goes to the first
                    cells = np.r_[cells][worse]
                    found, winners, worst = found[worse], winners[worse], worst[worse]
                values[cells], scenarios[cells] = found, first + winners
                if solid is not None:
                    solid[cells] = worst
        values *= np.sqrt(density)
        return Peaks(values, scenarios, solid)

    def read(self, analysis: Analysis) -> StressReading:
        return self.largest_of(analysis, self.peaks(analysis), self.exempt)

    def largest_of(self, analysis: Analysis, peaks: Peaks, exempt: Array) -> StressReading:
        """The largest of the `peaks` outside the `exempt` cells."""
        comm, ids = analysis.comm, self.ids
        limited = np.where(exempt, -1, peaks.values)
        value = largest(comm, limited.max(initial=0))
        # The lowest id settles a tie, so that the partition does not.
        tied = ids[limited >= value * (1 - 1e-7)]
        first = -largest(comm, -tied.min(initial=np.iinfo(ids.dtype).max))
        cell = np.flatnonzero((ids == first) & (limited >= value * (1 - 1e-7)))[:1]

        def gradient() -> Array:
            weights = np.zeros(len(ids))
            weights[cell] = 1
            return self.gradient(analysis, peaks, weights)

        return StressReading(value, value or 1.0, gradient, analysis, peaks, cell)

    def largest(self, analysis: Analysis) -> StressReading:
        """`read` with no gradient. Cells below one scenario's largest are not searched."""
        worst = analysis.comm.bcast(int(analysis.compliances.argmax()))
        stresses = self.von_mises(analysis.displacement(worst)) * np.sqrt(self._densities(analysis))
        floor = largest(analysis.comm, stresses.max(where=~self.exempt, initial=0))
        peaks = self.peaks(analysis, 0.999 * floor, for_gradient=False)
        return self.largest_of(analysis, peaks, self.exempt)

    def gradient(self, analysis: Analysis, peaks: Peaks, weights: Array) -> Array:
        """The derivative of weights . peaks by each owned cell's density."""
        assert peaks.solid is not None
        density, mesh = self._densities(analysis), analysis.mesh
        weighted = np.flatnonzero((weights != 0) & (peaks.values > 0))
        gradient = self._by_own_density(analysis, peaks, weights)
        if self.adjoint is None:
            self.adjoint = analysis.blank_fields(self._basis.load_count)
        tolerance = max(min(_LOOSER * analysis.tolerance, 1e-3), analysis.tolerance)
        for group, tree in zip(self._basis.groups, self._trees):
            rows = peaks.scenarios[weighted] - group.scenarios.start
            inside = (rows >= 0) & (rows < len(group.coefficients))
            cells, rows = weighted[inside], rows[inside]
            if not largest(analysis.comm, len(cells)):
                continue
            # A peak is sqrt(density) |s|, whose derivative by s is density s / peak.
            factors = weights[cells] * density[cells] / peaks.values[cells]
            pulls = peaks.solid[cells] * factors[:, None]
            forces = self._stresses.transposed(cells, pulls, tree.coefficients[rows])
            slots = np.flatnonzero(mesh.owned & forces.any(axis=(0, 1)))
            loads = on_free_dofs(self._structure, slots, forces[:, :, slots].transpose(0, 2, 1))
            adjoint = analysis.solve(loads, self.adjoint[group.loads], tolerance)
            gradient -= analysis.mutual_energies(adjoint, analysis.of_group(group))
            if self._basis.body:
                gradient += analysis.body_work(adjoint, np.eye(len(loads)), group.loads)
        return gradient

    def log_norm_gradient(self, reading: StressReading, power: float, ceiling: float) -> Array:
        """Of the logarithm of the p-norm of the peaks that are not exempt.

        Above the `ceiling` a peak's weight rises only as its cube, so that one far higher than the
        rest does not take all the weight.
        """
        peaks = reading.peaks
        ratios = np.where(self.exempt, 0, peaks.values / ceiling)
        shares = ratios ** np.where(ratios > 1, 3, power)
        whole = total(reading.analysis.comm, shares.sum()) or 1.0
        weights = shares / (whole * np.maximum(peaks.values, 1e-12 * ceiling))
        return self.gradient(reading.analysis, peaks, weights)

    def forget(self) -> None:
        """Free the adjoint displacements."""
        self.adjoint = None
