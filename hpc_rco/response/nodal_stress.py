"""The peak stress of a solid part at its corner nodes. Everything here is collective."""

from functools import cached_property

import numpy as np

from hpc_rco.fem.nodal_stress import NodalStresses
from hpc_rco.fem.structure import Structure
from hpc_rco.helpers.arrays import Array
from hpc_rco.response.analysis import Analysis
from hpc_rco.response.basis import LoadBasis
from hpc_rco.response.stress import Peaks, PeakStress


class NodalPeakStress(PeakStress):
    """Its arrays have an entry for each point of `NodalStresses`, in place of each cell."""

    def __init__(self, structure: Structure, basis: LoadBasis, exempt_nodes: Array) -> None:
        """`exempt_nodes` is a mask of slots."""
        self._stresses = nodal = NodalStresses(structure)
        self.slots, self._exempt_nodes = nodal.slots, exempt_nodes
        super().__init__(structure, basis, exempt_nodes[self.slots])

    @cached_property
    def ids(self) -> Array:
        return self._structure.mesh.node_ids()[self.slots]

    def places(self, which: Array) -> Array:
        return self._structure.mesh.points()[self.slots[which]]

    def _densities(self, analysis: Analysis) -> Array:
        return np.ones(len(self.slots))

    def _by_own_density(self, analysis: Analysis, peaks: Peaks, weights: Array) -> Array:
        return np.zeros(len(analysis.design.density))

    def at_nodes(self, peaks: Peaks) -> dict[str, Array]:
        """Of each owned node, for result.h5. A middle node has the mean of its edge's ends."""
        mesh, order = self._structure.mesh, np.argsort(peaks.values, kind="stable")
        fields = np.zeros((2, mesh.slots))
        # Where materials meet, the last one to be written is the larger.
        fields[:, self.slots[order]] = peaks.values[order], peaks.scenarios[order]
        mesh.halo.update(fields)
        values, scenarios = fields
        for block in mesh.blocks():
            for first, second, middle in (block.nodes[:, n].T for _, n in block.shape.edges):
                values[middle] = (values[first] + values[second]) / 2
                hotter = np.where(values[first] >= values[second], first, second)
                scenarios[middle] = scenarios[hotter]
        return {
            "nodal_peak_stress": values[mesh.owned],
            "nodal_peak_scenario": scenarios[mesh.owned].astype(np.int64),
            "nodal_exempt": self._exempt_nodes[mesh.owned].astype(np.uint8),
        }
