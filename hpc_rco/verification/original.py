"""The problem that a stored result solved, built again from its config on one process."""

import copy
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

import h5py
import numpy as np
from scipy.spatial import KDTree

from hpc_rco.config.regions import Region
from hpc_rco.config.schema import Config
from hpc_rco.errors import InputError
from hpc_rco.fem.building import build_structure
from hpc_rco.fem.supports import with_dependents
from hpc_rco.helpers.arrays import Array
from hpc_rco.loads.scenarios import build_scenarios
from hpc_rco.mesh.regions import conditions_of, select_cells
from hpc_rco.parallel.petsc import MPI
from hpc_rco.problem.meshing import build_mesh
from hpc_rco.storage.fingerprint import fingerprint
from hpc_rco.storage.result import load_json

_ADVICE = (
    "verify needs the inputs that made it. Name a file that has moved with --set, such as --set "
    "mesh.file=PATH, and loads that were given from Python with --set scenarios.file=PATH or "
    "scenarios.table=PATH"
)


@contextmanager
def quiet(package: str) -> Iterator[None]:
    """Without the notes and warnings of a package."""
    logger = logging.getLogger(package)
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


class Original:
    """The patterns of its `scenarios` keep the forces on fixed nodes, and so their totals."""

    def __init__(self, config: Config, result: h5py.File, folder: Path) -> None:
        self.config, self._result = config, result
        run = config.run.model_copy(update={"check_memory": False})  # nothing is solved here
        unchecked = config.model_copy(update={"run": run})
        try:
            with quiet("hpc_rco"):  # the run has said all there is to say of its inputs
                self.mesh, _ = build_mesh(MPI.COMM_SELF, unchecked)
                self.structure = build_structure(self.mesh, config)
                #: The structure with no support, so that no force is dropped from a pattern.
                self.loose = loose = copy.copy(self.structure)
                loose.fixed = with_dependents(self.mesh, np.zeros_like(loose.fixed))
                self.scenarios = build_scenarios(loose, config, None)
            difference = self._difference(result)
        except InputError as error:
            difference = str(error)
        if difference:
            raise InputError(
                f"cannot set up the problem of {folder} again: {difference}. {_ADVICE}"
            )

    @cached_property
    def density(self) -> Array:
        """Of the stored design, in the order of the mesh's cells."""
        return self._result["density"][()][self.mesh.cell_ids]

    @cached_property
    def _centroids(self) -> KDTree:
        return KDTree(self.mesh.material_centroids())

    def nearest_cells(self, points: Array) -> Array:
        return self._centroids.query(points)[1]

    def is_exempt(self, points: Array) -> Array:
        """By a region's own shape. A set, faces or the surface go by the nearest old cell."""
        old, exempt = self.mesh, np.zeros(len(points), bool)
        for index, region in enumerate(self.config.problem.stress_exempt):
            key = f"problem.stress_exempt[{index}]"
            inside = conditions_of(old, region, key).meet(points)
            if named := region.given("set", "faces", "surface"):
                members = Region(**{name: getattr(region, name) for name in named})
                nearest = self.nearest_cells(points[inside])
                inside[inside] = select_cells(old, members, key)[nearest]
            exempt |= inside
        return exempt

    def _difference(self, result: h5py.File) -> str:
        mesh, scenarios, summary = self.mesh, self.scenarios, load_json(result, "summary")
        stored = (load_json(result, "fingerprint") or {}).get("contents", {})
        for what, digest in fingerprint(self.config, mesh.digests)["contents"].items():
            if stored.get(what, digest) != digest:
                return f"{what} has changed"
        if mesh.cell_count != summary["cells"] or not np.allclose(
            result["centroids"][()][mesh.cell_ids], mesh.centroids(), 0, 1e-3 * mesh.cell_size
        ):
            return "its mesh has other cells now"
        if len(scenarios) != summary["scenarios"]:
            return f"it had {summary['scenarios']} scenarios, and its config gives {len(scenarios)}"
        # The stored displacement is the worst scenario's, and that one's forces did this work.
        moves = np.zeros((mesh.dim, mesh.slots))
        moves[:, mesh.owned] = result["displacement"][()][mesh.node_ids()[mesh.owned]].T
        worst = scenarios.subset(np.array([summary["worst_scenario"]]))
        work = worst.patterns_on(self.density, slice(None)).work(moves[None]).item()
        tolerance = 1e-5 + 10 * summary.get("cut_error", {}).get("max", 0)
        if not np.isclose(work, summary["max"], tolerance, 0) or not np.allclose(
            scenarios.probabilities, result["probabilities"][()], 1e-9, 0
        ):
            return "its config gives other loads than it was solved for"
        return ""
