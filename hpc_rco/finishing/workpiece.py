"""A stored design as a shape that can be meshed and moved. One process's work."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hpc_rco.config.loading import full_key
from hpc_rco.config.regions import AXES
from hpc_rco.errors import Error, InputError
from hpc_rco.export.stored import stored_mesh
from hpc_rco.finishing.contouring import Outlines, Surfaces
from hpc_rco.finishing.lattice import Lattice
from hpc_rco.finishing.rules import Rules
from hpc_rco.finishing.space import Space
from hpc_rco.geometry.outline import outline
from hpc_rco.helpers.arrays import Array
from hpc_rco.manufacture.rules import broken_shares
from hpc_rco.storage.result import load_json, open_result
from hpc_rco.verdict import sentence, verdict_of
from hpc_rco.verification.carrying import Carried, Part
from hpc_rco.verification.meshing import filled
from hpc_rco.verification.preparing import check_cell_size, set_up_again
from hpc_rco.verification.transfer import Transfer

#: By dimension: a design of this many solid cells is meshed at their size. One of fewer gets
#: smaller cells and one of more larger ones, within these factors.
_USUAL_CELLS, _SIZE_FACTORS = {2: 4000, 3: 12_000}, {2: (0.5, 1.5), 3: (1.0, 1.5)}
_INSIDE = 2.2  # in mesh sizes: the cells away from the surface
_MOST_POINTS = 200_000_000  # of the lattice, each of which takes about 80 bytes
_ATTEMPTS = 3  # to mesh one shape


class Workpiece:
    def __init__(self, folder: Path, cell_size: float | None, overrides: Mapping[str, Any]) -> None:
        with open_result(folder) as result:
            self.before, self.overrides = load_json(result, "summary"), overrides
            if verdict_of(self.before)["basis"] != "optimizer":
                raise InputError(f"{folder} holds a meshed part; give finish the run's own folder")
            if "load_path" in verdict_of(self.before)["broken"]:
                raise InputError(
                    f"the design in {folder} cannot be finished. {sentence(self.before)}"
                )
            if self.before["minimize"] == "custom" and "problem.minimize" not in map(
                full_key, overrides
            ):
                raise InputError(
                    f"the objective of {folder} was a Python function, which finish cannot call; "
                    "choose one with --set problem.minimize=mean, cvar or max"
                )
            self.setting = set_up_again(result, folder, overrides)
            self.config, self._old = self.setting.original.config, self.setting.original.mesh
            stored = stored_mesh(result)
            check_cell_size(stored, self.setting, cell_size)
            self._design = stored.surface if stored.dim == 3 else outline(stored.surface)
            self._kept = result["kept"][()][self._old.cell_ids] > 0 if "kept" in result else False
            #: Of length, as 3MF names it.
            self.unit: str = result["mesh"].attrs.get("unit", b"millimeter").decode()
        self.given_size, self.size = cell_size, cell_size or self._default_size()
        spacing = min(self.size, self._old.cell_size) / 2
        lattice = Lattice.around(self._old.bounds, spacing, 2.5 * self.size, 3.5 * self.size)
        if math.prod(lattice.shape) > _MOST_POINTS:
            raise InputError(
                f"finish would need {math.prod(lattice.shape):,} points around this part, and the "
                f"limit is {_MOST_POINTS:,}; finish a run on larger cells"
            )
        self.space = Space(self.setting, lattice, self.size)
        # The member size that a stress limit brings is for the optimizer's cells alone.
        rules = self.config.design
        if "min_size" not in self.before.get("manufacture", {}):
            rules = rules.model_copy(update={"min_size": None})
        self.rules = Rules(rules, self.space)
        self._first_level = self.space.first_level(self._design)
        self.space.keep_loaded_faces(self._first_level)
        if self.config.problem.optimizes_stress:
            self.space.relieve_inner_corners()
        self._contours: dict[float, Outlines | Surfaces] = {}

    def _default_size(self) -> float:
        old, dim = self._old, self._old.dim
        cells = self._design.volume() / old.cell_size**dim
        factor = np.clip((cells / _USUAL_CELLS[dim]) ** (1 / dim), *_SIZE_FACTORS[dim])
        return float(f"{factor * old.cell_size:.3g}")

    def first_level(self) -> Array:
        return self.rules.applied(self._first_level)

    def part(self, level: Array, size: float) -> Part:
        """Meshed with cells of this `size`."""
        if size not in self._contours:
            kind = Surfaces if self._old.dim == 3 else Outlines
            self._contours[size] = kind(self.space, self.setting.all_places(), size)
        for attempt in range(_ATTEMPTS):
            try:
                solid = filled(self._contours[size].of(level, attempt), _INSIDE * size)
                break
            except Error:
                if attempt == _ATTEMPTS - 1:
                    raise

        def constant(value: float) -> Any:
            return lambda points: np.full(len(points), value)

        return Part(Transfer(self.setting, solid, constant(size), constant(self._old.cell_size)))

    def carried(self, part: Part) -> Carried:
        """Unless the volume is minimised, it is held to its limit, or else to the design's own."""
        carried, problem = part.carried(), self.config.problem
        if problem.minimize != "volume":
            original = self.setting.original
            volumes = (
                self._old.volumes()
                * original.structure.material.of(self._old.own_cells()).thickness
            )
            own = float(volumes @ (original.density >= 0.5) / volumes.sum())
            carried.tables["problem"]["volume_fraction"] = problem.volume_fraction or min(own, 1.0)
        return carried

    def broken_shares(self, part: Part) -> dict[str, float]:
        """Of each rule, by the run's own measures, at the middles of the original cells."""
        old, points = self._old, self._old.material_centroids()
        solid = part.solid.skin.windings(points) > 0
        shares = broken_shares(old, self.rules.config, solid, self._kept)
        if axes := self.rules.config.symmetry:
            lone = np.zeros(len(points), bool)
            for axis in map(AXES.index, axes):
                images = points[solid]
                images[:, axis] = old.bounds[:, axis].sum() - images[:, axis]
                lone[solid] |= ~part.solid.skin.contains(images, 0.1 * self.size)
            shares["symmetry"] = float(old.volumes() @ lone / (old.volumes() @ solid or 1))
        return shares

    def lost_solid(self, part: Part) -> float:
        """The share of the cells of design.solid that the part lacks."""
        kept = np.flatnonzero(self._kept)
        volumes, points = self._old.volumes()[kept], self._old.material_centroids()[kept]
        is_lost = ~part.solid.skin.contains(points, 0.5 * self._old.cell_size)
        return float(volumes @ is_lost / (volumes.sum() or 1))
