"""The volume fraction."""

from dataclasses import dataclass

from hpc_rco.design.chain import Field
from hpc_rco.helpers.arrays import Array
from hpc_rco.parallel.collective import total
from hpc_rco.response.analysis import Analysis
from hpc_rco.response.base import Reading


@dataclass
class VolumeReading(Reading):
    #: With a member size: what each cell is charged, and the volume fraction of that.
    charged: Field | None
    charged_value: float


@dataclass
class Volume:
    shares: Array  # each owned cell's share of the solid part's volume

    def read(self, analysis: Analysis) -> VolumeReading:
        design = analysis.design
        sums = [self.shares @ field.density for field in (design, design.charged or design)]
        value, charged = total(analysis.comm, sums).tolist()
        return VolumeReading(value, max(value, 1e-9), lambda: self.shares, design.charged, charged)
