"""The volume fraction."""

from dataclasses import dataclass

from hpc_rco.helpers.arrays import Array
from hpc_rco.parallel.collective import total
from hpc_rco.response.analysis import Analysis
from hpc_rco.response.base import Reading


@dataclass
class Volume:
    shares: Array  # each owned cell's share of the solid part's volume

    def read(self, analysis: Analysis) -> Reading:
        value = total(analysis.comm, self.shares @ analysis.design.density)
        return Reading(value, max(value, 1e-9), lambda: self.shares)
