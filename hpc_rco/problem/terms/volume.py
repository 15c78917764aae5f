"""The volume fraction, and the mass."""

from collections.abc import Iterator

import numpy as np

from hpc_rco.optimizers.mma import MULTIPLIER_CAP
from hpc_rco.parallel.collective import largest
from hpc_rco.problem.model import Model
from hpc_rco.problem.terms.base import Function, Report, Term
from hpc_rco.response.analysis import Analysis
from hpc_rco.response.base import Reading
from hpc_rco.response.volume import VolumeReading

#: Beyond this multiplier the limit gives way. A run that cannot be solved then ends on a sound part
#: that shows what volume would do, where a hard limit would break its load path.
_CAP_UNDER_STRESS = 24.0


class VolumeTerm(Term):
    """Its function has the volume that a limit must allow, and the penalised volume's slope."""

    needs_solve = False
    is_always_reported = True

    def __init__(self, model: Model) -> None:
        is_minimised = model.objective == "volume"
        bound = None if is_minimised else model.config.problem.volume_fraction
        super().__init__("volume", model.volume, bound)
        self._model, self.is_logarithmic = model, bool(bound) and model.traits.optimizes_stress
        if bound:  # of a nearly solid part, the holes are what matters
            self.mesh_margin *= min(2 * (1 - bound) / bound, 1)

    def multiplier_cap(self) -> float:
        return _CAP_UNDER_STRESS if self._model.traits.optimizes_stress else MULTIPLIER_CAP

    def functions(self, reading: Reading) -> Iterator[Function]:
        assert isinstance(reading, VolumeReading)
        owed = max(reading.owed, reading.scale)
        ratio = owed / max(reading.charged_value, owed)
        yield Function(reading.owed, ratio * reading.gradient(), reading.charged)

    def report(self, analysis: Analysis, with_cells: bool, with_gradient: bool) -> Report:
        model, reading = self._model, self.read(analysis)
        figures, material = {"volume_fraction": reading.value}, model.structure.material
        if largest(model.comm, np.any(material.density)):
            masses = analysis.design.density * material.of(model.mesh.own_cells()).density
            own = model.chain.whole_volume * model.chain.volume(masses)
            payload = float(model.scenarios.point_mass)
            figures |= {"mass": own + payload, "part_mass": own, "payload_mass": payload}
        return Report(reading, figures)


def terms(model: Model) -> list[Term]:
    return [VolumeTerm(model)]
