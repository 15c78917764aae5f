"""The model of a solid part on quadratic cells. Everything here is collective."""

from pathlib import Path

import numpy as np

from hpc_rco.config.loading import make_config
from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.unstructured.distribution import distribute
from hpc_rco.mesh.unstructured.whole import WholeMesh
from hpc_rco.parallel.collective import Comm, largest, total
from hpc_rco.problem.model import Model
from hpc_rco.response.analysis import Analysis
from hpc_rco.response.nodal_stress import NodalPeakStress
from hpc_rco.response.volume import Volume
from hpc_rco.verification.carrying import EXEMPT_NODES, Carried
from hpc_rco.verification.original import quiet


class PartModel(Model):
    """Its stress is read at the nodes, and its volume is a fraction of the original envelope's."""

    stress: NodalPeakStress

    def __init__(self, comm: Comm, whole: WholeMesh | None, carried: Carried, deck: Path) -> None:
        """Rank 0 gives the `whole` mesh. Its config names the `deck`, which has the same model."""
        tables = carried.tables | {"mesh": {"file": str(deck), "dialect": "calculix"}}
        # Advice on a mesh or on idle loads is for those that the user made.
        with quiet("hpc_rco.mesh"), quiet("hpc_rco.loads"):
            super().__init__(comm, make_config(tables), carried.loads, mesh=distribute(comm, whole))
        scenarios = self.scenarios
        scenarios.names, scenarios.rows = carried.scenario_names, carried.scenario_rows
        scenarios.point_mass = carried.point_mass
        self.volume = Volume(self.chain.shares * carried.volume_fraction)
        exempt = np.zeros(self.mesh.slots, bool)
        if EXEMPT_NODES in self.mesh.sets:
            exempt[self.mesh.sets[EXEMPT_NODES].nodes] = True
        self.stress = NodalPeakStress(self.structure, self.basis, exempt)
        self.stated_exempt = self.exempt_from_steps = self.stress.exempt
        if not total(comm, int((~self.stress.exempt).sum())):
            raise InputError("problem.stress_exempt covers every node, which leaves no stress")

    def solve_solid(self, tolerance: float = 0) -> Analysis:
        return self.solve(self.chain.of_density(np.ones(len(self.mesh.cell_ids)), 1), tolerance)

    def whole_at_nodes(self, values: Array) -> Array:
        """From a value at each of the stress's points to the largest at each of all nodes."""
        whole = np.zeros(self.mesh.node_count)
        np.maximum.at(whole, self.stress.ids, values)
        return largest(self.comm, whole)
